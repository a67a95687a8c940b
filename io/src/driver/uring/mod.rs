//! The io_uring driver, and the glommio executor in which its shard sleeps.

mod accept;
mod buffers;
pub(super) mod driver;
pub(super) mod executor;
mod ring;
mod token;
