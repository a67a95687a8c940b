//! Thin wrappers of system calls: sockets, addresses, interfaces, BPF, CPUs and limits.

pub(crate) mod bpf;
pub(crate) mod device;
pub(crate) mod mapping;
pub(crate) mod poll;
pub mod process;
pub(crate) mod sockaddr;
pub(crate) mod socket;
