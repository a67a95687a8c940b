//! UDP: where a datagram came from, and how datagrams are received and sent.

pub(crate) mod handler;
pub(crate) mod mmsg;
pub(crate) mod origin;
pub mod xdp;
