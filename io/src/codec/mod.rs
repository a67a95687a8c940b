//! Wire formats, from bytes to bytes. A handler calls these; the event loop does not.

pub mod http1;
pub mod http2;
pub mod proxy;
pub(crate) mod utf8;
