//! The state of TCP connections: buffers, phases and deadlines. Nothing here reads or writes a
//! socket.

pub(crate) mod budget;
mod buffer_pool;
pub(crate) mod connections;
pub(crate) mod handler;
pub(crate) mod id;
pub(crate) mod limits;
pub(crate) mod progress;
pub(crate) mod stream;
mod table;
