//! All that runs on a shard: from a request's bytes to its reply's, without a lock or a blocking call.

mod access_log;
pub mod delegation;
pub mod dns;
mod handler;
pub mod http;
mod meter;
pub mod reason;
pub mod request;
pub mod routing;

pub use handler::{Command, Doors};
