//! The DNS door: an authoritative server, from a query's bytes to its reply's.

mod cursor;
mod door;
mod lookup;
mod query;
mod reply;
mod resolution;
mod truncation;

pub use door::{answer, answer_stream};
pub use reply::Transport;
pub use resolution::Resolution;
pub use truncation::truncate;
