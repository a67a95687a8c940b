//! The receives and sends of connections.

use std::collections::VecDeque;
use std::io;
use std::os::fd::RawFd;

use rustix::event::epoll::EventFlags;
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags};

use super::poller::{Key, Poller, borrow};
use crate::conn::id::StreamId;
use crate::driver::event::{Event, ReceiveEnd, SendMode};

/// What the driver knows of each connection, by the index of its [`StreamId`].
///
/// A connection is registered by edge, and only once it has had to wait. One that brings its request
/// along and closes after the reply costs no `epoll_ctl`.
pub(super) struct Streams {
    slots: Vec<Option<Slot>>,
    /// The results of sends and of cancellations, which wait for the shard.
    results: VecDeque<Outcome>,
    /// Whether one of `results` leaves the shard something to do at once.
    has_urgent_result: bool,
    /// The connections that may have input.
    readable: VecDeque<StreamId>,
    /// The connections that have begun to wait for something that epoll may not be watching.
    waiting: Vec<StreamId>,
    /// How many of `results` belong to the present batch.
    results_in_batch: usize,
    /// How many of `readable` belong to the present batch.
    readable_in_batch: usize,
    buffer: Box<[u8]>,
}

struct Slot {
    generation: u32,
    socket: RawFd,
    registered: EventFlags,
    is_receiving: bool,
    /// Whether the connection is in the list of those that may have input.
    is_readable: bool,
    /// Whether an end, an error or urgent data has been seen. A short read then does not show that
    /// nothing is left, and no further edge would.
    must_read_to_end: bool,
    is_send_blocked: bool,
}

enum Outcome {
    Sent(StreamId, io::Result<usize>),
    ReceiveEnded(StreamId, ReceiveEnd),
}

