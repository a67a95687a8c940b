//! The shards' figures, summed: since the start, and second by second for the last minutes.

use std::collections::VecDeque;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use hdrhistogram::serialization::{Serializer, V2DeflateSerializer};
use serde_json::{Value, json};

use super::metrics::Metric;
use super::{Door, Latencies, Tally, new_latencies};

/// The sums of what the shards have reported.
pub struct Figures {
    /// The counters and latencies of all shards since the start.
    pub total: Tally,
    /// The last [`Self::SAMPLES`] samples, oldest first.
    pub samples: VecDeque<Sample>,
    /// Each shard's latest gauges, and its latencies since the start.
    shards: Vec<Tally>,
    /// The latencies since the last sample.
    interval: Tally,
    interval_start: Instant,
    /// The latencies of the half minute that is running.
    this_window: Tally,
    /// The latencies of the half minute before.
    last_window: Tally,
    samples_taken: usize,
}

/// The traffic of one interval, which lasts about a second.
pub struct Sample {
    doors: [DoorSample; Door::ALL.len()],
    /// The interval's latencies, as lines of an HdrHistogram interval log.
    pub lines: String,
}

impl Sample {
    pub fn door(&self, door: Door) -> &DoorSample {
        &self.doors[door as usize]
    }
}

/// The traffic of one door in one interval. The percentiles are NaN if it had no request.
pub struct DoorSample {
    pub requests_per_second: f64,
    pub p50_micros: f64,
    pub p99_micros: f64,
}

impl DoorSample {
    const IDLE: Self = Self {
        requests_per_second: 0.0,
        p50_micros: f64::NAN,
        p99_micros: f64::NAN,
    };
}

impl Default for Figures {
    fn default() -> Self {
        // Every door has its histogram in `/metrics` before its first request.
        let mut total = Tally::default();
        for door in Door::ALL {
            total.time(Metric::RequestTime, &[door.name()], &new_latencies());
        }
        Self {
            total,
            samples: VecDeque::new(),
            shards: Vec::new(),
            interval: Tally::default(),
            interval_start: Instant::now(),
            this_window: Tally::default(),
            last_window: Tally::default(),
            samples_taken: 0,
        }
    }
}

impl Figures {
    /// How many samples are kept.
    pub const SAMPLES: usize = 300;
    const SAMPLES_PER_WINDOW: usize = 30;

    /// Adds what a shard has counted since its last report.
    pub fn add(&mut self, shard: usize, mut tally: Tally) {
        if self.shards.len() <= shard {
            self.shards.resize_with(shard + 1, Tally::default);
        }
        // A gauge replaces the shard's last value, and is not summed over time.
        self.shards[shard].numbers = tally
            .numbers
            .extract_if(.., |(metric, _), _| metric.is_gauge())
            .collect();
        self.total.add(&tally);
        tally.numbers.clear();
        self.shards[shard].add(&tally);
        self.interval.add(&tally);
        self.this_window.add(&tally);
    }

    /// Returns the totals, with the sums of the shards' gauges.
    pub fn now(&self) -> Tally {
        let mut all = self.total.clone();
        for shard in &self.shards {
            all.add(&Tally {
                numbers: shard.numbers.clone(),
                ..Tally::default()
            });
        }
        all
    }

    /// Ends an interval, and returns its lines for the latency log.
    pub fn sample(&mut self) -> &str {
        let tally = std::mem::take(&mut self.interval);
        let length = std::mem::replace(&mut self.interval_start, Instant::now()).elapsed();
        let mut sample = Sample {
            doors: [DoorSample::IDLE; _],
            lines: String::new(),
        };
        for door in Door::ALL {
            if let Some(latencies) = tally.times(Metric::RequestTime, &[door.name()]) {
                sample.lines += &log_line(door, length, latencies).unwrap_or_default();
                sample.doors[door as usize] = DoorSample {
                    requests_per_second: latencies.len() as f64 / length.as_secs_f64(),
                    p50_micros: micros(latencies, 0.5),
                    p99_micros: micros(latencies, 0.99),
                };
            }
        }
        if self.samples.len() == Self::SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(sample);
        self.samples_taken += 1;
        if self.samples_taken.is_multiple_of(Self::SAMPLES_PER_WINDOW) {
            self.last_window = std::mem::take(&mut self.this_window);
        }
        &self.samples[self.samples.len() - 1].lines
    }

    /// Returns the latencies of the last 30 to 60 seconds.
    pub fn recent(&self) -> Tally {
        let mut recent = self.this_window.clone();
        recent.add(&self.last_window);
        recent
    }

    /// Returns each door's percentiles: since the start, of late, and for each shard.
    pub fn percentiles(&self) -> Value {
        json!({
            "total": door_percentiles(&self.total),
            "recent": door_percentiles(&self.recent()),
            "shards": self.shards.iter().map(door_percentiles).collect::<Value>(),
        })
    }
}

fn door_percentiles(tally: &Tally) -> Value {
    let empty = new_latencies();
    let mut doors = json!({});
    for door in Door::ALL {
        let latencies = tally
            .times(Metric::RequestTime, &[door.name()])
            .unwrap_or(&empty);
        doors[door.name()] = json!({
            "count": latencies.len(),
            "latency_us": {
                "p50": micros(latencies, 0.5),
                "p90": micros(latencies, 0.9),
                "p99": micros(latencies, 0.99),
                "p999": micros(latencies, 0.999),
                "max": micros(latencies, 1.0),
            },
        });
    }
    doors
}

fn micros(latencies: &Latencies, quantile: f64) -> f64 {
    latencies.value_at_quantile(quantile) as f64 / 1e3
}

/// Returns the log line of an interval that ends now. The line's start time is absolute, so that
/// one file can hold the lines of many processes.
fn log_line(door: Door, length: Duration, latencies: &Latencies) -> Option<String> {
    let mut bytes = Vec::new();
    V2DeflateSerializer::new()
        .serialize(latencies, &mut bytes)
        .ok()?;
    let histogram = data_encoding::BASE64.encode(&bytes);
    let end = SystemTime::now().duration_since(UNIX_EPOCH).ok()?;
    let start = end.saturating_sub(length).as_secs_f64();
    let length = length.as_secs_f64();
    let max_millis = latencies.max() as f64 / 1e6;
    let tag = door.name();
    Some(format!(
        "Tag={tag},{start:.3},{length:.3},{max_millis:.3},{histogram}\n"
    ))
}
