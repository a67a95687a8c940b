//! UDP in batches of `recvmmsg` and `sendmmsg`, which cost less per datagram than operations on the ring.

mod batch;
mod outbox;

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::ptr;

use crate::Handler;
use batch::{BATCH, Batch};
use outbox::Outbox;

/// Where a datagram came from, and so where its reply goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Origin {
    socket: u32,
    peer: SocketAddr,
    /// The address that a wildcard socket was reached at.
    local: Option<IpAddr>,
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

pub(crate) struct Datagrams {
    sockets: Vec<UdpSocket>,
    incoming: Box<Batch>,
    payloads: Box<[u8]>,
    outbox: Outbox,
}

impl Datagrams {
    pub fn new(sockets: Vec<UdpSocket>) -> Self {
        let outbox = Outbox::new();
        Self {
            sockets,
            incoming: Batch::new(),
            payloads: vec![0; BATCH * MAX_PAYLOAD].into(),
            outbox,
        }
    }

    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.sockets.iter().map(AsRawFd::as_raw_fd)
    }

    pub fn descriptor(&self, socket: u32) -> RawFd {
        self.sockets[socket as usize].as_raw_fd()
    }

    /// Handles one batch from `socket`, and sends the replies. Returns whether the batch was full.
    pub fn serve(&mut self, socket: u32, handler: &mut impl Handler) -> bool {
        let descriptor = self.descriptor(socket);
        for (at, payload) in self.payloads.chunks_exact_mut(MAX_PAYLOAD).enumerate() {
            self.incoming.expect(at, payload);
        }
        // SAFETY: `expect` has just aimed all BATCH headers at memory of the lengths that they state,
        // which `self` owns and nothing else borrows.
        let count = unsafe {
            libc::recvmmsg(
                descriptor,
                self.incoming.headers(),
                BATCH as _,
                libc::MSG_DONTWAIT as _,
                ptr::null_mut(),
            )
        };
        let Ok(count) = usize::try_from(count) else {
            let error = io::Error::last_os_error();
            if error.kind() != io::ErrorKind::WouldBlock {
                handler.datagram_error(socket as usize, error);
            }
            return false;
        };
        for (at, payload) in self
            .payloads
            .chunks_exact(MAX_PAYLOAD)
            .take(count)
            .enumerate()
        {
            let (origin, length) = self.incoming.received(at, socket);
            self.outbox.push(&origin, |reply| {
                handler.datagram(&origin, &payload[..length], reply)
            });
        }
        self.outbox.flush(&self.sockets, true);
        self.flush(handler);
        count == BATCH
    }

    pub fn send(&mut self, origin: &Origin, write: impl FnOnce(&mut Vec<u8>)) {
        self.outbox.push(origin, write);
        if self.outbox.is_full() {
            self.outbox.flush(&self.sockets, false);
        }
    }

    pub fn flush(&mut self, handler: &mut impl Handler) {
        self.outbox.flush(&self.sockets, false);
        if let Some((socket, error)) = self.outbox.error.take() {
            handler.datagram_error(socket, error);
        }
    }
}

/// The rest of a longer datagram is cut off.
const MAX_PAYLOAD: usize = 4096;
