//! A run at one rate starts the workers, and adds up what they report.

use std::collections::BTreeMap;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::Context;
use cdni_io::{Limits, Shard, Sockets};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::options::RunOptions;
use crate::report::{Generator, Interval, Outcome, Report};
use crate::requester::{ChannelId, Requester, RunTimes};
use crate::schedule::Schedule;
use crate::tally::{self, Tally};
use crate::worker::{Sample, Worker};
use crate::workload::Workload;

pub struct Run<'a> {
    pub workloads: &'a [Arc<Workload>],
    pub options: &'a RunOptions,
    pub rate: Option<f64>,
    /// Setting this flag ends the run early.
    pub stop: &'a Arc<AtomicBool>,
}

#[derive(Default)]
struct OpenInterval {
    sum: Tally,
    workers_reported: u16,
}

impl Run<'_> {
    /// Makes the run. As each interval ends, `observe` is called with its start and its figures.
    pub fn execute(
        &self,
        mut observe: impl FnMut(Instant, &Interval, &Tally) -> anyhow::Result<()>,
    ) -> anyhow::Result<Report> {
        let options = self.options;
        let connections: usize = self
            .workloads
            .iter()
            .map(|workload| workload.connections)
            .sum();
        let start = Instant::now()
            + THREAD_START_TIME * u32::from(options.threads)
            + Duration::from_micros(50 * connections as u64);
        let measure_from = start + options.warm_up;
        let times = RunTimes {
            start,
            measure_from,
            end: measure_from + options.duration,
            timeout: options.timeout,
        };
        let length = Duration::from_millis(match options.duration.as_secs() {
            0..5 => 100,
            5..20 => 250,
            _ => 1000,
        });
        let (sender, samples) = mpsc::channel();
        let shards = (0..options.threads.into())
            .map(|thread| self.start_worker(thread, times, length, sender.clone()));
        let shards = shards.collect::<anyhow::Result<Vec<_>>>()?;
        drop(sender);
        if let Some(cause) = shards.iter().find_map(Shard::fallback_cause) {
            // A sweep makes many runs.
            static NOTICE: Once = Once::new();
            NOTICE.call_once(|| {
                eprintln!("note: this runs on epoll, which sends less on a core: {cause}")
            });
        }

        let mut report = Report {
            rate: self.rate,
            ..Report::default()
        };
        let mut totals = vec![Tally::default(); self.workloads.len()];
        let mut lateness = tally::histogram();
        let mut cpu_time = Duration::ZERO;
        let mut saturated = Duration::ZERO;
        // Not every worker has reported these intervals yet.
        let mut open = BTreeMap::<usize, OpenInterval>::new();
        let elapsed = || {
            Instant::now()
                .min(times.end)
                .saturating_duration_since(measure_from)
        };
        let mut close = |index: usize, sum: &Tally, intervals: &mut Vec<Interval>| {
            let began = length * index as u32;
            let lasted = length
                .min(elapsed().saturating_sub(began))
                .max(Duration::from_millis(1));
            intervals.push(Interval::new(began, lasted, sum));
            observe(measure_from + began, &intervals[intervals.len() - 1], sum)
        };
        for sample in samples {
            let OpenInterval {
                sum,
                workers_reported,
            } = open.entry(sample.interval).or_default();
            for (total, tally) in totals.iter_mut().zip(&sample.tallies) {
                total.add(tally);
                sum.add(tally);
            }
            *workers_reported += 1;
            if *workers_reported == options.threads {
                close(sample.interval, sum, &mut report.intervals)?;
                open.remove(&sample.interval);
            }
            lateness += &sample.lateness;
            cpu_time += sample.cpu_time;
            saturated += sample.saturated;
            if sample.failure.is_some() {
                report.failure = sample.failure;
                self.stop.store(true, Ordering::Relaxed);
            }
        }
        for (&index, interval) in &open {
            close(index, &interval.sum, &mut report.intervals)?;
        }
        let measured = elapsed();
        for shard in shards {
            shard.join();
        }

        report.interrupted = report.failure.is_none() && measured < options.duration;
        report.generator = Some(Generator::new(
            &lateness,
            cpu_time,
            saturated / options.threads.into(),
            measured,
            self.rate.is_some(),
        ));
        report.loads = self
            .workloads
            .iter()
            .zip(&totals)
            .map(|(load, tally)| Outcome::new(load.name(), tally, measured))
            .collect();
        let mut all = Tally::default();
        for tally in &totals {
            all.add(tally);
        }
        let names = || {
            self.workloads
                .iter()
                .map(|workload| workload.name())
                .collect::<Vec<_>>()
                .join(", ")
        };
        report.set_totals(options.label.clone().unwrap_or_else(names), &all, measured);
        Ok(report)
    }

    fn start_worker(
        &self,
        thread: usize,
        times: RunTimes,
        interval: Duration,
        samples: mpsc::Sender<Sample>,
    ) -> anyhow::Result<Shard> {
        let options = self.options;
        let threads = usize::from(self.options.threads);
        let mut seeds = SmallRng::seed_from_u64(options.seed ^ (thread as u64) << 48);
        let shares: f64 = self.workloads.iter().map(|workload| workload.share).sum();
        let mut sockets = Sockets::default();
        let mut udp_channels = Vec::new();
        let mut requesters = Vec::new();
        for (index, workload) in self.workloads.iter().enumerate() {
            let count = ((workload.connections + thread) / threads).max(1);
            let channel = |at| {
                if !workload.protocol.is_udp() {
                    return Ok(None);
                }
                udp_channels.push(ChannelId {
                    requester: index,
                    channel: at,
                });
                let source = workload.sources.iter().cycle().nth(at * threads + thread);
                sockets
                    .connect_udp_from(source.copied(), workload.target)
                    .map(Some)
                    .with_context(|| workload.name())
            };
            let channels = (0..count).map(channel).collect::<anyhow::Result<_>>()?;
            let phase = (thread as f64 + (index as f64 + 0.5) / self.workloads.len() as f64)
                / threads as f64;
            let schedule = self.rate.map(|rate| {
                Schedule::new(
                    times.start,
                    rate * workload.share / shares / threads as f64,
                    options.arrivals,
                    phase,
                    seeds.random(),
                )
            });
            requesters.push(Requester::new(
                index,
                workload.clone(),
                channels,
                schedule,
                SmallRng::from_rng(&mut seeds),
                times,
            ));
        }
        // Requesters keep their own deadlines.
        let limits = Limits {
            idle: Duration::MAX,
            transfer: Duration::MAX,
            connections: usize::MAX,
            ..Limits::default()
        };
        // Workers take CPUs from the last down, since a server on the same host most likely starts
        // at the first.
        let cpus = cdni_io::process::cpus()?.len();
        let worker = Worker::new(
            requesters,
            udp_channels,
            interval,
            samples,
            self.stop.clone(),
        );
        Ok(Shard::start_on(
            options.io.driver(),
            cpus - 1 - thread % cpus,
            sockets,
            limits,
            move || worker,
        )?)
    }
}

/// Each thread is given this long to start before the first request is due.
const THREAD_START_TIME: Duration = Duration::from_millis(50);
