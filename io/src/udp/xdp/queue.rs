//! One receive queue of an interface, as the shard that serves it sees it.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use super::frame::Datagram;
use super::socket::{Descriptors, Rings};
use crate::sys::bpf::Map;
use crate::udp::handler::DatagramHandler;
use crate::udp::origin::Origin;

/// The keys are the numbers of queues, and the values the descriptors of their sockets.
pub(super) type SocketMap = Map<4, 4>;

/// A queue's socket. Only the process that has [taken](Self::take) it may work its rings.
#[derive(Debug)]
pub(crate) struct Queue {
    shared: Arc<Shared>,
    rings: Rings,
    /// The frames' file, opened anew so that a lock on it is this process's own.
    lock: File,
    reply: Vec<u8>,
}

/// What a queue's shard and the control side both see.
#[derive(Debug)]
pub(super) struct Shared {
    pub descriptors: Descriptors,
    pub interface: u32,
    pub number: u32,
    pub sockets: Arc<SocketMap>,
    pub mtu: AtomicUsize,
    pub is_served: AtomicBool,
    pub valid: AtomicU64,
    pub invalid: AtomicU64,
}

impl Queue {
    pub(super) fn new(shared: Arc<Shared>, rings: Rings) -> io::Result<Self> {
        let memory = shared.descriptors.memory.as_raw_fd();
        Ok(Self {
            lock: File::open(format!("/proc/self/fd/{memory}"))?,
            shared,
            rings,
            reply: Vec::with_capacity(REPLY_SIZE),
        })
    }

    /// Has the queue's datagrams come here, unless a predecessor still serves it. Returns whether
    /// they do. The kernel frees the lock of a process that is killed.
    pub fn take(&mut self) -> bool {
        let Shared {
            number, sockets, ..
        } = &*self.shared;
        let is_taken = self.lock.try_lock().is_ok()
            && sockets
                .insert(&number.to_ne_bytes(), &self.as_raw_fd().to_ne_bytes())
                .is_ok();
        self.shared.is_served.store(is_taken, Relaxed);
        is_taken
    }

    /// Has further datagrams go to the kernel. Some may be on their way here already.
    pub fn divert(&mut self) {
        // The removal of an entry of this map cannot fail.
        let _ = self
            .shared
            .sockets
            .remove(&self.shared.number.to_ne_bytes());
        self.shared.is_served.store(false, Relaxed);
    }

    /// Lets a successor take the queue.
    pub fn release(&mut self) {
        // If this fails, the lock ends with the process.
        let _ = self.lock.unlock();
    }

    /// Answers one batch of frames. Returns whether there are more.
    ///
    /// `locate` gives a datagram, by its source and destination, the origin that it would have had
    /// at the shard's UDP socket. A reply that has to wait leaves by that socket.
    pub fn serve(
        &mut self,
        locate: impl Fn(SocketAddr, SocketAddr) -> Option<Origin>,
        handler: &mut impl DatagramHandler,
    ) -> bool {
        let mut valid = 0;
        let mut invalid = 0;
        while valid + invalid < BATCH
            && let Some(received) = self.rings.receive.pop()
        {
            let length = self.answer(&received, &locate, handler);
            match length {
                Some(_) => valid += 1,
                None => invalid += 1,
            }
            match length {
                Some(length @ 1..) => self.rings.transmit.push(libc::xdp_desc {
                    len: length as u32,
                    options: 0,
                    ..received
                }),
                _ => self.rings.fill.push(received.addr),
            }
        }
        // Only this thread writes the counts.
        let Shared {
            valid: all_valid,
            invalid: all_invalid,
            ..
        } = &*self.shared;
        all_valid.store(all_valid.load(Relaxed) + valid, Relaxed);
        all_invalid.store(all_invalid.load(Relaxed) + invalid, Relaxed);
        self.flush();
        !self.rings.receive.is_empty()
    }

    /// Sends the replies that wait, and gives the kernel the frames of those that have left.
    pub fn flush(&mut self) {
        for _ in 0..MAX_WAKEUPS {
            let must_wake = self.has_unsent() && self.rings.transmit.needs_wakeup();
            if !must_wake || !self.shared.descriptors.wake_transmit() {
                break;
            }
        }
        while let Some(frame) = self.rings.completion.pop() {
            self.rings.fill.push(frame);
        }
        if self.rings.fill.needs_wakeup() {
            self.shared.descriptors.wake_fill();
        }
    }

    pub fn has_unsent(&self) -> bool {
        !self.rings.transmit.is_empty()
    }

    /// Writes the reply over a frame that was received. Returns its length, which is 0 if there is
    /// no reply, or `None` if the frame is invalid.
    #[inline]
    fn answer(
        &mut self,
        received: &libc::xdp_desc,
        locate: impl Fn(SocketAddr, SocketAddr) -> Option<Origin>,
        handler: &mut impl DatagramHandler,
    ) -> Option<usize> {
        // SAFETY: the caller has just taken the frame from the receive ring.
        let frame = unsafe { self.rings.frame(received.addr) };
        let mut query = Datagram::read(frame.get(..received.len as usize)?)?;
        if let SocketAddr::V6(peer) = &mut query.peer
            && peer.ip().is_unicast_link_local()
        {
            peer.set_scope_id(self.shared.interface);
        }
        let origin = locate(query.peer, query.local)?;
        self.reply.clear();
        handler.datagram(&origin, &frame[query.payload.clone()], &mut self.reply);

        let room = query.reply_room(frame.len(), self.shared.mtu.load(Relaxed));
        if self.reply.len() > room {
            shorten(&mut self.reply, room, &origin, handler);
        }
        if self.reply.is_empty() {
            return Some(0);
        }
        Some(query.write_reply(frame, &self.reply))
    }
}

impl AsRawFd for Queue {
    fn as_raw_fd(&self) -> RawFd {
        self.shared.descriptors.socket.as_raw_fd()
    }
}

/// Replaces `reply` with what the handler makes of it, or with nothing if that exceeds `room` too.
#[cold]
fn shorten(reply: &mut Vec<u8>, room: usize, origin: &Origin, handler: &mut impl DatagramHandler) {
    let mut shorter = Vec::with_capacity(REPLY_SIZE);
    handler.shorten_datagram(reply, &mut shorter);
    *reply = shorter;
    if reply.is_empty() || reply.len() > room {
        reply.clear();
        handler.datagram_error(
            origin.socket(),
            io::Error::from_raw_os_error(libc::EMSGSIZE),
        );
    }
}

/// Without zero-copy, the kernel sends at most 32 frames in one system call.
const BATCH: u64 = 32;
/// The most system calls that one flush makes. A full device also asks for another call, without end.
const MAX_WAKEUPS: usize = 4;
const REPLY_SIZE: usize = 2048;
