//! Datagrams that wait to be sent, and how they leave together.

use std::io;
use std::net::UdpSocket;
use std::ops::Range;
use std::os::fd::AsRawFd;

use crate::udp::mmsg::batch::{BATCH, Batch};
use crate::udp::origin::Origin;

pub(super) struct Outbox {
    batch: Box<Batch>,
    bytes: Vec<u8>,
    queue: Vec<Datagram>,
    /// Whether the kernel may be handed several datagrams as one, to be cut apart late (UDP_SEGMENT).
    can_segment: bool,
    /// The last failure, with its socket.
    pub error: Option<(usize, io::Error)>,
}

type Datagram = (Origin, Range<usize>);

impl Outbox {
    pub fn new() -> Self {
        Self {
            batch: Batch::new(),
            bytes: Vec::new(),
            queue: Vec::new(),
            can_segment: true,
            error: None,
        }
    }

    pub fn is_full(&self) -> bool {
        self.queue.len() >= BATCH
    }

    pub fn push(&mut self, origin: &Origin, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        if self.bytes.len() > start {
            self.queue.push((*origin, start..self.bytes.len()));
        }
    }

    /// With `bundle`, datagrams of one length for one peer pass the network stack as one, and the order is
    /// not kept. That pays behind a proxy or forwarder, whose queries share a port.
    pub fn flush(&mut self, sockets: &[UdpSocket], bundle: bool) {
        let (mut queue, bundle) = (std::mem::take(&mut self.queue), bundle && self.can_segment);
        if bundle {
            queue.sort_unstable_by_key(|(origin, range)| {
                (origin.socket, origin.peer.port(), range.len())
            });
        }
        let by_socket = queue.chunk_by(|(one, _), (next, _)| one.socket == next.socket);
        for group in by_socket.flat_map(|group| group.chunks(BATCH)) {
            self.send(&sockets[group[0].0.socket()], group, bundle);
        }
        queue.clear();
        self.queue = queue;
        self.bytes.clear();
    }

    fn send(&mut self, socket: &UdpSocket, mut rest: &[Datagram], bundle: bool) {
        let is_alike = |one: &Datagram, next: &Datagram| {
            bundle && one.1.len() == next.1.len() && one.0 == next.0
        };
        while !rest.is_empty() {
            let (mut messages, mut parts) = (0, 0);
            for message in rest.chunk_by(is_alike) {
                let payloads = message.iter().map(|(_, range)| &self.bytes[range.clone()]);
                self.batch.aim_at(messages, parts, &message[0].0, payloads);
                (messages, parts) = (messages + 1, parts + message.len());
            }
            // SAFETY: `aim_at` has just aimed these headers at memory that `self` owns, and the kernel
            // only reads the payloads.
            let sent = unsafe {
                libc::sendmmsg(
                    socket.as_raw_fd(),
                    self.batch.headers(),
                    messages as _,
                    libc::MSG_DONTWAIT as _,
                )
            };
            let failure = (sent < 0).then(io::Error::last_os_error);
            // One that cannot go, as to port 0 or for want of buffers, must not hold up the rest.
            let done;
            (done, rest) = rest.split_at(self.batch.parts_in(sent.max(1) as usize));
            match failure {
                Some(error) if done.len() > 1 => {
                    // The device cannot do it, now or later.
                    self.can_segment &= error.raw_os_error() != Some(libc::EIO);
                    self.send(socket, done, false);
                }
                Some(error) => self.error = Some((done[0].0.socket(), error)),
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
        let (mut outbox, to) = (
            Outbox::new(),
            Origin::connected(0, receiver.local_addr().unwrap()),
        );
        let texts = ["a", "bb", "cc", "dd", "eee"];
        texts
            .iter()
            .for_each(|text| outbox.push(&to, |out| out.extend(text.bytes())));
        outbox.flush(&[sender], true);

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
