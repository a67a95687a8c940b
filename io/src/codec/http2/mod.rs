//! The server's side of HTTP/2 (RFC 9113), from bytes to bytes.
//!
//! A request comes out as HTTP/1.1, and its response goes in as that, so one handler serves both
//! versions.

mod budget;
mod connection;
mod error;
mod fields;
mod frame;
mod hpack;
#[cfg(test)]
mod hpack_tests;
mod huffman;
mod request;
mod response;
mod scratch;
mod stream;
mod streams;

pub use connection::{Connection, Event};
pub use scratch::Scratch;
