//! The shards' figures, summed: since the start, and second by second for the last minutes.

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use hdrhistogram::serialization::{Serializer, V2DeflateSerializer};
use serde_json::{Value, json};

use super::metrics::Metric;
use super::{Door, Latencies, Tally, new_latencies};

pub struct Figures {
    pub total: Tally,
    pub samples: VecDeque<Sample>,
    shards: Vec<Tally>,
    /// Since the last sample, and when that was.
    current: (Tally, Instant),
    /// The half minute that is running, and the one before.
    recent: [Tally; 2],
    taken: usize,
}

/// About one second.
pub struct Sample {
    /// For each door: requests a second, and p50 and p99 in microseconds.
    pub doors: [[f64; 3]; 3],
    /// As lines of an HdrHistogram interval log.
    pub lines: String,
}

impl Default for Figures {
    fn default() -> Self {
        let (mut total, samples, shards, recent): (Tally, _, _, _) = Default::default();
        Door::ALL
            .iter()
            .for_each(|door| total.time(Metric::RequestTime, &[door.name()], &new_latencies()));
        Self {
            total,
            samples,
            shards,
            current: (Tally::default(), Instant::now()),
            recent,
            taken: 0,
        }
    }
}

impl Figures {
    pub const SAMPLES: usize = 300;

    /// Takes what a shard has counted since it last said.
    pub fn add(&mut self, shard: usize, mut tally: Tally) {
        self.shards
            .resize_with(self.shards.len().max(shard + 1), Tally::default);
        self.shards[shard].numbers = tally
            .numbers
            .extract_if(.., |(metric, _), _| metric.is_gauge())
            .collect();
        self.total.add(&tally);
        tally.numbers.clear();
        [
            &mut self.shards[shard],
            &mut self.current.0,
            &mut self.recent[0],
        ]
        .into_iter()
        .for_each(|sum| sum.add(&tally));
    }

    /// The totals, with the shards' gauges.
    pub fn now(&self) -> Tally {
        let mut all = self.total.clone();
        self.shards.iter().for_each(|shard| {
            all.add(&Tally {
                numbers: shard.numbers.clone(),
                ..Tally::default()
            })
        });
        all
    }

    /// Ends an interval, and returns its lines.
    pub fn sample(&mut self) -> &str {
        let (tally, since) =
            std::mem::replace(&mut self.current, (Tally::default(), Instant::now()));
        let (length, mut lines) = (since.elapsed(), String::new());
        let doors = Door::ALL.map(|door| {
            let Some(times) = tally.times(Metric::RequestTime, &[door.name()]) else {
                return [0.0, f64::NAN, f64::NAN];
            };
            lines += &log_line(door, length, times).unwrap_or_default();
            [
                times.len() as f64 / length.as_secs_f64(),
                micros(times, 0.5),
                micros(times, 0.99),
            ]
        });
        self.samples
            .drain(..(self.samples.len() + 1).saturating_sub(Self::SAMPLES));
        self.samples.push_back(Sample { doors, lines });
        self.taken += 1;
        if self.taken.is_multiple_of(30) {
            self.recent[1] = std::mem::take(&mut self.recent[0]);
        }
        &self.samples[self.samples.len() - 1].lines
    }

    /// Of the last 30 to 60 seconds.
    pub fn recent(&self) -> Tally {
        let mut recent = self.recent[0].clone();
        recent.add(&self.recent[1]);
        recent
    }

    pub fn percentiles(&self) -> Value {
        let doors = |tally: &Tally| {
            let door = |door: Door| {
                let times = tally
                    .times(Metric::RequestTime, &[door.name()])
                    .cloned()
                    .unwrap_or_else(new_latencies);
                let at = [
                    ("p50", 0.5),
                    ("p90", 0.9),
                    ("p99", 0.99),
                    ("p999", 0.999),
                    ("max", 1.0),
                ]
                .map(|(name, share)| (name, micros(&times, share)));
                (
                    door.name(),
                    json!({"count": times.len(), "latency_us": Value::from_iter(at)}),
                )
            };
            Value::from_iter(Door::ALL.map(door))
        };
        json!({"total": doors(&self.total), "recent": doors(&self.recent()), "shards": self.shards.iter().map(doors).collect::<Value>()})
    }
}

fn micros(times: &Latencies, share: f64) -> f64 {
    times.value_at_quantile(share) as f64 / 1e3
}

/// Its start is absolute, so that one file can hold the lines of many processes.
fn log_line(door: Door, length: Duration, times: &Latencies) -> Option<String> {
    let (start, mut bytes) = (
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .ok()?
            .saturating_sub(length),
        Vec::new(),
    );
    V2DeflateSerializer::new()
        .serialize(times, &mut bytes)
        .ok()?;
    let (start, length, max) = (
        start.as_secs_f64(),
        length.as_secs_f64(),
        times.max() as f64 / 1e6,
    );
    Some(format!(
        "Tag={},{start:.3},{length:.3},{max:.3},{}\n",
        door.name(),
        data_encoding::BASE64.encode(&bytes)
    ))
}
