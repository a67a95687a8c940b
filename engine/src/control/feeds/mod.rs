//! The documents that change without the configuration: peers' advertisements, metadata and telemetry.

mod feed;
mod fetch;
mod health_report;
mod links;
mod registry;
mod store;

pub use feed::{Content, Feed};

pub use health_report::Report;
pub use registry::{Changes, Feeds, read_linked};
