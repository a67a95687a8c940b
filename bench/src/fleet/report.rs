//! A report sets the contenders' figures for one door side by side, with their goals.

use super::contender::Contender;
use super::options::{Options, flag_value};
use super::record::Record;
use super::scenario::Scenario;
use super::score::{self, Figure, Goal, Unit};
use crate::document;

pub struct Report {
    contenders: Vec<Contender>,
    rows: Vec<Vec<String>>,
}

impl Report {
    pub fn new(contenders: &[Contender]) -> Self {
        Self {
            contenders: contenders.to_vec(),
            rows: Vec::new(),
        }
    }

    /// Adds a scenario's rows, and returns them as a table. There is one record for each contender.
    pub fn add(&mut self, scenario: Scenario, records: &[Record], options: &Options) -> String {
        let first_row = self.rows.len();
        let plain = self
            .contenders
            .iter()
            .position(|&it| it == Contender::Plain);
        let plain = plain.map(|place| &records[place]);
        let mut columns = Vec::new();
        for record in records {
            let mut figures = score::score(scenario, record, plain, options);
            figures.push(score::late(record));
            columns.push(figures);
        }
        let mut heading = vec![String::new(); records.len() + 2];
        heading[0] = format!("**{}**", scenario.title());
        self.rows.push(heading);
        for (place, figure) in columns[0].iter().enumerate() {
            let mut row = vec![figure.title.clone(), goal(figure)];
            row.extend(columns.iter().map(|figures| cell(&figures[place])));
            self.rows.push(row);
        }
        self.table(&self.rows[first_row..])
    }

    pub fn to_markdown(&self, options: &Options) -> String {
        format!("{}\n\n{}", settings(options), self.table(&self.rows))
    }

    fn table(&self, rows: &[Vec<String>]) -> String {
        let mut header = vec!["scenario, and what is measured", "goal"];
        header.extend(self.contenders.iter().map(|contender| contender.title()));
        document::markdown_table(&header, rows)
    }
}

/// Returns the flags that the figures depend on, as a sentence.
pub fn settings(options: &Options) -> String {
    let mut flags = format!(
        "--reading {} --interval {} --capacity {} --target {} --min-up {} --ttl {} --resolvers {} --seed {}",
        flag_value(options.reading),
        humantime::format_duration(options.interval),
        options.capacity,
        options.target,
        options.min_up,
        options.ttl,
        options.resolvers,
        options.seed,
    );
    if let Some(hash) = &options.dns_hash {
        flags += &format!(" --dns-hash {hash}");
    }
    format!("Taken with `{flags}`.")
}

fn goal(figure: &Figure) -> String {
    let suffix = suffix(figure.unit);
    match figure.goal {
        Some(Goal::AtLeast(least)) => format!("≥ {least}{suffix}"),
        Some(Goal::AtMost(most)) => format!("≤ {most}{suffix}"),
        None => String::new(),
    }
}

fn cell(figure: &Figure) -> String {
    let value = match figure.unit {
        _ if figure.value.is_nan() => "not measured".into(),
        _ if figure.value.is_infinite() => "never".into(),
        Unit::Count => format!("{:.0}", figure.value),
        // A tiny negative value would be shown as -0.00.
        unit if figure.value.abs() < 0.005 => format!("0.00{}", suffix(unit)),
        unit => format!("{:.2}{}", figure.value, suffix(unit)),
    };
    match figure.is_met() {
        Some(true) => format!("{value}, met"),
        Some(false) => format!("{value}, MISSED"),
        None => value,
    }
}

fn suffix(unit: Unit) -> &'static str {
    match unit {
        Unit::Count | Unit::Number => "",
        Unit::Percent => "%",
        Unit::Times => " ×",
    }
}
