//! The command line.

mod ask;
mod check;
mod cli;
mod demo;
mod explain;
mod fetch;
mod import;
mod init;
mod sign;

use cli::ConfigFile;
pub use cli::main;
