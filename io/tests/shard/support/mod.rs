//! A shard that speaks a small protocol, and the clients that talk to it.

mod client;
mod protocol;
mod server;

pub use client::{Client, PATIENCE, accept, listen, receive_from, udp_socket};
pub use protocol::{Report, pattern};
pub use server::{Server, TAG};
