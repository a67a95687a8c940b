//! The control thread: start and end, reloads, polls, probes, and all else that is slow.

mod admin;
pub mod compile;
mod daemon;
pub mod explain;
pub mod feeds;
mod health;
pub mod outbound;
pub mod reload;
pub mod router;
mod signals;
mod state;
mod systemd;
mod takeover;
pub mod web;

pub use signals::Signals;
pub use state::{Phase, State};

pub use daemon::{Control, block_on};
