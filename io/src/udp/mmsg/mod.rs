//! UDP in batches of `recvmmsg` and `sendmmsg`, which cost less per datagram than operations on
//! the ring.

mod batch;
pub(crate) mod datagrams;
mod outbox;
