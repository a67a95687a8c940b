//! These functions make the table rows that set one figure beside another.

use cdni_loadgen::report::{count, time};

pub(super) fn ratio(figure: f64, baseline: f64) -> String {
    format!("{:.2} ×", figure / baseline)
}

pub(super) fn count_row(title: &str, figure: f64, baseline: f64) -> Vec<String> {
    let ratio = ratio(figure, baseline);
    vec![title.into(), count(figure), count(baseline), ratio]
}

pub(super) fn time_row(title: &str, figure: f64, baseline: f64) -> Vec<String> {
    let ratio = ratio(figure, baseline);
    vec![title.into(), time(figure), time(baseline), ratio]
}

/// A comparison is a row of a table in which each row has a baseline of its own.
pub(super) struct Comparison<'a> {
    pub measure: &'a str,
    pub case: &'a str,
    pub baseline: &'a str,
}

impl<'a> Comparison<'a> {
    pub const HEADER: [&'static str; 6] = [
        "what is measured",
        "case",
        "result of the case",
        "baseline",
        "result of the baseline",
        "case ÷ baseline",
    ];

    pub fn of_efficiency(case: &'a str, baseline: &'a str) -> Self {
        Self {
            measure: "requests per CPU-second",
            case,
            baseline,
        }
    }

    /// Returns the row for the case's result and the baseline's, each written by `format`.
    pub fn row(&self, results: [f64; 2], format: fn(f64) -> String) -> Vec<String> {
        let [of_case, of_baseline] = results;
        vec![
            self.measure.into(),
            self.case.into(),
            format(of_case),
            self.baseline.into(),
            format(of_baseline),
            ratio(of_case, of_baseline),
        ]
    }

    /// Returns a row for a result that has no baseline.
    pub fn lone_row(measure: &str, case: &str, result: String) -> Vec<String> {
        let mut row = vec![measure.into(), case.into(), result];
        row.resize(Self::HEADER.len(), String::new());
        row
    }
}
