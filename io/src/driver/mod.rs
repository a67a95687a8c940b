//! How a shard has the kernel accept, receive and send, and how it learns the results.
//!
//! The shard queues operations on a `Driver`, gets `Event`s back, and lets a `Runner` repeat its
//! loop. Nothing outside this folder names `uring`. Another driver is a folder beside it, and a
//! variant of `Driver` and of `Runner`.

pub(crate) mod dispatch;
pub(crate) mod event;
pub(crate) mod runner;
mod uring;
