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

    /// Returns the origin of a datagram from `peer` to `local`, if the socket that is `bound` there
    /// would take it. An IPv6 socket sees IPv4 addresses in their mapped form.
    #[inline]
    pub(super) fn at(
        socket: usize,
        bound: SocketAddr,
        mut peer: SocketAddr,
        local: SocketAddr,
    ) -> Option<Self> {
        let mut address = local.ip();
        if let (SocketAddr::V6(_), IpAddr::V4(source), IpAddr::V4(destination)) =
            (bound, peer.ip(), address)
        {
            peer.set_ip(source.to_ipv6_mapped().into());
            address = destination.to_ipv6_mapped().into();
        }
        let is_wildcard = bound.ip().is_unspecified() && bound.is_ipv4() == address.is_ipv4();
        (bound.port() == local.port() && (is_wildcard || bound.ip() == address)).then_some(Self {
            socket: socket as u32,
            peer,
            local: is_wildcard.then_some(address),
        })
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
