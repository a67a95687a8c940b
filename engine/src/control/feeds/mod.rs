//! The documents that change without the configuration: peers' advertisements, metadata and
//! telemetry, monitors' health reports, and tables of latencies.

mod content;
mod feed;
mod fetch;
mod health_report;
mod latency_csv;
mod latency_table;
mod links;
mod load_report;
mod registry;
mod store;
mod watch;

pub use content::Content;
pub use feed::Feed;
pub use health_report::Report;
pub use links::read_linked;
pub use load_report::{LoadReport, Sample, SampleName, number};
pub use registry::{FaultyDocument, Feeds};
pub use watch::{Change, poll_readings};
