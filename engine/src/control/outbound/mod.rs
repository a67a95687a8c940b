//! The control side's calls to other hosts.

pub mod client;
pub mod resolver;
mod ri;
