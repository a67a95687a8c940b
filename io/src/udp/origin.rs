//! The return address of a datagram.

use std::net::{IpAddr, SocketAddr};

/// Where a datagram came from, and so where its reply goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Origin {
    pub(super) socket: u32,
    pub(super) peer: SocketAddr,
    /// The address that a wildcard socket was reached at.
    pub(super) local: Option<IpAddr>,
}

impl Origin {
    pub(crate) fn connected(socket: usize, peer: SocketAddr) -> Self {
        Self {
            socket: socket as u32,
            peer,
            local: None,
        }
    }

    /// Returns the sender's address.
    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// Returns the index of the shard's UDP socket that the datagram came to. Sockets count in the
    /// order in which they were added.
    pub fn socket(&self) -> usize {
        self.socket as usize
    }
}
