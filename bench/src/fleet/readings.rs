//! This module counts each edge's responses as its access log would, and reports them late.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::path::Path;

use super::layout::Edge;
use super::options::{Options, Reading};
use super::record::Outcome;

/// A report has the utilisation of each live edge, by its name.
pub type Report = BTreeMap<String, f64>;

pub struct Monitor {
    reading: Reading,
    capacity: u32,
    /// Each of our live edges has made this many responses that count in the current interval.
    counts: HashMap<Edge, u32>,
    withheld: VecDeque<Report>,
}

impl Monitor {
    pub fn new(options: &Options) -> Self {
        Self {
            reading: options.reading,
            capacity: options.capacity,
            counts: Edge::ours().map(|edge| (edge, 0)).collect(),
            withheld: vec![idle(); DELAY].into(),
        }
    }

    pub fn count(&mut self, edge: Edge, outcome: Outcome) {
        let is_counted =
            outcome.is_served() || (outcome == Outcome::Full && self.reading == Reading::Offered);
        if is_counted && let Some(count) = self.counts.get_mut(&edge) {
            *count += 1;
        }
    }

    /// Leaves a dead edge out of the readings that are taken from now on.
    pub fn forget(&mut self, edge: Edge) {
        self.counts.remove(&edge);
    }

    /// Ends an interval. Returns the report that is now due, of the one that ended two earlier.
    pub fn end_interval(&mut self) -> Report {
        let mut report = Report::new();
        for (edge, count) in &mut self.counts {
            report.insert(edge.name(), f64::from(*count) / f64::from(self.capacity));
            *count = 0;
        }
        self.withheld.push_back(report);
        self.withheld.pop_front().expect("one was just added")
    }
}

pub fn idle() -> Report {
    Edge::ours().map(|edge| (edge.name(), 0.0)).collect()
}

/// Replaces `file` in one step, so that nobody reads half of a report.
pub fn publish(file: &Path, report: &Report) -> anyhow::Result<()> {
    let draft = file.with_extension("new");
    std::fs::write(&draft, serde_json::to_vec(report)?)?;
    Ok(std::fs::rename(draft, file)?)
}

/// A reading is withheld for this many intervals after the end of the one that it describes.
const DELAY: usize = 2;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reading_comes_two_intervals_after_its_own_has_ended() {
        let edge = Edge::ours().next().unwrap();
        for (reading, want) in [("offered", 1.5), ("served", 1.0)] {
            let options = Options::from_flags(&format!("--capacity 10 --reading {reading}"));
            let mut monitor = Monitor::new(&options);
            for outcome in [Outcome::Hit, Outcome::Miss, Outcome::Full, Outcome::Failed].repeat(5) {
                monitor.count(edge, outcome);
            }
            let reported = [(); 4].map(|()| monitor.end_interval()["first1"]);
            assert_eq!(reported, [0.0, 0.0, want, 0.0], "{reading}");
        }
    }
}
