//! A shard's UDP sockets, served a batch at a time.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::ptr;

use crate::sys::socket;
use crate::udp::handler::DatagramHandler;
use crate::udp::mmsg::batch::{BATCH, Batch};
use crate::udp::mmsg::outbox::{Bundling, Outbox};
use crate::udp::origin::Origin;

/// A shard's UDP sockets, and the buffers that they share.
pub(crate) struct Datagrams {
    sockets: Vec<UdpSocket>,
    /// The address that each socket is bound to.
    addresses: Vec<Option<SocketAddr>>,
    incoming: Box<Batch>,
    payloads: Box<[u8]>,
    outbox: Outbox,
}

impl Datagrams {
    pub fn new(sockets: Vec<UdpSocket>) -> Self {
        for socket in &sockets {
            socket::reply_from_any_local_address(socket);
        }
        Self {
            outbox: Outbox::new(sockets.iter().all(socket::can_segment)),
            addresses: sockets
                .iter()
                .map(|socket| socket.local_addr().ok())
                .collect(),
            sockets,
            incoming: Batch::new(),
            payloads: vec![0; BATCH * MAX_PAYLOAD].into(),
        }
    }

    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.sockets.iter().map(AsRawFd::as_raw_fd)
    }

    pub fn descriptor(&self, socket: u32) -> RawFd {
        self.sockets[socket as usize].as_raw_fd()
    }

    /// Returns the origin that a datagram from `peer` to `local` would have at one of the sockets.
    #[inline]
    pub fn locate(&self, peer: SocketAddr, local: SocketAddr) -> Option<Origin> {
        let mut found = None;
        for (socket, bound) in self.addresses.iter().enumerate() {
            let Some(origin) = bound.and_then(|bound| Origin::at(socket, bound, peer, local))
            else {
                continue;
            };
            // `[::]` takes IPv4 only if no IPv4 socket has the port.
            if origin.peer.is_ipv4() == peer.is_ipv4() {
                return Some(origin);
            }
            found = Some(origin);
        }
        found
    }

    /// Handles one batch from `socket`, and sends the replies. Returns whether the batch was full.
    pub fn serve(&mut self, socket: u32, handler: &mut impl DatagramHandler) -> bool {
        let descriptor = self.descriptor(socket);
        for (index, payload) in self.payloads.chunks_exact_mut(MAX_PAYLOAD).enumerate() {
            self.incoming.prepare_receive(index, payload);
        }
        // SAFETY: `prepare_receive` has just pointed all BATCH headers at memory of the lengths
        // that they state, which `self` owns and nothing else borrows.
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
        for (index, payload) in self
            .payloads
            .chunks_exact(MAX_PAYLOAD)
            .take(count)
            .enumerate()
        {
            let (origin, length) = self.incoming.received(index, socket);
            self.outbox.push(&origin, |reply| {
                handler.datagram(&origin, &payload[..length], reply)
            });
        }
        self.outbox.flush(&self.sockets, Bundling::Allowed);
        self.flush(handler);
        count == BATCH
    }

    /// Queues a datagram, which leaves with the next flush at the latest.
    pub fn send(&mut self, origin: &Origin, write: impl FnOnce(&mut Vec<u8>)) {
        self.outbox.push(origin, write);
        if self.outbox.is_full() {
            self.outbox.flush(&self.sockets, Bundling::Off);
        }
    }

    /// Sends the queued datagrams, and tells the handler of the last failure.
    pub fn flush(&mut self, handler: &mut impl DatagramHandler) {
        self.outbox.flush(&self.sockets, Bundling::Off);
        self.outbox
            .resend_oversized(&self.sockets, |payload, output| {
                handler.shorten_datagram(payload, output)
            });
        if let Some(error) = self.outbox.error.take() {
            handler.datagram_error(error.socket, error.cause);
        }
    }
}

/// The most bytes of a datagram that are received. The rest of a longer one is cut off.
const MAX_PAYLOAD: usize = 4096;
