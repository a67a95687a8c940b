//! What became of the requests.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;

/// Nanoseconds, to three significant digits.
pub type Histogram = hdrhistogram::Histogram<u64>;

pub fn histogram() -> Histogram {
    Histogram::new(3).expect("3 digits are allowed")
}

/// One thread's or several threads' results over some time.
#[derive(Clone)]
pub struct Tally {
    pub ok: u64,
    pub wrong: u64,
    pub lost: u64,
    pub latency: Histogram,
    pub targets: HashMap<String, u64>,
    /// Why requests were wrong or lost.
    pub problems: BTreeMap<String, u64>,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            ok: 0,
            wrong: 0,
            lost: 0,
            latency: histogram(),
            targets: HashMap::default(),
            problems: BTreeMap::new(),
        }
    }
}

impl Tally {
    pub fn answered(&mut self, latency: Duration, verdict: Result<&str, &str>) {
        record(&mut self.latency, latency, 1);
        match verdict {
            Ok(target) => {
                self.ok += 1;
                self.count_target(target, 1);
            }
            Err(reason) => {
                self.wrong += 1;
                *self.problems.entry(format!("wrong: {reason}")).or_default() += 1;
            }
        }
    }

    /// They count as having taken the whole `timeout`. Left out, they would flatter the percentiles
    /// just when the server does worst.
    pub fn lose(&mut self, count: u64, timeout: Duration, reason: &str) {
        self.lost += count;
        record(&mut self.latency, timeout, count);
        *self.problems.entry(format!("lost: {reason}")).or_default() += count;
    }

    pub fn add(&mut self, other: &Self) {
        self.ok += other.ok;
        self.wrong += other.wrong;
        self.lost += other.lost;
        self.latency += &other.latency;
        other
            .targets
            .iter()
            .for_each(|(target, &count)| self.count_target(target, count));
        other.problems.iter().for_each(|(problem, count)| {
            *self.problems.entry(problem.clone()).or_default() += count
        });
    }

    fn count_target(&mut self, target: &str, count: u64) {
        match self.targets.get_mut(target) {
            Some(sum) => *sum += count,
            None => {
                let name = if self.targets.len() < MAX_TARGETS {
                    target
                } else {
                    "(others)"
                };
                *self.targets.entry(name.into()).or_default() += count;
            }
        }
    }
}

pub fn record(histogram: &mut Histogram, time: Duration, count: u64) {
    histogram
        .record_n(time.as_nanos() as u64, count)
        .expect("it grows to hold any time that the options allow");
}

/// A server could name a new target in every answer.
const MAX_TARGETS: usize = 4096;
