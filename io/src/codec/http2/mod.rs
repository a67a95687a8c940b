//! The server's side of HTTP/2 (RFC 9113), from bytes to bytes.
//!
//! A request comes out as HTTP/1.1, and its response goes in as that, so one handler serves both
//! versions.

mod connection;
mod frame;
mod hpack;
mod huffman;
mod message;

pub use connection::{Connection, Event};
pub use message::Scratch;
