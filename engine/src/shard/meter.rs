//! What one shard counts. Nothing here is shared: the control thread asks for it.

use std::cell::{Cell, RefCell};
use std::hash::BuildHasher;
use std::time::Instant;

use hashbrown::HashTable;

use super::access_log::{Buffer, Entry};
use super::reason::Reason;
use crate::config::Config;
use crate::observe::metrics::Metric;
use crate::observe::{Door, Latencies, Tally, new_latencies};

pub struct Meter {
    requests: RefCell<HashTable<Series>>,
    hasher: foldhash::fast::RandomState,
    /// For each door, how many requests have been answered since the clock was last read.
    untimed: [Cell<u64>; Door::ALL.len()],
    latencies: [Latencies; Door::ALL.len()],
    pub access: RefCell<Buffer>,
    /// The counts that wait for the next report.
    unreported: Tally,
}

/// One series of `cdni_requests_total`.
struct Series {
    hash: u64,
    door: Door,
    /// The site's position in the present configuration.
    site: Option<usize>,
    site_name: String,
    target: String,
    reason: Reason,
    count: u64,
}

impl Default for Meter {
    fn default() -> Self {
        Self {
            requests: RefCell::default(),
            hasher: Default::default(),
            untimed: Default::default(),
            latencies: Door::ALL.map(|_| new_latencies()),
            access: RefCell::default(),
            unreported: Tally::default(),
        }
    }
}

impl Meter {
    /// Counts and logs one request. `site` is its site's position in `config`, if it has a site.
    #[inline(never)] // So that its cost shows in profiles.
    pub fn count(&self, config: &Config, site: Option<usize>, second: u64, entry: &Entry<'_>) {
        // A site has few doors and reasons, so they need not be part of the hash.
        let hash = self.hasher.hash_one(entry.target)
            ^ site.map_or(0, |at| (at as u64 + 1).wrapping_mul(SPREAD));
        let is_same = |series: &Series| {
            series.door == entry.door
                && series.reason == entry.reason
                && series.site == site
                && series.target == entry.target
        };
        let requests = &mut *self.requests.borrow_mut();
        match requests.find_mut(hash, is_same) {
            Some(series) => series.count += 1,
            None => add_series(requests, hash, config, site, entry),
        }
        self.untimed[entry.door as usize].update(|count| count + 1);
        if config.log.access.is_some() {
            self.access.borrow_mut().add(&config.log, second, entry);
        }
    }

    /// Records that the requests counted since the last call came in at `start`, and are done now.
    #[inline]
    pub fn time(&mut self, start: Instant) {
        let counts = self.untimed.each_ref().map(Cell::take);
        if counts == [0; Door::ALL.len()] {
            return;
        }
        let time = start.elapsed().as_nanos() as u64;
        for (latencies, count) in self.latencies.iter_mut().zip(counts) {
            if count > 0 {
                latencies.saturating_record_n(time, count);
            }
        }
    }

    /// Forgets the sites' positions. Call this before the snapshot changes.
    pub fn forget_sites(&mut self) {
        self.collect();
        self.requests.get_mut().clear();
    }

    /// Returns all that has been counted since the last call.
    pub fn take(&mut self) -> Tally {
        self.collect();
        for (door, latencies) in Door::ALL.iter().zip(&mut self.latencies) {
            if !latencies.is_empty() {
                self.unreported
                    .time(Metric::RequestTime, &[door.name()], latencies);
                latencies.reset();
            }
        }
        std::mem::take(&mut self.unreported)
    }

    fn collect(&mut self) {
        for series in self.requests.get_mut() {
            let count = std::mem::take(&mut series.count);
            if count > 0 {
                let labels = [
                    series.door.name(),
                    &series.site_name,
                    &series.target,
                    series.reason.name(),
                ];
                self.unreported
                    .count(Metric::Requests, &labels, count as f64);
            }
        }
    }
}

#[cold]
fn add_series(
    requests: &mut HashTable<Series>,
    hash: u64,
    config: &Config,
    site: Option<usize>,
    entry: &Entry<'_>,
) {
    let series = Series {
        hash,
        door: entry.door,
        site,
        site_name: site.map(|at| config.site_name(at)).unwrap_or_default(),
        target: entry.target.into(),
        reason: entry.reason,
        count: 1,
    };
    requests.insert_unique(hash, series, |series| series.hash);
}

/// An odd multiplier, which spreads neighbouring positions over all the bits of a hash.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