impl Streams {
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            results: VecDeque::new(),
            has_urgent_result: false,
            readable: VecDeque::new(),
            waiting: Vec::new(),
            results_in_batch: 0,
            readable_in_batch: 0,
            buffer: vec![0; BUFFER_SIZE].into(),
        }
    }

    pub fn receive(&mut self, id: StreamId, socket: RawFd) {
        self.enter(id, socket).is_receiving = true;
        self.mark_readable(id);
    }

    pub fn cancel_receive(&mut self, id: StreamId) {
        self.end_receive(id, ReceiveEnd::Stopped);
    }

    /// Sends at once. A send that has to wait keeps no bytes: it reports that it sent nothing when
    /// the socket has room, and the shard offers them again.
    pub fn send(&mut self, id: StreamId, socket: RawFd, bytes: &[u8], mode: SendMode) {
        let flags = SendFlags::NOSIGNAL | SendFlags::DONTWAIT;
        let result = match rustix::net::send(borrow(socket), bytes, flags) {
            Err(Errno::AGAIN) if mode == SendMode::WhenWritable => {
                self.enter(id, socket).is_send_blocked = true;
                self.waiting.push(id);
                return;
            }
            Err(Errno::AGAIN) => Ok(0),
            other => other,
        };
        // The event of a send that had to wait is due at once, as it is on a ring.
        self.has_urgent_result |= result != Ok(bytes.len()) || mode == SendMode::WhenWritable;
        self.results
            .push_back(Outcome::Sent(id, result.map_err(io::Error::from)));
    }

    pub fn cancel_send(&mut self, id: StreamId) {
        self.end_blocked_send(id, Err(Errno::CANCELED.into()));
    }

    pub fn wake_on_send(&mut self) {
        self.has_urgent_result |= !self.results.is_empty();
    }

    /// Forgets a connection that is about to be closed, which also takes it out of epoll.
    pub fn forget(&mut self, id: StreamId) {
        if find(&mut self.slots, id).is_some() {
            self.slots[id.index as usize] = None;
        }
        // The shard cancels a receive just before it closes. That is not worth a batch.
        if matches!(self.results.back(), Some(Outcome::ReceiveEnded(last, _)) if *last == id) {
            self.results.pop_back();
        }
    }

    /// Has epoll watch what the connections have begun to wait for.
    pub fn register_waiting(&mut self, poller: &Poller) {
        while let Some(id) = self.waiting.pop() {
            let Some(slot) = find(&mut self.slots, id) else {
                continue;
            };
            let mut wanted = slot.registered | INPUT | EventFlags::ET;
            if slot.is_send_blocked {
                wanted |= EventFlags::OUT;
            }
            match poller.register(slot.socket, Key::Stream(id), slot.registered, wanted) {
                Ok(()) => slot.registered = wanted,
                Err(error) if slot.is_send_blocked => self.end_blocked_send(id, Err(error)),
                Err(error) => self.end_receive(id, ReceiveEnd::Failed(error)),
            }
        }
    }

    pub fn handle_ready(&mut self, id: StreamId, flags: EventFlags) {
        let Some(slot) = find(&mut self.slots, id) else {
            return;
        };
        slot.must_read_to_end |= flags.intersects(FAILURE | EventFlags::RDHUP | EventFlags::PRI);
        if flags.intersects(FAILURE | EventFlags::OUT) {
            self.end_blocked_send(id, Ok(0));
        }
        if flags.intersects(FAILURE | INPUT) {
            self.mark_readable(id);
        }
    }

    /// Whether the shard has something to do at once. The result of a whole send can wait.
    pub fn has_urgent_events(&self) -> bool {
        let has_ended_receive = || {
            let mut results = self.results.iter();
            results.any(|outcome| matches!(outcome, Outcome::ReceiveEnded(..)))
        };
        self.has_urgent_result || !self.readable.is_empty() || has_ended_receive()
    }

    pub fn has_events(&self) -> bool {
        !self.results.is_empty() || !self.readable.is_empty()
    }

    /// Begins a batch, of the events that are known by now.
    pub fn collect_events(&mut self) {
        self.has_urgent_result = false;
        self.results_in_batch = self.results.len();
        self.readable_in_batch = self.readable.len();
    }

    /// Takes the next event of the batch. Each connection gets one read, so that none starves the
    /// others.
    pub fn next_event(&mut self) -> Option<Event<'_>> {
        if self.results_in_batch > 0 {
            self.results_in_batch -= 1;
            return Some(match self.results.pop_front()? {
                Outcome::Sent(id, result) => Event::Sent { id, result },
                Outcome::ReceiveEnded(id, end) => ended(id, end),
            });
        }
        while self.readable_in_batch > 0 {
            self.readable_in_batch -= 1;
            let id = self.readable.pop_front()?;
            match self.read(id) {
                Ok(0) => {}
                Ok(length) => {
                    return Some(Event::Received {
                        id,
                        bytes: Some(&self.buffer[..length]),
                        end: None,
                    });
                }
                Err(end) => return Some(ended(id, end)),
            }
        }
        None
    }

    /// Reads a connection into the buffer, and returns the length, which is 0 if it has nothing now.
    fn read(&mut self, id: StreamId) -> Result<usize, ReceiveEnd> {
        let Some(slot) = find(&mut self.slots, id) else {
            return Ok(0);
        };
        slot.is_readable = false;
        if !slot.is_receiving {
            return Ok(0);
        }
        let room = &mut self.buffer[..];
        let length = match rustix::net::recv(borrow(slot.socket), room, RecvFlags::DONTWAIT) {
            Ok((length @ 1.., _)) => length,
            Err(Errno::AGAIN) => 0,
            other => {
                slot.is_receiving = false;
                return Err(match other {
                    Ok(_) => ReceiveEnd::PeerClosed,
                    Err(Errno::INTR) => ReceiveEnd::Stopped,
                    Err(error) => ReceiveEnd::Failed(error.into()),
                });
            }
        };
        if length == BUFFER_SIZE || (length > 0 && slot.must_read_to_end) {
            self.mark_readable(id);
        } else if slot.registered.is_empty() {
            self.waiting.push(id);
        }
        Ok(length)
    }

    /// Returns a connection's slot, which is made on its first use.
    fn enter(&mut self, id: StreamId, socket: RawFd) -> &mut Slot {
        let index = id.index as usize;
        if index >= self.slots.len() {
            self.slots.resize_with(index + 1, || None);
        }
        self.slots[index].get_or_insert(Slot {
            generation: id.generation,
            socket,
            registered: EventFlags::empty(),
            is_receiving: false,
            is_readable: false,
            must_read_to_end: false,
            is_send_blocked: false,
        })
    }

    fn mark_readable(&mut self, id: StreamId) {
        if let Some(slot) = find(&mut self.slots, id)
            && slot.is_receiving
            && !std::mem::replace(&mut slot.is_readable, true)
        {
            self.readable.push_back(id);
        }
    }

    fn end_receive(&mut self, id: StreamId, end: ReceiveEnd) {
        if let Some(slot) = find(&mut self.slots, id)
            && std::mem::take(&mut slot.is_receiving)
        {
            self.results.push_back(Outcome::ReceiveEnded(id, end));
        }
    }

    fn end_blocked_send(&mut self, id: StreamId, result: io::Result<usize>) {
        if let Some(slot) = find(&mut self.slots, id)
            && std::mem::take(&mut slot.is_send_blocked)
        {
            self.results.push_back(Outcome::Sent(id, result));
            self.has_urgent_result = true;
        }
    }
}

/// Returns a connection's slot, unless the connection has been closed.
fn find(slots: &mut [Option<Slot>], id: StreamId) -> Option<&mut Slot> {
    let slot = slots.get_mut(id.index as usize)?.as_mut()?;
    (slot.generation == id.generation).then_some(slot)
}

fn ended(id: StreamId, end: ReceiveEnd) -> Event<'static> {
    Event::Received {
        id,
        bytes: None,
        end: Some(end),
    }
}

const INPUT: EventFlags = EventFlags::IN
    .union(EventFlags::RDHUP)
    .union(EventFlags::PRI);
const FAILURE: EventFlags = EventFlags::ERR.union(EventFlags::HUP);

/// All connections of a shard read into one buffer. It has room for a whole TLS record.
const BUFFER_SIZE: usize = 17 << 10;
