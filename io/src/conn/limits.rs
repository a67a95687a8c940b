//! The bounds on a shard's connections.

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
    /// The same, for those of one [source](crate::Handler::source).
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
