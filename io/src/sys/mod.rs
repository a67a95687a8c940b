//! Thin wrappers of system calls: sockets, addresses, CPUs and limits.

pub(crate) mod poll;
pub mod process;
pub(crate) mod sockaddr;
pub(crate) mod socket;
