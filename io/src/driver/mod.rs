//! How a shard has the kernel accept, receive and send, and how it learns the results.
//!
//! The shard queues operations on a `Driver`, gets `Event`s back, and lets a `Runner` repeat its
//! loop. Nothing outside this folder names `uring` or `epoll`.

pub(crate) mod dispatch;
mod epoll;
pub(crate) mod event;
pub(crate) mod kind;
pub(crate) mod runner;
mod uring;
