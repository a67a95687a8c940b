//! These functions make the table rows that set one figure beside another.

use cdni_loadgen::report::{count, time};

pub(super) fn ratio(ours: f64, theirs: f64) -> String {
    format!("{:.2} ×", ours / theirs)
}

pub(super) fn count_row(title: &str, this: f64, that: f64) -> Vec<String> {
    vec![title.into(), count(this), count(that), ratio(this, that)]
}

pub(super) fn time_row(title: &str, this: f64, that: f64) -> Vec<String> {
    vec![title.into(), time(this), time(that), ratio(this, that)]
}
