//! The set of documents that a configuration names.

use std::collections::HashMap;
use std::sync::Arc;

use cdni_policy::fci::Coverage;
use serde_json::Value;
use tokio::sync::Notify;

use super::feed::{Content, Feed};
use super::{feed, fetch, links};
use crate::config::source::{Key, Kind, Location, Source};

use crate::base::fault::{Findings, Place};
use crate::config::{Config, Dcdn};

/// How the control thread hears of changes.
#[derive(Default)]
pub struct Changes {
    /// They need a new snapshot.
    pub documents: Notify,
    /// Health and load, which take effect without one.
    pub readings: Notify,
}

#[derive(Default, Clone)]
pub struct Feeds(HashMap<Key, Entry>);

#[derive(Clone)]
struct Entry {
    feed: Arc<Feed>,
    is_watched: bool,
}

impl Feeds {
    /// The feeds that `config` names, with what `earlier` knows. Files are read now; no socket is opened.
    pub fn open(config: &Config, earlier: &Self, findings: &mut Findings) -> Self {
        let mut feeds = HashMap::new();
        for source in config.sources() {
            let std::collections::hash_map::Entry::Vacant(slot) = feeds.entry(source.key.clone())
            else {
                continue;
            };
            let feed = &slot
                .insert(match earlier.0.get(&source.key) {
                    Some(entry) if entry.feed.geo.digest == config.geo.digest => entry.clone(),
                    other => Entry {
                        feed: Arc::new(Feed::new(source, config, other.map(|entry| &*entry.feed))),
                        is_watched: false,
                    },
                })
                .feed;
            match &source.key.location {
                Location::Url(_) if feed.state().content.is_some() => {}
                Location::Url(_) => feed
                    .restore()
                    .unwrap_or_else(|error| findings.warn(&source.place, format!("{error:#}"))),
                Location::File(path) => match feed.poll(None) {
                    Ok(warnings) => warnings
                        .iter()
                        .flatten()
                        .for_each(|warning| findings.warn(&Place::file(path), warning)),
                    Err(error) if path.exists() => findings.error(&Place::file(path), error),
                    Err(error) => findings.error(&source.place, error),
                },
            }
        }
        Self(feeds)
    }

    /// Has every feed polled from now on, as `config` says.
    pub fn watch(&mut self, config: &Config, changed: &Arc<Changes>) {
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
            let entry = self.0.entry(key.clone()).or_insert_with(|| Entry {
                feed: Arc::new(Feed::new(source, config, None)),
                is_watched: false,
            });
            entry.feed.source.store(Arc::new(source.clone()));
            if !std::mem::replace(&mut entry.is_watched, true) {
                tokio::spawn(Feed::watch(Arc::downgrade(&entry.feed), changed.clone()));
            }
        }
    }

    pub fn content(&self, source: &Source) -> Option<Content> {
        self.0.get(&source.key)?.feed.state().content
    }

    pub fn coverage(&self, source: &Source) -> Option<Arc<Coverage>> {
        if let Content::Advertisement(coverage, _) = self.content(source)? {
            Some(coverage)
        } else {
            None
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Feed> {
        self.0.values().map(|entry| &*entry.feed)
    }

    /// Tells the compiled documents what changes without them: their staleness, and the load on their limits.
    pub fn measure(&self, config: &Config) {
        for feed in self.iter() {
            if let state @ feed::State {
                content: Some(Content::Metadata(index, _)),
                ..
            } = &feed.state()
            {
                index.set_stale(state.is_stale(&feed.source.load()));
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
                if let Some(Content::Json(values)) = source.and_then(|source| self.content(source))
                    && let Some(current) = [&values[id][metric], &values[metric], &values]
                        .into_iter()
                        .find_map(Value::as_f64)
                {
                    limit.set_current(current as u64);
                }
            }
        }
    }

    /// By their IDs. A peer may make us poll only its own origin.
    fn advertised_telemetry(&self, dcdn: &Dcdn) -> Vec<(String, Source)> {
        let Some(fci) = dcdn.fci.as_ref().filter(|_| dcdn.telemetry.is_none()) else {
            return Vec::new();
        };
        let (Some(base), Some(Content::Advertisement(_, sources))) = (fci.url(), self.content(fci))
        else {
            return Vec::new();
        };
        let source = |(id, url): &(String, String)| {
            let location = Location::Url(base.join(url).ok().filter(|url| url.same_origin(base))?);
            Some((
                id.clone(),
                Source {
                    key: Key {
                        kind: Kind::Telemetry,
                        location,
                    },
                    ..fci.clone()
                },
            ))
        };
        sources.iter().filter_map(source).take(16).collect()
    }
}

/// A metadata file with the files that it links to, and the warnings about its Links.
pub fn read_linked(source: &Source) -> anyhow::Result<(String, Vec<String>)> {
    let mut fetcher = fetch::Fetcher {
        source,
        own: "",
        runtime: None,
        fresh_for: std::time::Duration::MAX,
    };
    Ok(links::Pieces::default()
        .fetch(&mut fetcher)?
        .unwrap_or_default())
}
