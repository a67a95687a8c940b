//! The accepts that one listener has in the ring.

use std::cell::Cell;
use std::net::SocketAddr;
use std::os::fd::RawFd;

use io_uring::types::Fd;
use io_uring::{opcode, squeue};

use crate::sys::sockaddr::RawAddress;

/// A slot for each accept of a listener.
///
/// Each accept takes one connection. A multishot accept would tell no address, and before Linux 6.8
/// it could complete with a descriptor that is not its own when completions overflow.
pub(super) struct AcceptSlots {
    /// These are leaked, since the kernel may write to them after the ring is closed.
    peers: &'static [Peer],
    /// A bit for each slot that an accept is using.
    in_use: u32,
}

/// Where the kernel writes the address of an accepted connection's peer.
struct Peer {
    address: Cell<RawAddress>,
    length: Cell<libc::socklen_t>,
}

impl AcceptSlots {
    /// How many accepts each listener has in the ring.
    pub const COUNT: u8 = u32::BITS as u8;

    pub fn new() -> Self {
        let peers = (0..Self::COUNT).map(|_| Peer {
            address: Cell::new(RawAddress::zeroed()),
            length: Cell::new(0),
        });
        Self {
            peers: Vec::from_iter(peers).leak(),
            in_use: 0,
        }
    }

    pub fn any_in_use(&self) -> bool {
        self.in_use != 0
    }

    /// Takes a free slot, if there is one.
    pub fn claim(&mut self) -> Option<u8> {
        let slot = self.in_use.trailing_ones();
        self.in_use |= 1u32.checked_shl(slot)?;
        Some(slot as u8)
    }

    /// Builds the accept for a slot. It points only to memory that is never freed.
    pub fn entry(&self, slot: u8, listener: RawFd) -> squeue::Entry {
        let peer = &self.peers[usize::from(slot)];
        peer.length.set(RawAddress::SIZE);
        opcode::Accept::new(
            Fd(listener),
            peer.address.as_ptr().cast(),
            peer.length.as_ptr(),
        )
        .flags(libc::SOCK_CLOEXEC)
        .build()
    }

    /// Frees a slot, and returns the peer that its accept found, if it found one.
    pub fn release(&mut self, slot: u8) -> SocketAddr {
        self.in_use &= !(1 << slot);
        self.peers[usize::from(slot)].address.get().to_socket_addr()
    }
}
