//! The set of documents that a configuration names.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use cdni_policy::Ranking;
use cdni_policy::fci::Coverage;
use serde_json::Value;
use tokio::sync::mpsc::UnboundedSender;

use super::content::{Content, TelemetrySource};
use super::feed::{Feed, Polled};
use super::health_report::Report;
use super::latency_table::LatencyTable;
use super::watch::{Change, period, watch};
use crate::base::fault::{Findings, Place};
use crate::base::version::Version;
use crate::config::source::{Candidates, Key, Kind, Location, Source};
use crate::config::{Config, Dcdn};

/// The feeds of one configuration. A clone shares them, and a feed is polled while any set has it.
#[derive(Default, Clone)]
pub struct Feeds(HashMap<Key, Entry>);

#[derive(Clone)]
struct Entry {
    feed: Arc<Feed>,
    is_watched: bool,
}

/// What a document's file that cannot be used does to a load.
#[derive(Clone, Copy, PartialEq)]
pub enum FaultyDocument {
    FailsTheLoad,
    /// The load goes on with the last good copy, and the feed counts as failing.
    KeepsItsCopy,
}

impl Entry {
    fn new(feed: Feed) -> Self {
        Self {
            feed: Arc::new(feed),
            is_watched: false,
        }
    }
}

impl Feeds {
    /// Opens the feeds that `config` names, with what `earlier` knows. It reads files, and opens no
    /// socket.
    pub fn open(
        config: &Config,
        earlier: &Self,
        faulty: FaultyDocument,
        findings: &mut Findings,
    ) -> Self {
        let mut feeds = HashMap::new();
        for source in config.sources() {
            if feeds.contains_key(&source.key) {
                continue;
            }
            let entry = match earlier.0.get(&source.key) {
                Some(entry) if entry.feed.has_geo(&config.geo) => entry.clone(),
                Some(entry) => Entry::new(Feed::new(source, config, Some(&entry.feed))),
                None => Entry::new(Feed::new(source, config, None)),
            };
            read_local_copy(&entry.feed, source, faulty, findings);
            feeds.insert(source.key.clone(), entry);
        }
        Self(feeds)
    }

    /// Has every feed polled from now on, as `config` says.
    pub fn watch(&mut self, config: &Config, changes: &UnboundedSender<Change>) {
        let advertised: Vec<_> = config
            .dcdns
            .iter()
            .flat_map(|dcdn| self.advertised_telemetry(dcdn))
            .map(|(_, source)| source)
            .collect();
        let wanted: HashMap<_, _> = config
            .sources()
            .chain(&advertised)
            .map(|source| (&source.key, source))
            .collect();
        self.0.retain(|key, _| wanted.contains_key(key));
        for (key, source) in wanted {
            let entry = self
                .0
                .entry(key.clone())
                .or_insert_with(|| Entry::new(Feed::new(source, config, None)));
            entry.feed.set_source(source);
            // Load feedback polls its readings itself, to act on them as soon as they come.
            if !entry.is_watched && !key.kind.is_load() {
                entry.is_watched = true;
                tokio::spawn(watch(Arc::downgrade(&entry.feed), changes.clone()));
            }
        }
    }

    /// Tells whether each feed has a copy or has failed. Nothing waits for readings of load.
    pub fn are_settled(&self) -> bool {
        self.iter()
            .filter(|feed| !feed.source().key.kind.is_load())
            .all(|feed| !feed.status().awaits_first_poll(&feed.source()))
    }

    /// Tells whether the copy of `source` has outlived its `max-stale`.
    pub fn is_overdue(&self, source: &Source) -> bool {
        let entry = self.0.get(&source.key);
        entry.is_some_and(|entry| entry.feed.status().is_overdue(source))
    }

    pub fn get(&self, source: &Source) -> Option<&Arc<Feed>> {
        self.0.get(&source.key).map(|entry| &entry.feed)
    }

    pub fn content(&self, source: &Source) -> Option<Content> {
        self.0.get(&source.key)?.feed.status().content
    }

