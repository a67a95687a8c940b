//! The control side's calls to other hosts.

pub mod client;
mod connect;
pub mod resolver;
mod ri;
