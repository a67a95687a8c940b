//! One run at one rate: start the workers, and add up what they report.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::Context;
use cdni_io::{Limits, Shard, Sockets};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::lane::{Lane, Times};
use crate::options::RunOptions;
use crate::report::{Generator, Interval, Outcome, Report};
use crate::schedule::Schedule;
use crate::tally::{self, Tally};
use crate::worker::{Sample, Worker};
use crate::workload::Workload;

pub struct Run<'a> {
    pub workloads: &'a [Arc<Workload>],
    pub options: &'a RunOptions,
    pub rate: Option<f64>,
    /// Set to end the run early.
    pub stop: &'a Arc<AtomicBool>,
}

impl Run<'_> {
    /// Shows `observe` each interval as it ends, with when it began.
    pub fn make(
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
            + SET_UP * u32::from(options.threads)
            + Duration::from_micros(50 * connections as u64);
        let measure_from = start + options.warm_up;
        let times = Times {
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

        let mut report = Report {
            rate: self.rate,
            ..Report::default()
        };
        let (mut totals, mut lateness) = (
            vec![Tally::default(); self.workloads.len()],
            tally::histogram(),
        );
        let (mut cpu_time, mut saturated) = (Duration::ZERO, Duration::ZERO);
        // Intervals that not every worker has reported yet, with how many have.
        let mut open = BTreeMap::<usize, (Tally, u16)>::new();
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
            let (sum, reported) = open.entry(sample.interval).or_default();
            for (total, tally) in totals.iter_mut().zip(&sample.tallies) {
                total.add(tally);
                sum.add(tally);
            }
            *reported += 1;
            if *reported == options.threads {
                close(sample.interval, sum, &mut report.intervals)?;
                open.remove(&sample.interval);
            }
            lateness += &sample.lateness;
            (cpu_time, saturated) = (cpu_time + sample.cpu_time, saturated + sample.saturated);
            if sample.failure.is_some() {
                report.failure = sample.failure;
                self.stop.store(true, Ordering::Relaxed);
            }
        }
        open.iter()
            .try_for_each(|(&index, (sum, _))| close(index, sum, &mut report.intervals))?;
        let measured = elapsed();
        shards.into_iter().for_each(Shard::join);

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
        totals.iter().for_each(|tally| all.add(tally));
        let names = || {
            self.workloads
                .iter()
                .map(|workload| workload.name())
                .collect::<Vec<_>>()
                .join(", ")
        };
        report.conclude(options.label.clone().unwrap_or_else(names), &all, measured);
        Ok(report)
    }

    fn start_worker(
        &self,
        thread: usize,
        times: Times,
        interval: Duration,
        samples: mpsc::Sender<Sample>,
    ) -> anyhow::Result<Shard> {
        let (options, threads) = (self.options, usize::from(self.options.threads));
        let mut seeds = SmallRng::seed_from_u64(options.seed ^ (thread as u64) << 48);
        let shares: f64 = self.workloads.iter().map(|workload| workload.share).sum();
        let (mut sockets, mut udp_channels, mut lanes) =
            (Sockets::default(), Vec::new(), Vec::new());
        for (index, workload) in self.workloads.iter().enumerate() {
            let count = ((workload.connections + thread) / threads).max(1);
            let channel = |at| {
                if !workload.protocol.is_udp() {
                    return Ok(None);
                }
                udp_channels.push((index, at));
                sockets
                    .connect_udp(workload.target)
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
            lanes.push(Lane::new(
                index,
                workload.clone(),
                channels,
                schedule,
                SmallRng::from_rng(&mut seeds),
                times,
            ));
        }
        // Lanes keep their own deadlines.
        let limits = Limits {
            idle: Duration::MAX,
            transfer: Duration::MAX,
            connections: usize::MAX,
            ..Limits::default()
        };
        // From the last CPU down, since a server on the same host most likely starts at the first.
        let cpus = cdni_io::process::cpus()?.len();
        let worker = Worker::new(lanes, udp_channels, interval, samples, self.stop.clone());
        Ok(Shard::start(
            cpus - 1 - thread % cpus,
            sockets,
            limits,
            move || worker,
        )?)
    }
}

/// For each thread to start, before the first request is due.
const SET_UP: Duration = Duration::from_millis(50);
