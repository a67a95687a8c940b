//! These modules write each kind of request, and check its answer. None of this shares code with
//! the router's doors, so that a mistake there shows here.

mod bytes;
pub mod dns;
pub mod http;
mod kind;
pub mod ri;
mod target;

pub use bytes::append;
pub use kind::Protocol;
pub use target::{WrongAnswer, expected_target};
