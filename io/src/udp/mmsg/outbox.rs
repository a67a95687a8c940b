//! Datagrams that wait to be sent, and how they leave together.

use std::io;
use std::net::UdpSocket;
use std::ops::Range;
use std::os::fd::AsRawFd;

use crate::udp::mmsg::batch::{BATCH, Batch};
use crate::udp::origin::Origin;

/// The datagrams that wait to be sent.
pub(super) struct Outbox {
    batch: Box<Batch>,
    bytes: Vec<u8>,
    queue: Vec<Datagram>,
    /// Whether the kernel may be handed several datagrams as one, to be cut apart late
    /// (UDP_SEGMENT).
    can_segment: bool,
    /// The datagrams that were larger than their interface's MTU, with their payloads in
    /// `oversized_bytes`.
    oversized: Vec<Datagram>,
    oversized_bytes: Vec<u8>,
    /// The last failure to send.
    pub error: Option<SendError>,
}

/// A failure to send, on the socket with this index.
pub(super) struct SendError {
    pub socket: usize,
    pub cause: io::Error,
}

impl SendError {
    fn too_large(to: &Origin) -> Self {
        Self {
            socket: to.socket(),
            cause: io::Error::from_raw_os_error(libc::EMSGSIZE),
        }
    }
}

/// Whether datagrams of one length for one peer may pass the network stack as one message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Bundling {
    /// They may, and the order is not kept. That pays behind a proxy or forwarder, whose queries
    /// share a port.
    Allowed,
    Off,
}

struct Datagram {
    to: Origin,
    /// Where the payload is in the outbox's bytes.
    payload: Range<usize>,
}

impl Outbox {
    pub fn new(can_segment: bool) -> Self {
        Self {
            batch: Batch::new(),
            bytes: Vec::new(),
            queue: Vec::new(),
            can_segment,
            oversized: Vec::new(),
            oversized_bytes: Vec::new(),
            error: None,
        }
    }

    pub fn is_full(&self) -> bool {
        self.queue.len() >= BATCH
    }

    /// Queues what `write` appends as one datagram, unless it appends nothing.
    pub fn push(&mut self, origin: &Origin, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        if self.bytes.len() > start {
            self.queue.push(Datagram {
                to: *origin,
                payload: start..self.bytes.len(),
            });
        }
    }

    /// Sends all that is queued.
    pub fn flush(&mut self, sockets: &[UdpSocket], bundling: Bundling) {
        let mut queue = std::mem::take(&mut self.queue);
        let bundling = if self.can_segment {
            bundling
        } else {
            Bundling::Off
        };
        if bundling == Bundling::Allowed {
            queue.sort_unstable_by_key(|Datagram { to, payload }| {
                (to.socket, to.peer.port(), payload.len())
            });
        }
        let by_socket = queue.chunk_by(|one, next| one.to.socket == next.to.socket);
        for group in by_socket.flat_map(|group| group.chunks(BATCH)) {
            self.send(&sockets[group[0].to.socket()], group, bundling);
        }
        queue.clear();
        self.queue = queue;
        self.bytes.clear();
    }

    /// Sends what `shorten` makes of each datagram that was too large. The queue must be empty.
    pub fn resend_oversized(
        &mut self,
        sockets: &[UdpSocket],
        mut shorten: impl FnMut(&[u8], &mut Vec<u8>),
    ) {
        if self.oversized.is_empty() {
            return;
        }
        let mut oversized = std::mem::take(&mut self.oversized);
        let mut bytes = std::mem::take(&mut self.oversized_bytes);
        for Datagram { to, payload } in oversized.drain(..) {
            let queued = self.queue.len();
            self.push(&to, |output| shorten(&bytes[payload], output));
            if self.queue.len() == queued {
                self.error = Some(SendError::too_large(&to));
            }
        }
        self.flush(sockets, Bundling::Off);
        if let Some(still_too_large) = self.oversized.last() {
            self.error = Some(SendError::too_large(&still_too_large.to));
        }
        bytes.clear();
        self.oversized = oversized;
        self.oversized_bytes = bytes;
    }

    /// Sends up to a batch of datagrams from one socket.
    fn send(&mut self, socket: &UdpSocket, mut rest: &[Datagram], bundling: Bundling) {
        let may_bundle = |one: &Datagram, next: &Datagram| {
            bundling == Bundling::Allowed
                && one.payload.len() == next.payload.len()
                && one.to == next.to
        };
        while !rest.is_empty() {
            let mut messages = 0;
            let mut datagrams = 0;
            for bundle in rest.chunk_by(may_bundle) {
                let payloads = bundle
                    .iter()
                    .map(|datagram| &self.bytes[datagram.payload.clone()]);
                self.batch
                    .prepare_send(messages, datagrams, &bundle[0].to, payloads);
                messages += 1;
                datagrams += bundle.len();
            }
            // SAFETY: `prepare_send` has just pointed these headers at memory that `self` owns, and
            // the kernel only reads the payloads.
            let sent = unsafe {
                libc::sendmmsg(
                    socket.as_raw_fd(),
                    self.batch.headers(),
                    messages as _,
                    libc::MSG_DONTWAIT as _,
                )
            };
            let failure = (sent < 0).then(io::Error::last_os_error);
            // A message that cannot go, as to port 0 or for want of buffers, is skipped.
            let (done, later) = rest.split_at(self.batch.datagrams_in(sent.max(1) as usize));
            rest = later;
            match failure {
                Some(error) if done.len() > 1 => {
                    // EIO means that the device cannot segment, now or later.
                    self.can_segment &= error.raw_os_error() != Some(libc::EIO);
                    self.send(socket, done, Bundling::Off);
                }
                Some(cause) if cause.raw_os_error() == Some(libc::EMSGSIZE) => {
                    let start = self.oversized_bytes.len();
                    self.oversized_bytes
                        .extend_from_slice(&self.bytes[done[0].payload.clone()]);
                    self.oversized.push(Datagram {
                        to: done[0].to,
                        payload: start..self.oversized_bytes.len(),
                    });
                }
                Some(cause) => {
                    let socket = done[0].to.socket();
                    self.error = Some(SendError { socket, cause });
                }
                None => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No setting of the router makes the kernel refuse a bundle, as some network devices do.
    #[test]
    fn a_bundle_that_is_refused_goes_one_by_one() {
        let [sender, receiver] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        crate::sys::socket::set_option(&sender, libc::SOL_SOCKET, libc::SO_NO_CHECK, 1).unwrap();
        receiver
            .set_read_timeout(Some(std::time::Duration::from_secs(10)))
            .unwrap();
        let mut outbox = Outbox::new(true);
        let to = Origin::connected(0, receiver.local_addr().unwrap());
        let texts = ["a", "bb", "cc", "dd", "eee"];
        for text in texts {
            outbox.push(&to, |out| out.extend(text.bytes()));
        }
        outbox.flush(&[sender], Bundling::Allowed);

        let mut received = texts.map(|_| {
            let mut bytes = [0; 16];
            let length = receiver.recv(&mut bytes).unwrap();
            String::from_utf8_lossy(&bytes[..length]).into_owned()
        });
        received.sort();
        assert_eq!(received, texts);
        assert!(outbox.error.is_none());
    }
}
