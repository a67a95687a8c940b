//! This crate is the `cdni-loadgen` command. Its Rust interface serves this workspace's benchmarks,
//! and is not stable.

#![forbid(unsafe_code)]

mod command;
mod compare;
mod lists;
mod options;
mod protocol;
mod requester;
mod run;
mod schedule;
mod tally;
mod tls;
mod worker;
mod workload;

#[doc(hidden)]
pub mod report;

#[doc(hidden)]
pub use command::main;
