//! This module shows reports as text, and makes the tables and remarks that the page shows too.

use super::{Interval, Latency, Outcome, Report, Sweep};

/// A table is its header row, then the other rows.
pub(super) type Table = Vec<Vec<String>>;

pub fn summary(report: &Report) -> String {
    let mut outcomes = vec![&report.total];
    outcomes.extend(report.loads.iter().filter(|_| report.loads.len() > 1));
    let tables = report.sweep.iter().map(sweep_table).chain([
        outcome_table(&outcomes),
        target_table(report),
        problem_table(report),
    ]);
    let tables = tables
        .filter(|table| table.len() > 1)
        .map(|table| align(&table));
    let remarks = remarks(report).into_iter().map(|remark| remark + "\n");
    [heading(report) + "\n"]
        .into_iter()
        .chain(tables)
        .chain(remarks)
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn comparison(reports: &[Report]) -> String {
    let remarks = reports.iter().flat_map(|report| {
        remarks(report)
            .into_iter()
            .map(|remark| format!("{}: {remark}\n", printable(&report.total.label)))
    });
    align(&outcome_table(
        &reports
            .iter()
            .map(|report| &report.total)
            .collect::<Vec<_>>(),
    )) + &remarks.collect::<String>()
}

pub fn progress(interval: &Interval, errors: u64) -> String {
    let Latency { p50, p99, .. } = interval.latency_us;
    format!(
        "{}/s  p50 {}  p99 {}  {errors} wrong or lost",
        count(interval.ok as f64 / interval.length_s),
        time(p50),
        time(p99)
    )
}

/// Formats a time that is given in microseconds, to three digits.
pub fn time(microseconds: f64) -> String {
    let (value, unit) = match microseconds {
        ..999.5 => (microseconds, "µs"),
        ..999_500.0 => (microseconds / 1e3, "ms"),
        _ => (microseconds / 1e6, "s"),
    };
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {unit}")
}

/// Formats a number as a whole one, with commas.
pub fn count(number: f64) -> String {
    let digits = format!("{number:.0}");
    let groups: Vec<_> = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    groups.join(",")
}

pub(super) fn heading(report: &Report) -> String {
    let pace = report
        .rate
        .map_or("as fast as answers came".into(), |rate| {
            format!("at {} a second", count(rate))
        });
    format!(
        "{} requests in {:.1} s, {pace}",
        count(report.total.sent as f64),
        report.duration_s
    )
}

/// Returns what a reader must know before trusting the figures.
pub(super) fn remarks(report: &Report) -> Vec<String> {
    let sweep = report.sweep.as_ref().map(|sweep| match sweep.highest_rate {
        Some(rate) => format!(
            "The highest rate with p99 within {} and nothing lost is {} a second.",
            time(sweep.max_p99_us),
            count(rate)
        ),
        None => format!(
            "No rate kept p99 within {} with nothing lost.",
            time(sweep.max_p99_us)
        ),
    });
    let behind = report.generator.as_ref().filter(|generator| generator.behind).map(|_| match report.rate {
        Some(_) => "The generator itself fell behind, and the latencies include that. Add --threads, or give it a CPU of its own.".into(),
        None => "The generator's CPU was the limit, so the server may sustain more. Add --threads.".into(),
    });
    let lost = (report.total.lost > 0)
        .then(|| "A lost request counts with the timeout as its latency.".into());
    let interrupted = report
        .interrupted
        .then(|| "The run was interrupted.".into());
    [report.failure.clone(), sweep, behind, lost, interrupted]
        .into_iter()
        .flatten()
        .collect()
}

pub(super) fn outcome_table(outcomes: &[&Outcome]) -> Table {
    let row = |outcome: &&Outcome| {
        let counts = [
            outcome.ok_per_s,
            outcome.ok as f64,
            outcome.wrong as f64,
            outcome.lost as f64,
        ]
        .map(count);
        [printable(&outcome.label)]
            .into_iter()
            .chain(counts)
            .chain(outcome.latency_us.values().map(time))
            .collect()
    };
    table(
        &[&["run", "ok/s", "ok", "wrong", "lost"][..], &Latency::NAMES].concat(),
        outcomes.iter().map(row),
    )
}

pub(super) fn sweep_table(sweep: &Sweep) -> Table {
    let rows = sweep.steps.iter().map(|step| {
        let verdict = [
            if step.kept { "kept" } else { "missed" },
            if step.generator_behind {
                " (generator behind)"
            } else {
                ""
            },
        ]
        .concat();
        let counts = [step.rate, step.wrong as f64, step.lost as f64].map(count);
        counts
            .into_iter()
            .chain(step.latency_us.values().map(time))
            .chain([verdict])
            .collect()
    });
    table(
        &[&["rate", "wrong", "lost"][..], &Latency::NAMES, &["bound"]].concat(),
        rows,
    )
}

pub(super) fn target_table(report: &Report) -> Table {
    let mut targets: Vec<_> = report
        .total
        .targets
        .iter()
        .map(|(target, &answers)| (printable(target), answers))
        .collect();
    targets.sort_by_key(|&(_, answers)| std::cmp::Reverse(answers));
    if targets.len() > MAX_TARGETS + 1 {
        let rest = targets.split_off(MAX_TARGETS);
        targets.push((
            format!("{} more", rest.len()),
            rest.iter().map(|(_, answers)| answers).sum(),
        ));
    }
    let share = |answers: u64| format!("{:.1}%", 100.0 * answers as f64 / report.total.ok as f64);
    table(
        &["target", "answers", "share"],
        targets
            .into_iter()
            .map(|(target, answers)| vec![target, count(answers as f64), share(answers)]),
    )
}

pub(super) fn problem_table(report: &Report) -> Table {
    table(
        &["problem", "requests"],
        report
            .total
            .problems
            .iter()
            .map(|(problem, &requests)| vec![printable(problem), count(requests as f64)]),
    )
}

fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Table {
    [header.iter().map(|&name| name.into()).collect()]
        .into_iter()
        .chain(rows)
        .collect()
}

fn align(table: &Table) -> String {
    let width = |column: usize| {
        table
            .iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let cell = |(column, text): (usize, &String)| match (column, width(column)) {
        (0, width) => format!("{text:<width$}"),
        (_, width) => format!("  {text:>width$}"),
    };
    table
        .iter()
        .map(|row| row.iter().enumerate().map(cell).collect::<String>() + "\n")
        .collect()
}

/// Replaces control characters, because text from a server or a file must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// A table lists about this many targets. The JSON report has them all.
const MAX_TARGETS: usize = 10;
