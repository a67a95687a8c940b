//! The `compare` command sets several runs side by side, in one table and on one page.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use crate::report::{self, Interval, Report};
use crate::tally::Tally;

pub fn run(files: &[PathBuf], html: Option<&Path>) -> anyhow::Result<()> {
    let mut reports = Vec::new();
    for file in files {
        let text = cdni_io::text::read(file)?;
        let read = if text.trim_start().starts_with('{') {
            serde_json::from_str(&text).map_err(Into::into)
        } else {
            read_log(&text)
        };
        reports.push(read.with_context(|| {
            format!(
                "{} is neither a JSON report nor an interval log",
                file.display()
            )
        })?);
    }
    let labels: Vec<_> = reports
        .iter()
        .map(|report: &Report| report.total.label.clone())
        .collect();
    for (report, file) in reports.iter_mut().zip(files) {
        let label = &mut report.total.label;
        if label.is_empty() || labels.iter().filter(|other| *other == label).count() > 1 {
            *label = file.display().to_string();
        }
    }
    if let Some(html) = html {
        std::fs::write(html, report::page(&reports))
            .with_context(|| format!("cannot write {}", html.display()))?;
    }
    let _ = write!(std::io::stdout(), "{}", report::comparison(&reports));
    Ok(())
}

/// Reads an interval log. A log has only latencies, in nanoseconds, so every request in it counts
/// as right.
fn read_log(text: &str) -> anyhow::Result<Report> {
    let mut report = Report::default();
    let mut total = Tally::default();
    let mut first = None;
    let mut length = Duration::ZERO;
    let text: String = text
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .flat_map(|line| [line, "\n"])
        .collect();
    for entry in IntervalLogIterator::new(text.as_bytes()) {
        let LogEntry::Interval(entry) = entry.map_err(|_| anyhow!("a line is malformed"))? else {
            continue;
        };
        let bytes = data_encoding::BASE64.decode(entry.encoded_histogram().as_bytes())?;
        let mut tally = Tally::default();
        tally
            .latency
            .add(Deserializer::new().deserialize::<u64, _>(&mut &bytes[..])?)?;
        tally.ok = tally.latency.len();
        let began = entry
            .start_timestamp()
            .saturating_sub(*first.get_or_insert(entry.start_timestamp()));
        length = length.max(began.saturating_add(entry.duration()));
        report
            .intervals
            .push(Interval::new(began, entry.duration(), &tally));
        total.add(&tally);
    }
    ensure!(first.is_some(), "it has no interval");
    report.set_totals(String::new(), &total, length);
    Ok(report)
}
