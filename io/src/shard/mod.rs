//! A shard: its thread, its event loop, and the interface between that loop and a protocol.

mod event_loop;
pub(crate) mod handler;
mod listeners;
pub(crate) mod net;
mod queues;
pub(crate) mod sockets;
pub(crate) mod thread;
mod transfer;
pub(crate) mod waker;
