//! The two doors that speak HTTP: one for viewers, one for other CDNs.

mod cors;
mod documents;
mod door;
mod error;
mod farewell;
mod fields;
mod peers;
mod redirect;
mod reply;
mod viewers;

pub use door::{Connection, Http, KEPT_SIZE};
pub use farewell::{DRAIN_TIME, Farewell};
