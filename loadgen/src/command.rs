//! This module carries out a command line, writes the reports and chooses the exit status.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Instant, SystemTime};

use anyhow::{Context, bail, ensure};
use clap::{CommandFactory, Parser};
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::IntervalLogWriterBuilder;
use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::options::{Cli, Command, Load, RunOptions, read_scenario};
use crate::report::{self, Interval, Report, Sweep};
use crate::run::Run;
use crate::tally::Tally;
use crate::workload::Workload;

pub fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Http(single) => run_loads(vec![Load::Http(single.load)], &single.run),
        Command::Dns(single) => run_loads(vec![Load::Dns(single.load)], &single.run),
        Command::Ri(single) => run_loads(vec![Load::Ri(single.load)], &single.run),
        Command::Scenario { file, run } => {
            read_scenario(&file).and_then(|loads| run_loads(loads, &run))
        }
        Command::Manual { folder } => cdni_io::manual::write(Cli::command(), &folder)
            .map(|()| Vec::new())
            .map_err(Into::into),
        Command::Compare { files, html } => {
            crate::compare::run(&files, html.as_deref()).map(|()| Vec::new())
        }
    };
    match result {
        Ok(missed_bounds) if missed_bounds.is_empty() => ExitCode::SUCCESS,
        Ok(missed_bounds) => {
            let _ = writeln!(std::io::stderr(), "failed: {}", missed_bounds.join("; "));
            ExitCode::from(1)
        }
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {error:#}");
            ExitCode::from(2)
        }
    }
}

/// Sends the loads and writes the reports. Returns the bounds that were not kept.
fn run_loads(loads: Vec<Load>, options: &RunOptions) -> anyhow::Result<Vec<String>> {
    let workloads = loads
        .into_iter()
        .map(|load| Workload::new(load).map(Arc::new))
        .collect::<anyhow::Result<Vec<_>>>()?;
    let connections: usize = workloads.iter().map(|workload| workload.connections).sum();
    let files = cdni_io::process::raise_limits();
    ensure!(
        connections as u64 + 64 < files,
        "{connections} connections need a limit on open files above {files}; see ulimit -n"
    );
    // The files are created before the run, so that a wrong path does not cost its results.
    let json = create(options.json.as_deref())?;
    let html = create(options.html.as_deref())?;
    let mut hlog = create(options.hlog.as_deref())?;
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())?;
    }

    let report = measure(&workloads, options, &stop, hlog.as_mut())?;
    if let Some(mut file) = json {
        serde_json::to_writer_pretty(&mut file, &report)?;
        writeln!(file)
            .and_then(|()| file.flush())
            .context("cannot write the JSON report")?;
    }
    if let Some(mut file) = html {
        let page = report::page(std::slice::from_ref(&report));
        file.write_all(page.as_bytes())
            .and_then(|()| file.flush())
            .context("cannot write the page")?;
    }
    if let Some(file) = &mut hlog {
        file.flush().context("cannot write the interval log")?;
    }
    if let Some(failure) = report.failure {
        bail!(failure);
    }
    let _ = write!(std::io::stdout(), "{}", report::summary(&report));
    Ok(missed_bounds(&report, options))
}

fn measure(
    workloads: &[Arc<Workload>],
    options: &RunOptions,
    stop: &Arc<AtomicBool>,
    hlog: Option<&mut BufWriter<File>>,
) -> anyhow::Result<Report> {
    let began = Instant::now();
    let clock = SystemTime::now();
    let mut serializer = V2DeflateSerializer::new();
    let mut header = IntervalLogWriterBuilder::new();
    header
        .add_comment("[Histogram log format version 1.3]")
        .with_start_time(clock)
        .with_base_time(clock)
        .with_max_value_divisor(1e6);
    let mut log = hlog
        .map(|file| header.begin_log_with(file, &mut serializer))
        .transpose()?;

    let mut run_at = |rate| {
        // The bar is drawn only on a terminal.
        let bar = ProgressBar::new(options.duration.as_millis() as u64)
            .with_style(ProgressStyle::with_template("{bar:24} {msg}")?);
        bar.set_message("warming up");
        let mut errors = 0;
        let report = Run {
            workloads,
            options,
            rate,
            stop,
        }
        .execute(|at, interval: &Interval, tally: &Tally| {
            errors += interval.wrong + interval.lost;
            bar.set_position(((interval.start_s + interval.length_s) * 1e3) as u64);
            bar.set_message(report::progress(interval, errors));
            if let Some(log) = &mut log {
                let length = std::time::Duration::from_secs_f64(interval.length_s);
                log.write_histogram(&tally.latency, at - began, length, None)
                    .context("cannot write the interval log")?;
            }
            Ok(())
        });
        bar.finish_and_clear();
        report
    };
    let (Some(rates), Some(bound)) = (&options.sweep, options.max_p99) else {
        return run_at(options.rate);
    };

    let mut sweep = Sweep::new(bound);
    let mut shown = None;
    for &rate in &rates.rising {
        let report = run_at(Some(rate))?;
        let kept = sweep.add(&report);
        let overloaded = report.total.lost > 0;
        // The report's own figures are those of the highest rate that held, or else of the first.
        if kept || shown.is_none() || report.failure.is_some() {
            shown = Some(report);
        }
        // One slow step may be noise; loss means that more would only hurt the server.
        if overloaded || stop.load(Ordering::Relaxed) {
            break;
        }
    }
    Ok(Report {
        sweep: Some(sweep),
        ..shown.context("no rate to run")?
    })
}

fn missed_bounds(report: &Report, options: &RunOptions) -> Vec<String> {
    let p99 = report.total.latency_us.p99;
    let errors = report.total.wrong + report.total.lost;
    let slow = match (&report.sweep, options.max_p99) {
        (Some(sweep), _) => sweep
            .highest_rate
            .is_none()
            .then(|| "no rate kept the bound".into()),
        (None, bound) => bound
            .filter(|bound| p99 > bound.as_secs_f64() * 1e6)
            .map(|bound| format!("p99 is {}, above {bound:?}", report::time(p99))),
    };
    let faulty = options
        .max_errors
        .filter(|&most| errors > most)
        .map(|most| format!("{errors} requests were wrong or lost, more than {most}"));
    slow.into_iter().chain(faulty).collect()
}

fn create(path: Option<&Path>) -> anyhow::Result<Option<BufWriter<File>>> {
    path.map(|path| {
        File::create(path)
            .map(BufWriter::new)
            .with_context(|| format!("cannot write {}", path.display()))
    })
    .transpose()
}
