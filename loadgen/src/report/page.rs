//! This module shows one or several reports as a page that needs nothing else: no script, font or
//! image.

use super::chart::{Axis, Chart, Series, escape};
use super::text::{self, Table};
use super::{Interval, Latency, Report};

pub fn page(reports: &[Report]) -> String {
    let mut outcomes: Vec<_> = reports.iter().map(|report| &report.total).collect();
    let (title, lead, details) = match reports {
        [only] => {
            outcomes.extend(only.loads.iter().filter(|_| only.loads.len() > 1));
            let details = only
                .sweep
                .iter()
                .map(text::sweep_table)
                .chain([text::target_table(only), text::problem_table(only)]);
            (
                escape(&only.total.label),
                text::heading(only),
                details.map(|it| table(&it)).collect(),
            )
        }
        _ => (
            format!("{} runs compared", reports.len()),
            String::new(),
            String::new(),
        ),
    };
    let remark = |report: &Report, remark: String| {
        let about = if reports.len() > 1 {
            format!("{}: ", report.total.label)
        } else {
            String::new()
        };
        format!("<p class=\"remark\">{}</p>\n", escape(&(about + &remark)))
    };
    let remarks: String = reports
        .iter()
        .flat_map(|report| {
            text::remarks(report)
                .into_iter()
                .map(move |it| remark(report, it))
        })
        .collect();
    let charts = charts(reports)
        .into_iter()
        .filter(|chart| chart.series.iter().any(|series| !series.points.is_empty()));
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>cdni-loadgen: {title}</title>\n<link rel=\"icon\" href=\"data:,\">\n<style>{}</style>\n\
         <h1>{title}</h1>\n<p>{lead}</p>\n{remarks}{}<div class=\"grid\">\n{}{details}</div>\n</html>\n",
        include_str!("page.css"),
        table(&text::outcome_table(&outcomes)),
        charts
            .map(|chart| format!("<section>{}</section>\n", chart.to_svg()))
            .collect::<String>(),
    )
}

/// A chart draws each of its lines once for every report.
struct Line<'a> {
    /// The legend shows this beside the report's label, or in its place if there is one report.
    name: &'a str,
    dashed: bool,
    points: &'a dyn Fn(&Report) -> Vec<Point>,
}

type Point = (f64, f64);

fn charts(reports: &[Report]) -> [Chart; 4] {
    let chart = |title: &str, x, y, lines: &[Line<'_>]| {
        let series = reports.iter().enumerate().flat_map(|(colour, report)| {
            lines.iter().map(move |line| {
                let label = &report.total.label;
                let name = match (reports.len(), line.name) {
                    (_, "") => label.clone(),
                    (1, _) => line.name.into(),
                    _ => format!("{}: {label}", line.name),
                };
                Series {
                    name,
                    colour,
                    dashed: line.dashed,
                    points: (line.points)(report),
                }
            })
        });
        Chart {
            title: title.into(),
            x,
            y,
            series: series.filter(|series| !series.points.is_empty()).collect(),
        }
    };
    let over_time = |report: &Report, value: fn(&Interval) -> f64| {
        report
            .intervals
            .iter()
            .map(|interval| (interval.start_s + interval.length_s, value(interval)))
            .collect()
    };
    let errors = |report: &Report| match report.total.wrong + report.total.lost {
        0 => Vec::new(),
        _ => over_time(report, |it| (it.wrong + it.lost) as f64 / it.length_s),
    };
    let by_rate = |report: &Report, value: fn(&Latency) -> f64| {
        report
            .sweep
            .iter()
            .flat_map(|sweep| &sweep.steps)
            .map(|step| (step.rate, value(&step.latency_us)))
            .collect()
    };
    // One request in x is slower, so each further nine gets the same room.
    let by_percentile = |report: &Report| {
        report
            .percentiles
            .iter()
            .map(|&(percent, time)| (100.0 / (100.0 - percent), time))
            .collect()
    };
    let percentile = Axis {
        title: "percentile",
        logarithmic: true,
        label: |one_in| format!("{}%", (1e12 - 1e12 / one_in).round() / 1e10),
    };
    const TIME: Axis = Axis {
        title: "seconds",
        logarithmic: false,
        label: |seconds| ((seconds * 1e3).round() / 1e3).to_string(),
    };
    [
        chart(
            "Latency against rate",
            Axis::RATE,
            Axis::LATENCY,
            &[
                Line {
                    name: "p99",
                    dashed: false,
                    points: &|report| by_rate(report, |latency| latency.p99),
                },
                Line {
                    name: "p50",
                    dashed: true,
                    points: &|report| by_rate(report, |latency| latency.p50),
                },
            ],
        ),
        chart(
            "Latency by percentile",
            percentile,
            Axis::LATENCY,
            &[Line {
                name: "",
                dashed: false,
                points: &by_percentile,
            }],
        ),
        chart(
            "Latency over time",
            TIME,
            Axis::LATENCY,
            &[
                Line {
                    name: "p99",
                    dashed: false,
                    points: &|report| over_time(report, |it| it.latency_us.p99),
                },
                Line {
                    name: "p50",
                    dashed: true,
                    points: &|report| over_time(report, |it| it.latency_us.p50),
                },
            ],
        ),
        chart(
            "Rate over time",
            TIME,
            Axis::RATE,
            &[
                Line {
                    name: "ok",
                    dashed: false,
                    points: &|report| over_time(report, |it| it.ok as f64 / it.length_s),
                },
                Line {
                    name: "wrong or lost",
                    dashed: true,
                    points: &errors,
                },
            ],
        ),
    ]
}

fn table(table: &Table) -> String {
    let [header, _, ..] = &table[..] else {
        return String::new();
    };
    let row = |cells: &[String], tag| {
        format!(
            "<tr>{}</tr>\n",
            cells
                .iter()
                .map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)))
                .collect::<String>()
        )
    };
    format!(
        "<section><table>\n{}{}</table></section>\n",
        row(header, "th"),
        table[1..]
            .iter()
            .map(|cells| row(cells, "td"))
            .collect::<String>()
    )
}
