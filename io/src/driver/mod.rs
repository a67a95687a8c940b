//! How a shard has the kernel accept, receive and send, and how it learns the results.

pub(crate) mod uring;
