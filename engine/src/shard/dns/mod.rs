//! The DNS door: an authoritative server, from a query's bytes to its reply's.

mod door;
mod query;
mod reply;

pub use door::{answer, answer_stream};
pub use reply::Transport;
