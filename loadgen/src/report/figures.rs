//! These types hold the figures of a run, as its JSON report has them.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::tally::{Histogram, Tally};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Report {
    #[serde(flatten)]
    pub total: Outcome,
    /// This many requests a second were asked for. `None` means as many as the server took.
    pub rate: Option<f64>,
    pub duration_s: f64,
    pub interrupted: bool,
    /// A failure says why the run could not be made.
    pub failure: Option<String>,
    pub generator: Option<Generator>,
    /// Each kind of request has its own outcome here.
    pub loads: Vec<Outcome>,
    /// Each pair is a percentile and its latency in microseconds.
    pub percentiles: Vec<(f64, f64)>,
    pub intervals: Vec<Interval>,
    pub sweep: Option<Sweep>,
}

impl Report {
    pub(crate) fn set_totals(&mut self, label: String, tally: &Tally, measured: Duration) {
        self.total = Outcome::new(label, tally, measured);
        self.duration_s = measured.as_secs_f64();
        // There are twenty points for each further nine, as far as there are requests to tell them
        // apart.
        let tails = (0..)
            .map(|step| 10f64.powf(f64::from(-step) / 20.0))
            .take_while(|tail| tail * tally.latency.len() as f64 >= 1.0);
        self.percentiles = tails
            .map(|tail| {
                (
                    100.0 * (1.0 - tail),
                    microseconds(&tally.latency, 1.0 - tail),
                )
            })
            .collect();
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Outcome {
    pub label: String,
    /// This counts all requests that fell due: `ok + wrong + lost`.
    pub sent: u64,
    pub ok: u64,
    pub wrong: u64,
    pub lost: u64,
    pub ok_per_s: f64,
    pub latency_us: Latency,
    /// The right answers are counted here by the target that they named first.
    pub targets: BTreeMap<String, u64>,
    pub problems: BTreeMap<String, u64>,
}

impl Outcome {
    pub(crate) fn new(label: String, tally: &Tally, measured: Duration) -> Self {
        let &Tally {
            ok, wrong, lost, ..
        } = tally;
        Self {
            label,
            sent: ok + wrong + lost,
            ok,
            wrong,
            lost,
            ok_per_s: if measured.is_zero() {
                0.0
            } else {
                ok as f64 / measured.as_secs_f64()
            },
            latency_us: Latency::of(&tally.latency),
            targets: tally
                .targets
                .iter()
                .map(|(target, &count)| (target.clone(), count))
                .collect(),
            problems: tally.problems.clone(),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub p9999: f64,
    pub max: f64,
}

impl Latency {
    pub(super) const NAMES: [&str; 6] = ["p50", "p90", "p99", "p99.9", "p99.99", "max"];

    fn of(histogram: &Histogram) -> Self {
        let [p50, p90, p99, p999, p9999, max] =
            [0.5, 0.9, 0.99, 0.999, 0.9999, 1.0].map(|quantile| microseconds(histogram, quantile));
        Self {
            p50,
            p90,
            p99,
            p999,
            p9999,
            max,
        }
    }

    pub(super) fn values(&self) -> [f64; 6] {
        [
            self.p50, self.p90, self.p99, self.p999, self.p9999, self.max,
        ]
    }
}

/// An interval counts the requests that were answered or given up in one stretch of the run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Interval {
    pub start_s: f64,
    pub length_s: f64,
    pub ok: u64,
    pub wrong: u64,
    pub lost: u64,
    pub latency_us: Latency,
}

impl Interval {
    pub(crate) fn new(start: Duration, length: Duration, tally: &Tally) -> Self {
        let &Tally {
            ok, wrong, lost, ..
        } = tally;
        Self {
            start_s: start.as_secs_f64(),
            length_s: length.as_secs_f64(),
            ok,
            wrong,
            lost,
            latency_us: Latency::of(&tally.latency),
        }
    }
}

/// These figures say how the generator itself did.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Generator {
    pub cpu_s: f64,
    /// Requests waited this long to be sent once they were due and had a connection.
    pub lateness_us: Latency,
    /// This is set if the generator, and not only the server, shaped the figures.
    pub behind: bool,
}

impl Generator {
    pub(crate) fn new(
        lateness: &Histogram,
        cpu_time: Duration,
        saturated: Duration,
        measured: Duration,
        scheduled: bool,
    ) -> Self {
        let lateness_us = Latency::of(lateness);
        // On a schedule, 1% of the run is enough to move p99.
        let behind =
            lateness_us.p99 > 1000.0 || saturated > measured / if scheduled { 100 } else { 2 };
        Self {
            cpu_s: cpu_time.as_secs_f64(),
            lateness_us,
            behind,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sweep {
    pub max_p99_us: f64,
    /// This is the highest rate that kept p99 within the bound, with nothing wrong or lost.
    pub highest_rate: Option<f64>,
    pub steps: Vec<Step>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Step {
    pub rate: f64,
    pub ok: u64,
    pub wrong: u64,
    pub lost: u64,
    pub latency_us: Latency,
    pub generator_behind: bool,
    pub kept: bool,
}

impl Sweep {
    pub(crate) fn new(bound: Duration) -> Self {
        Self {
            max_p99_us: bound.as_secs_f64() * 1e6,
            highest_rate: None,
            steps: Vec::new(),
        }
    }

    /// Adds the next higher rate. Returns whether it kept the bound.
    pub(crate) fn add(&mut self, report: &Report) -> bool {
        let Outcome {
            ok,
            wrong,
            lost,
            latency_us,
            ..
        } = report.total;
        let kept =
            ok > 0 && wrong + lost == 0 && latency_us.p99 <= self.max_p99_us && !report.interrupted;
        let generator_behind = report
            .generator
            .as_ref()
            .is_some_and(|generator| generator.behind);
        self.steps.push(Step {
            rate: report.rate.unwrap_or_default(),
            ok,
            wrong,
            lost,
            latency_us,
            generator_behind,
            kept,
        });
        if kept {
            self.highest_rate = report.rate;
        }
        kept
    }
}

fn microseconds(histogram: &Histogram, quantile: f64) -> f64 {
    if histogram.is_empty() {
        0.0
    } else {
        histogram.value_at_quantile(quantile) as f64 / 1e3
    }
}
