//! This module shows each edge's load over time, as a chart and as rows of numbers.

use cdni_loadgen::report::chart::{Axis, Chart, Series};

use super::layout::{Edge, Pool};
use super::record::{Record, Visit, percent};
use super::scenario::Scenario;

pub fn chart(title: String, scenario: Scenario, record: &Record) -> Chart {
    let series = |edge: Edge| Series {
        name: edge.name(),
        colour: usize::from(edge.number - 1),
        dashed: edge.pool != Pool::First,
        points: (1..)
            .map(f64::from)
            .zip(record.loads(edge, &record.whole()))
            .collect(),
    };
    let mut series: Vec<_> = scenario.edges().map(series).collect();
    if scenario.has_partner() {
        series.last_mut().expect("the partner's cache").colour = GREY;
    }
    Chart {
        title,
        x: Axis {
            title: "readings",
            logarithmic: false,
            label: |value| format!("{value:.0}"),
        },
        y: Axis {
            title: "viewers sent, of the edge's capacity",
            logarithmic: false,
            label: |value| format!("{:.0}%", 100.0 * value),
        },
        series,
    }
}

pub fn csv(scenario: Scenario, record: &Record) -> String {
    let mut text = String::from("interval,served");
    let mut columns = Vec::new();
    for edge in scenario.edges() {
        text += &format!(",{}", edge.name());
        columns.push(record.loads(edge, &record.whole()));
    }
    for (interval, visits) in record.by_interval(&record.whole()).enumerate() {
        let served = percent(visits, Visit::is_served) / 100.0;
        text += &format!("\n{interval},{served:.3}");
        for loads in &columns {
            text += &format!(",{:.2}", loads[interval]);
        }
    }
    text + "\n"
}

const GREY: usize = 6;
