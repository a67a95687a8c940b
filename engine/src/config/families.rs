//! The `missing-aaaa` key, and the warning about a route that mixes address families.

use cdni_policy::RecordKinds;

use super::reader::Section;
use super::{SiteContext, Step};

/// Reads `missing-aaaa`, and returns whether an IPv4-only step answers AAAA with no records.
pub(super) fn read_missing_aaaa(section: &Section<'_>) -> bool {
    section
        .get("missing-aaaa")
        .and_then(|value| value.choice(&[("decline", false), ("empty", true)]))
        .unwrap_or(false)
}

/// Warns if a viewer's two queries, for A and for AAAA, can be answered by different steps.
pub(super) fn warn_of_mixed_families(
    section: &Section<'_>,
    route: &[Step],
    context: &SiteContext<'_>,
) {
    let choices: Vec<_> = route
        .iter()
        .flat_map(|step| choices(step, context))
        .collect();
    for (wants_ipv6, lacking, query) in [(true, "IPv6", "AAAA"), (false, "IPv4", "A")] {
        let lacks = |choice: &Choice| !choice.kinds.can_answer(wants_ipv6);
        let Some(index) = choices.iter().position(lacks) else {
            continue;
        };
        // A dCDN that comes first takes both queries of the viewers that it covers.
        let other = choices.iter().enumerate().find(|&(other_index, other)| {
            let takes_over = other_index > index && !(wants_ipv6 && section.has("missing-aaaa"));
            !lacks(other) && (!other.is_dcdn || takes_over)
        });
        if let Some((_, other)) = other {
            let message = format!(
                "this route mixes address families: {:?} has no {lacking} address, so its viewers' \
                 {query} queries get another step's answer or none, unlike those of {:?}; \
                 give every step both families, or see missing-aaaa",
                choices[index].name, other.name
            );
            let place = section
                .get("route")
                .map_or(section.place().clone(), |it| it.place());
            return section.findings().warn(&place, message);
        }
    }
}

/// A pool or a dCDN that a step can choose.
struct Choice {
    name: String,
    kinds: RecordKinds,
    is_dcdn: bool,
}

fn choices(step: &Step, context: &SiteContext<'_>) -> Vec<Choice> {
    let of_pool = |pool: &cdni_policy::Pool| Choice {
        name: pool.name().into(),
        kinds: pool.record_kinds(),
        is_dcdn: false,
    };
    let of_name = |name: &String| match context.pool(name) {
        Some(pool) => of_pool(&pool.compiled),
        None => Choice {
            name: name.clone(),
            kinds: RecordKinds::ALL,
            is_dcdn: true,
        },
    };
    match step {
        Step::Compiled(cdni_policy::Step::Coverage(_, pools)) => {
            pools.iter().flatten().map(|pool| of_pool(pool)).collect()
        }
        Step::Compiled(cdni_policy::Step::Nearest(_, pools)) => {
            pools.iter().map(|pool| of_pool(pool)).collect()
        }
        _ => step.names().into_iter().map(of_name).collect(),
    }
}
