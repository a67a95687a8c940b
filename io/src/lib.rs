//! Thread-per-core sockets on io_uring or epoll, behind a safe interface.
//!
//! A [`Shard`] is a pinned thread with its own driver and sockets. What arrives there goes to its
//! [`Handler`] as bytes, and what the handler appends goes out.

#![allow(unsafe_code)]
#![warn(missing_docs)]

// Each folder imports only from those below it in this list.
mod shard;

mod driver;

mod udp;

mod conn;

mod codec;

pub mod tls;

mod sys;

mod files;

pub use codec::utf8::as_text;
pub use codec::{http1, http2, proxy};
pub use conn::budget::BufferUse;
pub use conn::id::StreamId;
pub use conn::limits::{Limits, Losses};
pub use conn::progress::Progress;
pub use driver::kind::{DriverKind, StartError};
pub use files::{manual, text};
pub use shard::handler::Handler;
pub use shard::net::Net;
pub use shard::sockets::{Group, Sockets};
pub use shard::thread::Shard;
pub use shard::waker::Waker;
pub use sys::process;
pub use sys::socket::{BindError, bind_exclusive};
pub use udp::origin::Origin;
pub use udp::xdp;
