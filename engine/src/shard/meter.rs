//! What one shard counts. Nothing here is shared: the control thread asks for it.

use std::cell::{Cell, RefCell};
use std::time::Instant;

use foldhash::HashMap;

use super::access_log::{Buffer, Entry};
use crate::config::Config;
use crate::observe::metrics::Metric;
use crate::observe::{Door, Latencies, Tally, new_latencies};

/// With its labels.
type Count = (u64, Box<[String; 4]>);

pub struct Meter {
    /// Keyed by the addresses of the labels' texts, which hold for as long as the snapshot does.
    requests: RefCell<HashMap<(u64, u64), Count>>,
    /// By door, the requests that have been answered since the clock was last read.
    untimed: [Cell<u64>; 3],
    /// Whether the request at hand has been counted.
    pub is_counted: Cell<bool>,
    pub access: RefCell<Buffer>,
    latencies: [Latencies; 3],
    /// What is rare, or no longer current.
    pub tally: RefCell<Tally>,
}

impl Default for Meter {
    fn default() -> Self {
        let (requests, untimed, is_counted, access, tally) = Default::default();
        Self {
            requests,
            untimed,
            is_counted,
            access,
            tally,
            latencies: [(); 3].map(|()| new_latencies()),
        }
    }
}

impl Meter {
    /// `site` is the request's position in the configuration, if it has one.
    #[inline(never)] // So that its cost shows in profiles.
    pub fn count(&self, config: &Config, site: Option<usize>, second: u64, entry: &Entry<'_>) {
        let Entry {
            door,
            target,
            reason,
            ..
        } = *entry;
        let key = (
            target.as_ptr() as u64 ^ (door as u64) << 62,
            reason.as_ptr() as u64 ^ site.map_or(0, |at| at as u64 + 1).reverse_bits(),
        );
        let labels = || {
            (
                0,
                Box::new(
                    [
                        door.name(),
                        &site.map(|at| config.site_name(at)).unwrap_or_default(),
                        target,
                        reason,
                    ]
                    .map(String::from),
                ),
            )
        };
        self.requests
            .borrow_mut()
            .entry(key)
            .or_insert_with(labels)
            .0 += 1;
        self.untimed[door as usize].update(|count| count + 1);
        self.is_counted.set(true);
        if config.log.access.is_some() {
            self.access.borrow_mut().add(&config.log, second, entry);
        }
    }

    /// The requests that have been counted since the last call came in at `start`, and are done now.
    #[inline]
    pub fn time(&mut self, start: Instant) {
        let counts = self.untimed.each_ref().map(Cell::take);
        if counts != [0; 3] {
            let time = start.elapsed().as_nanos() as u64;
            self.latencies
                .iter_mut()
                .zip(counts)
                .filter(|(_, count)| *count > 0)
                .for_each(|(times, count)| times.saturating_record_n(time, count));
        }
    }

    /// Call this before the snapshot changes.
    pub fn forget_labels(&mut self) {
        self.collect();
        self.requests.get_mut().clear();
    }

    /// All since the last call.
    pub fn take(&mut self) -> Tally {
        self.collect();
        for (door, times) in Door::ALL
            .iter()
            .zip(&mut self.latencies)
            .filter(|(_, times)| !times.is_empty())
        {
            self.tally
                .get_mut()
                .time(Metric::RequestTime, &[door.name()], times);
            times.reset();
        }
        self.tally.take()
    }

    fn collect(&mut self) {
        for (count, labels) in self
            .requests
            .get_mut()
            .values_mut()
            .filter(|(count, _)| *count > 0)
        {
            self.tally.get_mut().count(
                Metric::Requests,
                &labels.each_ref().map(String::as_str),
                std::mem::take(count) as f64,
            );
        }
    }
}
