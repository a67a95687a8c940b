//! The io_uring driver.

pub(crate) mod buffers;
pub(crate) mod ring;
