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

    /// The sender.
    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// Which of the shard's UDP sockets it is, counted in the order they were added.
    pub fn socket(&self) -> usize {
        self.socket as usize
    }
}
