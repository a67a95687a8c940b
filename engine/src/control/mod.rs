//! The control thread: start and end, reloads, polls, probes, and all else that is slow.

mod admin;
mod capabilities;
pub mod compile;
mod daemon;
pub mod explain;
pub mod feeds;
pub mod health;
mod listener;
mod load;
mod measure;
pub mod outbound;
mod relay;
mod reload;
pub mod router;
mod signals;
pub mod state;
mod systemd;
mod takeover;
pub mod web;
mod xdp;

pub use capabilities::Privileged;
pub use daemon::{Control, block_on};
pub use signals::Signals;