    /// Returns the one of `sources` whose copy counts: the first that works and is current, and
    /// when all fail, the one that counted last.
    pub fn in_force<'s>(&self, sources: &'s [Source]) -> Option<&'s Source> {
        let copies = sources.iter().filter_map(|source| {
            let status = self.0.get(&source.key)?.feed.status();
            status.content.is_some().then_some((source, status))
        });
        let (source, _) = copies.reduce(|(source, status), (next, next_status)| {
            let limit = period(source).saturating_mul(REPORT_POLLS) + SLOW_POLL;
            if next_status.supersedes(&status, limit) {
                (next, next_status)
            } else {
                (source, status)
            }
        })?;
        Some(source)
    }

    /// Returns the health report that counts among those of `sources`.
    pub fn report(&self, sources: &[Source]) -> Option<Arc<Report>> {
        if let Content::Health(report) = self.content(self.in_force(sources)?)? {
            Some(report)
        } else {
            None
        }
    }

    pub fn coverage(&self, source: &Source) -> Option<Arc<Coverage>> {
        if let Content::Advertisement { coverage, .. } = self.content(source)? {
            Some(coverage)
        } else {
            None
        }
    }

    /// Ranks `candidates` by the table of `source`. Until that has come, no client is measured.
    pub fn ranking(&self, source: &Source, candidates: &Candidates) -> Arc<Ranking> {
        match self.content(source) {
            Some(Content::Latencies(table)) => table.ranking(candidates),
            _ => LatencyTable::default().ranking(candidates),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Feed> {
        self.0.values().map(|entry| &*entry.feed)
    }

    /// Returns each feed with its name in metrics, which is its location without a query. Where
    /// those are alike, the second that `config` lists ends in `#2`, and so on.
    pub fn labelled(&self, config: &Config) -> Vec<(String, &Feed)> {
        let listed: Vec<_> = config.sources().map(|source| &source.key).collect();
        let mut entries: Vec<_> = self.0.iter().collect();
        entries.sort_by_cached_key(|&(key, _)| {
            let position = listed.iter().position(|&other| other == key);
            (position.unwrap_or(usize::MAX), key.location.with_query())
        });
        let mut counts = HashMap::new();
        let mut labelled = Vec::new();
        for (key, entry) in entries {
            let mut label = key.location.to_string();
            let count = counts.entry((key.kind.name(), label.clone())).or_insert(0);
            *count += 1;
            if *count > 1 {
                label += &format!("#{count}");
            }
            labelled.push((label, &*entry.feed));
        }
        labelled
    }

    /// Tells the compiled documents what changes while they do not: their staleness, and the load
    /// on their limits. Returns whether any metadata has become stale, or fresh again.
    pub fn apply_readings(&self, config: &Config) -> bool {
        let mut has_staleness_changed = false;
        for feed in self.iter() {
            let status = feed.status();
            if let Some(Content::Metadata { index, .. }) = &status.content {
                let is_stale = status.is_stale(&feed.source());
                has_staleness_changed |= index.is_stale() != is_stale;
                index.set_stale(is_stale);
            }
        }
        for dcdn in &config.dcdns {
            let Some(coverage) = dcdn.fci.as_ref().and_then(|fci| self.coverage(fci)) else {
                continue;
            };
            let advertised: HashMap<_, _> = self.advertised_telemetry(dcdn).into_iter().collect();
            for limit in coverage.limits() {
                let Some((id, metric)) = limit.metric() else {
                    continue;
                };
                let source = dcdn.telemetry.as_ref().or(advertised.get(id));
                let values = source.and_then(|source| self.recent_telemetry(source));
                let current = values.and_then(|values| {
                    [&values[id][metric], &values[metric], &values]
                        .into_iter()
                        .find_map(Value::as_f64)
                });
                match current {
                    Some(current) => limit.set_current(current as u64),
                    None => limit.clear_current(),
                }
            }
        }
        has_staleness_changed
    }

    /// Returns the figures of a telemetry source, unless it has missed too many polls.
    fn recent_telemetry(&self, source: &Source) -> Option<Arc<Value>> {
        let status = self.0.get(&source.key)?.feed.status();
        let mut limit = period(source).saturating_mul(TELEMETRY_POLLS);
        if status.error.is_none() {
            limit = limit.max(SLOW_POLL);
        }
        let is_recent = status.age()? <= limit;
        match status.content {
            Some(Content::Telemetry(values)) if is_recent => Some(values),
            _ => None,
        }
    }

    /// Returns the telemetry sources that a dCDN advertises, each with its ID. A peer may make us
    /// poll only its own origin.
    fn advertised_telemetry(&self, dcdn: &Dcdn) -> Vec<(String, Source)> {
        let Some(fci) = dcdn.fci.as_ref().filter(|_| dcdn.telemetry.is_none()) else {
            return Vec::new();
        };
        let Some(base) = fci.url() else {
            return Vec::new();
        };
        let Some(Content::Advertisement { telemetry, .. }) = self.content(fci) else {
            return Vec::new();
        };
        let locate = |advertised: &TelemetrySource| {
            let url = base
                .join(&advertised.url)
                .ok()
                .filter(|url| url.same_origin(base))?;
            let key = Key {
                kind: Kind::Telemetry,
                location: Location::Url(url),
            };
            Some((advertised.id.clone(), Source { key, ..fci.clone() }))
        };
        telemetry
            .iter()
            .filter_map(locate)
            .take(MAX_TELEMETRY_SOURCES)
            .collect()
    }
}

/// Gives `feed` what can be had without a socket: its file, or else its saved copy.
fn read_local_copy(feed: &Feed, source: &Source, faulty: FaultyDocument, findings: &mut Findings) {
    match &source.key.location {
        Location::Url(_) => {
            if feed.status().content.is_none()
                && let Err(error) = feed.restore()
            {
                findings.warn(&source.place, format!("{error:#}"));
            }
        }
        Location::File(path) => {
            let version = Version::of_file(path);
            match feed.poll(None) {
                Ok(Polled::Unchanged) => {}
                Ok(Polled::Changed { warnings }) => {
                    for warning in &warnings {
                        findings.warn(&Place::file(path), warning);
                    }
                }
                Err(error)
                    if faulty == FaultyDocument::KeepsItsCopy
                        || source.has_alternative
                        || source.key.kind.is_load()
                        || (path.exists() && feed.has_lost_targets()) =>
                {
                    findings.warn(&Place::file(path), error);
                }
                Err(error) => {
                    findings
                        .files
                        .faulty_documents
                        .insert(path.clone(), version);
                    if path.exists() {
                        findings.error(&Place::file(path), error);
                    } else {
                        findings.error(&source.place, error);
                    }
                }
            }
        }
    }
}

/// Telemetry that has not been confirmed for this many polls counts as absent.
const TELEMETRY_POLLS: u32 = 10;
/// A source that hangs for this many polls gives way to the next of its list.
const REPORT_POLLS: u32 = 3;
/// However short the `refresh`, a poll that is under way may take this long.
const SLOW_POLL: Duration = Duration::from_secs(1);
/// One advertisement can make us poll no more sources than this.
const MAX_TELEMETRY_SOURCES: usize = 16;
