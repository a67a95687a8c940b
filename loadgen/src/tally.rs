//! This module counts what became of the requests.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;

/// A histogram holds nanoseconds, to three significant digits.
pub type Histogram = hdrhistogram::Histogram<u64>;

pub fn histogram() -> Histogram {
    Histogram::new(3).expect("3 digits are allowed")
}

/// A tally holds the results of one or several threads over some time.
#[derive(Clone)]
pub struct Tally {
    pub ok: u64,
    pub wrong: u64,
    pub lost: u64,
    pub latency: Histogram,
    pub targets: HashMap<String, u64>,
    /// The wrong and lost requests are counted here by their reason.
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

    /// Counts lost requests, as having taken the whole `timeout`. Left out, they would flatter the
    /// percentiles just when the server does worst.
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
        for (target, &count) in &other.targets {
            self.count_target(target, count);
        }
        for (problem, count) in &other.problems {
            *self.problems.entry(problem.clone()).or_default() += count;
        }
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

/// The number of targets is bounded, because a server could name a new one in every answer.
const MAX_TARGETS: usize = 4096;
