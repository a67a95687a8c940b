//! The keys of a `fastest` step.

use std::path::Component;
use std::time::Duration;

use cdni_policy::Ranking;

use super::reader::{Section, Value};
use super::source::{Candidates, Kind, Location, Source};
use super::{SiteContext, source_keys};

/// A step that goes by a table of latencies.
#[derive(Debug, Clone)]
pub struct Fastest {
    pub candidates: Candidates,
    pub latencies: Source,
}

impl Fastest {
    /// Reads the step in `section`, whose `fastest` key has the value `list`.
    pub(super) fn read(
        section: &Section<'_>,
        list: Value<'_>,
        context: &SiteContext<'_>,
    ) -> Option<Self> {
        let names = read_names(list, context);
        let tolerance = section.get("tolerance").and_then(read_tolerance);
        let refresh = section.duration("refresh");
        section.required("latencies", "\"rtt.csv\"")?;
        let mut latencies = source_keys::read(section, "latencies", Kind::Latencies, None)?;
        latencies.refresh = refresh.unwrap_or(latencies.refresh);
        if let Location::File(path) = &mut latencies.key.location {
            // "./rtt.csv" and "rtt.csv" are one table.
            *path = path
                .components()
                .filter(|it| *it != Component::CurDir)
                .collect();
        }
        let step = Self {
            candidates: Candidates {
                names: names?,
                tolerance: tolerance.unwrap_or_default(),
            },
            latencies,
        };
        step.share(&mut context.tables.borrow_mut().latencies);
        Some(step)
    }

    /// Refuses the keys that belong to `fastest` in a step of another kind.
    pub(super) fn refuse_stray_keys(section: &Section<'_>) {
        for key in ["latencies", "tolerance", "refresh"] {
            if let Some(value) = section.get(key)
                && !section.has("fastest")
            {
                value.refuse::<()>("only a step with fastest has this key; remove it");
            }
        }
    }

    /// Adds the step's table to `tables`, or its needs to the table that is there already.
    fn share(&self, tables: &mut Vec<Source>) {
        let known = tables.iter().position(|it| it.key == self.latencies.key);
        let at = known.unwrap_or_else(|| {
            tables.push(self.latencies.clone());
            tables.len() - 1
        });
        let table = &mut tables[at];
        table.refresh = table.refresh.min(self.latencies.refresh);
        table.candidates.insert(self.candidates.clone());
    }
}

fn read_names(list: Value<'_>, context: &SiteContext<'_>) -> Option<Vec<String>> {
    let mut seen = Vec::new();
    let names = list.non_empty(|entry| {
        let name = entry.text()?;
        if seen.contains(&name) {
            return entry.refuse(format!("{name:?} is listed twice; remove one"));
        }
        seen.push(name);
        context.names.refer(name, entry, None)
    })?;
    if names.len() > Ranking::MAX_STEPS {
        return list.refuse(format!(
            "list at most {} pools and dCDNs",
            Ranking::MAX_STEPS
        ));
    }
    Some(names)
}

/// Reads a duration, which unlike others may be zero.
fn read_tolerance(value: Value<'_>) -> Option<Duration> {
    if value.as_text().map(humantime::parse_duration) == Some(Ok(Duration::ZERO)) {
        return Some(Duration::ZERO);
    }
    value.duration()
}
