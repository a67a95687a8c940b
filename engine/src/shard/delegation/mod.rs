//! A shard's recursive delegation: its scope cache, its calls to downstream CDNs, and the requests
//! that wait for them.
//!
//! A request that must wait is kept as the bytes that it came in. When a reply is there, it goes
//! through its door again, so no door has a second way to answer.

mod breaker;
mod calls;
mod client;
mod draws;
mod exchange;
mod freshness;
mod link;
mod pool;
mod reuse;
mod state;
mod status;
mod timers;
mod waiters;

pub use link::{Link, LinkState};
pub use state::Delegation;
pub use waiters::{History, Waiter};
