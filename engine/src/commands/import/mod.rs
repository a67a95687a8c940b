//! `cdni-router import`: a configuration from the snapshot that Traffic Ops makes for Traffic
//! Router.

mod json;
mod output;
mod service;
mod snapshot;

pub use snapshot::{Options, run};
