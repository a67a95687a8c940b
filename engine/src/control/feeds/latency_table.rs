//! A table of latencies, with the rankings that routes make of it.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use anyhow::ensure;
use cdni_policy::{Atlas, Latencies, Ranking};

use super::latency_csv;
use crate::base::lock::locked;
use crate::config::footprint::unknown_regions;
use crate::config::source::Candidates;

/// One version of a table. Every step that names its source shares it.
#[derive(Default)]
pub struct LatencyTable {
    latencies: Arc<Latencies>,
    /// This lock is held only to look up or insert.
    rankings: Mutex<HashMap<Candidates, Arc<Ranking>>>,
}

impl LatencyTable {
    /// Compiles a table, and returns it with the warnings about it. The rankings that are `wanted`
    /// are made here too, so that the control thread finds them ready.
    pub(super) fn compile(
        text: &str,
        atlas: &Atlas,
        wanted: &BTreeSet<Candidates>,
    ) -> anyhow::Result<(Self, Vec<String>)> {
        let (rows, count) = latency_csv::read(text, atlas)?;
        // Most likely it is being written, and to obey it would decline every client.
        ensure!(
            count > 0,
            "it has no rows; write each like: 192.0.2.0/24,ams,12.5"
        );
        let mut regions: Vec<_> = rows.regions().collect();
        regions.sort_by_cached_key(ToString::to_string);
        let mut warnings = Vec::from_iter(unknown_regions(&regions, atlas));
        let table = Self {
            latencies: Arc::new(rows.compile(atlas)),
            ..Self::default()
        };
        let names: BTreeSet<_> = wanted.iter().flat_map(|it| &it.names).collect();
        for name in names {
            if !table.latencies.has_step(name) {
                warnings.push(format!(
                    "no row names {name:?}, so a fastest step never tries it"
                ));
            }
        }
        for candidates in wanted {
            table.ranking(candidates);
        }
        Ok((table, warnings))
    }

    /// Returns the ranking of `candidates`, which is made when it is first needed.
    pub fn ranking(&self, candidates: &Candidates) -> Arc<Ranking> {
        if let Some(known) = locked(&self.rankings).get(candidates) {
            return known.clone();
        }
        let Candidates { names, tolerance } = candidates;
        let ranking = Arc::new(Ranking::new(&self.latencies, names, *tolerance));
        locked(&self.rankings).insert(candidates.clone(), ranking.clone());
        ranking
    }
}
