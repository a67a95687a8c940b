//! Metrics and logs: what shards count, the sums of that, and the writing of log lines.

mod door;
mod figures;
pub mod log;
pub mod metrics;
mod settings;
pub mod sink;
mod tally;

pub use door::Door;
pub use figures::{DoorSample, Figures, Sample};
pub use settings::Log;
pub use tally::{Latencies, Tally, new_latencies};
