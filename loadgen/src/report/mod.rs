//! These modules hold the report of a run, and show it. Its JSON form is what users keep, so keys
//! may be added, and never changed.

pub mod chart;
mod figures;
mod page;
mod text;

pub use figures::{Generator, Interval, Latency, Outcome, Report, Step, Sweep};
pub use page::page;
pub use text::{comparison, count, progress, summary, time};
