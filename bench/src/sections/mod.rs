//! Each part of the performance page has a module here that measures it.

mod change;
mod delegation;
mod efficiency;
mod epoll;
mod generator;
mod geography;
mod growth;
mod harness;
pub mod instructions;
mod latency;
mod latency_table;
mod logging;
mod overload;
mod repeat;
mod reuse;
mod rows;
mod section;
mod secure;
mod selection;
mod shedding;
mod signing;
mod soak;
mod start;
mod updates;
mod xdp;

pub use harness::Bench;
use harness::Loads;
use repeat::repeat_during;
use rows::{Comparison, count_row, ratio, time_row};
pub use section::Section;
