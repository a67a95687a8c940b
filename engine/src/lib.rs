//! The `cdni-router` command. To route requests from your own program, use `cdni-policy`.

#![forbid(unsafe_code)]

mod base;
mod commands;
mod config;
mod control;
mod observe;
mod offline;
mod shard;
mod signing;
mod snapshot;

#[doc(hidden)]
pub use commands::main;

/// For this workspace's tests and benchmarks. No part of it is stable.
#[doc(hidden)]
pub mod internals {
    pub use crate::control::router::Router;
    pub use crate::offline::{Offline, Speech};
    pub use crate::shard::Doors;
}
