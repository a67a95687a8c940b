//! Following monitors' reports: which source of each list counts, and which names match nothing.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Weak};

use xxhash_rust::xxh3::xxh3_64;

use super::dcdn::Partner;
use crate::base::fault::{Fault, Findings};
use crate::config::Config;
use crate::config::source::{Key, Source};
use crate::control::feeds::{Content, Feeds, Report};

/// What has been seen of the reports, so that each thing is logged once.
#[derive(Default)]
pub struct Reports {
    /// The source that counts for each pool or dCDN that has several, by its name.
    in_force: BTreeMap<String, Key>,
    /// The copy of each report whose names were checked last.
    checked: HashMap<Key, Weak<Report>>,
    /// The hashes of the unknown names that have had their warning.
    warned: HashSet<u64>,
}

impl Reports {
    /// Tells whether another source of some list counts than at the last `follow`.
    pub fn has_source_changed(&self, config: &Config, feeds: &Feeds) -> bool {
        sources_in_force(config, feeds) != self.in_force
    }

    /// Logs what is new since the last call.
    pub fn follow(&mut self, config: &Config, feeds: &Feeds) {
        let in_force = sources_in_force(config, feeds);
        for (of, key) in &in_force {
            if self.in_force.get(of).is_some_and(|earlier| earlier != key) {
                tracing::info!(of, source = %key.location, "another health source counts now");
            }
        }
        self.in_force = in_force;

        for (source, report) in reports(config, feeds) {
            let copy = Arc::downgrade(&report);
            let checked = self.checked.get(&source.key);
            if checked.is_some_and(|checked| checked.ptr_eq(&copy)) {
                continue;
            }
            let Some(mut names) = unknown_names(config, feeds, source, &report) else {
                continue;
            };
            self.checked.insert(source.key.clone(), copy);
            names.retain(|name| {
                self.warned.len() < MAX_WARNED && self.warned.insert(xxh3_64(name.as_bytes()))
            });
            if !names.is_empty() {
                tracing::warn!("{}", warning(source, &names));
            }
        }
    }

    /// Has every report checked again, since the surrogates may have changed.
    pub fn recheck(&mut self) {
        self.checked.clear();
    }
}

/// Returns a warning for each report at hand that has names which match nothing.
pub fn unknown_name_warnings(config: &Config, feeds: &Feeds) -> Vec<Fault> {
    let mut findings = Findings::default();
    for (source, report) in reports(config, feeds) {
        let names = unknown_names(config, feeds, source, &report).unwrap_or_default();
        if !names.is_empty() {
            findings.warn(&source.place, warning(source, &names));
        }
    }
    findings.warnings
}

/// Returns the name of each pool and dCDN with its sources.
fn lists(config: &Config) -> impl Iterator<Item = (&str, &[Source])> {
    let pools = config.pools.iter();
    let dcdns = config.dcdns.iter();
    pools
        .map(|pool| (pool.compiled.name(), &pool.health.sources[..]))
        .chain(dcdns.map(|dcdn| (dcdn.name.as_str(), &dcdn.health.sources[..])))
}

fn sources_in_force(config: &Config, feeds: &Feeds) -> BTreeMap<String, Key> {
    lists(config)
        .filter(|(_, sources)| sources.len() > 1)
        .filter_map(|(name, sources)| Some((name.into(), feeds.in_force(sources)?.key.clone())))
        .collect()
}

/// Returns each report once, however many pools share it.
fn reports<'a>(config: &'a Config, feeds: &Feeds) -> Vec<(&'a Source, Arc<Report>)> {
    let mut seen = HashSet::new();
    lists(config)
        .flat_map(|(_, sources)| sources)
        .filter(|source| seen.insert(&source.key))
        .filter_map(|source| match feeds.content(source)? {
            Content::Health(report) => Some((source, report)),
            _ => None,
        })
        .collect()
}

/// Returns the names in `report` that no surrogate has, and no dCDN that uses it. That cannot be
/// told while such a dCDN's advertisement is missing.
fn unknown_names<'r>(
    config: &Config,
    feeds: &Feeds,
    source: &Source,
    report: &'r Report,
) -> Option<Vec<&'r str>> {
    let mut of_dcdns = Vec::new();
    for partner in Partner::all(config, feeds) {
        let sources = &partner.dcdn().health.sources;
        if sources.iter().any(|other| other.key == source.key) {
            of_dcdns.extend(partner.names()?);
        }
    }
    let members = config.pools.iter().flat_map(|pool| &pool.members);
    let known: HashSet<_> = members
        .flat_map(|member| member.names())
        .chain(of_dcdns.iter().map(String::as_str))
        .collect();
    let mut names: Vec<_> = report.names().filter(|it| !known.contains(it)).collect();
    names.sort_unstable();
    Some(names)
}

fn warning(source: &Source, names: &[&str]) -> String {
    let mut shown = Vec::new();
    for name in names.iter().take(MAX_SHOWN) {
        shown.push(format!("{:?}", format!("{name:.253}")));
    }
    let mut list = shown.join(", ");
    if names.len() > MAX_SHOWN {
        list += &format!(" and {} more", names.len() - MAX_SHOWN);
    }
    format!(
        "the health report {} names {list}, which matches no surrogate; \
         a report must use a surrogate's host or name",
        source.key.location
    )
}

/// A monitor of a whole CDN may list thousands of caches that this router does not have.
const MAX_SHOWN: usize = 20;
/// A source that invents names without end can fill neither the memory nor the log.
const MAX_WARNED: usize = 100_000;
