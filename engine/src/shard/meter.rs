//! What one shard counts. Nothing here is shared: the control thread asks for it.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, Hasher};
use std::time::Instant;

use hashbrown::HashTable;

use super::access_log::Buffer;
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

/// What a request is counted by.
pub struct Labels<'a> {
    pub door: Door,
    /// The site's position in the present configuration, if the request has a site.
    pub site: Option<usize>,
    /// The pool or dCDN that has accepted.
    pub target: &'a str,
    pub reason: Reason,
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
    /// Counts one request.
    #[inline(never)] // So that its cost shows in profiles.
    pub fn count(&self, config: &Config, labels: &Labels<'_>) {
        // A site has few doors and reasons, so they need not be part of the hash.
        let mut hasher = self.hasher.build_hasher();
        hasher.write(labels.target.as_bytes());
        let hash = hasher.finish()
            ^ labels
                .site
                .map_or(0, |at| (at as u64 + 1).wrapping_mul(SPREAD));
        let is_same = |series: &Series| {
            series.door == labels.door
                && series.reason == labels.reason
                && series.site == labels.site
                && is_same_name(series.target.as_bytes(), labels.target.as_bytes())
        };
        self.untimed[labels.door as usize].update(|count| count + 1);
        let requests = &mut *self.requests.borrow_mut();
        match requests.find_mut(hash, is_same) {
            Some(series) => series.count += 1,
            None => add_series(requests, hash, config, labels),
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

/// Compares as `==` does. A name of the usual length is covered by its two ends, and needs no call.
#[inline(always)]
fn is_same_name(one: &[u8], other: &[u8]) -> bool {
    fn have_same_ends<const N: usize>(one: &[u8], other: &[u8]) -> bool {
        one.first_chunk::<N>() == other.first_chunk() && one.last_chunk::<N>() == other.last_chunk()
    }
    one.len() == other.len()
        && match one.len() {
            4..8 => have_same_ends::<4>(one, other),
            8..=16 => have_same_ends::<8>(one, other),
            _ => one == other,
        }
}

#[cold]
#[inline(never)]
fn add_series(requests: &mut HashTable<Series>, hash: u64, config: &Config, labels: &Labels<'_>) {
    let series = Series {
        hash,
        door: labels.door,
        site: labels.site,
        site_name: labels
            .site
            .map(|at| config.site_name(at))
            .unwrap_or_default(),
        target: labels.target.into(),
        reason: labels.reason,
        count: 1,
    };
    requests.insert_unique(hash, series, |series| series.hash);
}

/// An odd multiplier, which spreads neighbouring positions over all the bits of a hash.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

#[cfg(test)]
mod tests {
    use super::is_same_name;

    #[test]
    fn every_byte_of_a_name_counts() {
        for length in 0..20 {
            let name = vec![b'a'; length];
            assert!(is_same_name(&name, &name.clone()));
            assert!(!is_same_name(&name, &vec![b'a'; length + 1]));
            for at in 0..length {
                let mut other = name.clone();
                other[at] = b'b';
                assert!(!is_same_name(&name, &other), "{length} {at}");
            }
        }
    }
}
