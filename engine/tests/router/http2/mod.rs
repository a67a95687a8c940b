//! HTTP/2: conformance to RFC 9113 and RFC 7541, floods, drains, and real clients.

pub mod client;
mod compression;
mod floods;
mod frames;
mod leaving;
mod messages;
mod programs;
pub mod server;
mod streams;
pub mod wire;
