//! What UDP sockets need of the protocol that runs on them.

use std::io;

use crate::udp::origin::Origin;

/// The part of [`Handler`](crate::Handler) that UDP sockets call, where each method is described.
///
/// Every `Handler` implements this trait, so that this folder need not import the shard.
pub(crate) trait DatagramHandler {
    fn datagram(&mut self, origin: &Origin, payload: &[u8], output: &mut Vec<u8>);
    fn shorten_datagram(&mut self, payload: &[u8], output: &mut Vec<u8>);
    fn datagram_error(&mut self, socket: usize, error: io::Error);
}
