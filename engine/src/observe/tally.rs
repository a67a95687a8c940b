//! Figures by metric and labels, which can be added up.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;

use super::metrics::Metric;

/// A histogram of durations in nanoseconds.
pub type Latencies = Histogram<u64>;

/// Returns an empty histogram that is exact to 1%, from 128 ns to a minute.
pub fn new_latencies() -> Latencies {
    Histogram::new_with_bounds(128, 60_000_000_000, 2).expect("the bounds are valid")
}

/// A metric, and the values of its labels.
pub type Series = (Metric, Vec<String>);

/// The values of counters, gauges and histograms, by series.
#[derive(Default, Clone)]
pub struct Tally {
    pub numbers: BTreeMap<Series, f64>,
    pub latencies: BTreeMap<Series, Latencies>,
}

impl Tally {
    /// Adds `amount` to a counter.
    pub fn count(&mut self, metric: Metric, labels: &[&str], amount: f64) {
        *self.numbers.entry(series(metric, labels)).or_default() += amount;
    }

    /// Sets a gauge.
    pub fn set(&mut self, metric: Metric, labels: &[&str], value: f64) {
        self.numbers.insert(series(metric, labels), value);
    }

    /// Adds `times` to a histogram.
    pub fn time(&mut self, metric: Metric, labels: &[&str], times: &Latencies) {
        // This cannot fail, since all histograms have the same bounds.
        let _ = self
            .latencies
            .entry(series(metric, labels))
            .or_insert_with(new_latencies)
            .add(times);
    }

    /// Adds every series of `other` to this tally.
    pub fn add(&mut self, other: &Self) {
        for (series, amount) in &other.numbers {
            *self.numbers.entry(series.clone()).or_default() += amount;
        }
        for (series, times) in &other.latencies {
            let _ = self
                .latencies
                .entry(series.clone())
                .or_insert_with(new_latencies)
                .add(times);
        }
    }

    /// Returns the histogram of one series.
    pub fn times(&self, metric: Metric, labels: &[&str]) -> Option<&Latencies> {
        self.latencies.get(&series(metric, labels))
    }

    /// Returns the labels and the value of each series of a counter or gauge.
    pub fn each(&self, metric: Metric) -> impl Iterator<Item = (&[String], f64)> {
        self.numbers
            .range((metric, Vec::new())..)
            .take_while(move |((other, _), _)| *other == metric)
            .map(|((_, labels), value)| (&labels[..], *value))
    }
}

fn series(metric: Metric, labels: &[&str]) -> Series {
    (metric, labels.iter().map(|&label| label.into()).collect())
}
