//! Where HTTP/1 messages begin and end (RFC 9112), for servers and clients alike.
//!
//! Whatever two parsers could read differently is refused, so that no request can hide in another.

mod body;
mod error;
mod fields;
mod framer;
mod request;
mod response;
mod sizes;

pub(super) use body::Length;
pub(super) use fields::split_list;

pub use body::Body;
pub use error::Error;
pub use fields::{Fields, elements, values};
pub use framer::{Framed, Framer};
pub use httparse::Header;
pub use request::Request;
pub use response::Response;
pub use sizes::Sizes;
