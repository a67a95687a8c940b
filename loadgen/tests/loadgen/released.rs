//! Files that the released generator wrote can still be read. They are in `tests/released/`.

use crate::support::Desk;

const LOG: &str = include_str!("../released/dc73794/run.hlog");
const REPORT: &str = include_str!("../released/dc73794/report.json");
const COMPARISON: &str = include_str!("../released/dc73794/comparison.txt");

#[test]
fn a_released_log_and_report_give_the_figures_that_they_gave() {
    let desk = Desk::new();
    desk.write("run.hlog", LOG);
    desk.write("report.json", REPORT);
    let compared = desk.run("compare report.json run.hlog");
    assert_eq!(compared.code, 0, "{}", compared.text);
    for label in ["released", "run.hlog"] {
        assert_eq!(figures(&compared.text, label), figures(COMPARISON, label));
    }
}

/// Returns the rate, the counts and the percentiles in the row of a comparison that has `label`.
fn figures<'a>(comparison: &'a str, label: &str) -> Vec<&'a str> {
    let row = comparison.lines().find_map(|line| line.strip_prefix(label));
    let row = row.unwrap_or_else(|| panic!("no row for {label} in:\n{comparison}"));
    row.split_whitespace().collect()
}
