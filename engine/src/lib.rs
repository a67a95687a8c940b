//! The `cdni-router` command. To route requests from your own program, use `cdni-policy`.

#![forbid(unsafe_code)]

mod admin;
mod commands;
mod config;
mod control;
mod delegation;
mod dns;
mod explain;
mod fault;
mod feeds;
mod geo;
mod health;
mod http;
mod observe;
mod offline;
mod publish;
mod router;
mod routing;
mod shard;
mod signing;
mod snapshot;
mod throttle;
mod url;

#[doc(hidden)]
pub use commands::main;

/// For this workspace's tests and benchmarks. No part of it is stable.
#[doc(hidden)]
pub mod internals {
    pub use crate::offline::{Offline, Speech};
    pub use crate::router::Router;
    pub use crate::shard::Doors;
}

/// What a panic has left half-done under a lock is only ever a figure or a cached copy.
fn locked<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// `time`, within the years that dates can be written for.
fn wall_clock(time: std::time::SystemTime) -> std::time::SystemTime {
    time.clamp(
        std::time::UNIX_EPOCH,
        std::time::UNIX_EPOCH + std::time::Duration::from_secs(253_402_300_799),
    )
}
