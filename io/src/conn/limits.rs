//! The bounds on a shard's connections, and the count of those that they cost.

use std::time::Duration;

/// The bounds on a shard's connections.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// How long a connection may go without a message.
    pub idle: Duration,
    /// How long one message may take to arrive, or a reply to be read.
    pub transfer: Duration,
    /// How many connections may be open. Past it, the ones that have been idle longest are closed.
    pub connections: usize,
    /// How many connections one [source](crate::Handler::source) may have. Past it, those of that
    /// source that have been idle longest are closed.
    pub per_source: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            idle: Duration::from_secs(60),
            transfer: Duration::from_secs(10),
            connections: 65_536,
            per_source: 4096,
        }
    }
}

/// The numbers of connections that a shard has given up on.
#[derive(Debug, Clone, Copy, Default)]
pub struct Losses {
    /// Connections that were closed, or not taken, for want of room.
    pub shed: u64,
    /// Connections that were in the middle of something at their deadline.
    pub stalled: u64,
}
