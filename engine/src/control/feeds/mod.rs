//! The documents that change without the configuration: peers' advertisements, metadata and
//! telemetry, and monitors' health reports.

mod content;
mod feed;
mod fetch;
mod health_report;
mod links;
mod registry;
mod store;
mod watch;

pub use content::Content;
pub use links::read_linked;
pub use registry::{FaultyDocument, Feeds};
pub use watch::Change;
