//! All the connections of a shard, and the limits on their number, their time and their memory.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::num::NonZeroU64;
use std::time::Instant;

use crate::conn::budget::Budget;
use crate::conn::buffer_pool::BufferPool;
use crate::conn::handler::StreamHandler;
use crate::conn::id::StreamId;
use crate::conn::limits::{Limits, Losses};
use crate::conn::stream::{Phase, Stream};
use crate::conn::table::StreamTable;

/// The connections of a shard. One that changes is put in `pending`, for the shard to act on.
pub(crate) struct Connections<S> {
    /// When the present batch of events began.
    pub now: Instant,
    pub limits: Limits,
    pub streams: StreamTable<S>,
    /// The connections that have something to do.
    pub pending: Vec<StreamId>,
    pub pool: BufferPool,
    pub losses: Losses,
    pub budget: Budget,
    /// How many connections each source has.
    per_source: HashMap<NonZeroU64, usize>,
}

impl<S> Connections<S> {
    pub fn new(limits: Limits) -> Self {
        Self {
            now: Instant::now(),
            limits,
            streams: StreamTable::new(),
            pending: Vec::new(),
            pool: BufferPool::default(),
            losses: Losses::default(),
            budget: Budget::unlimited(),
            per_source: HashMap::new(),
        }
    }

    pub fn insert(&mut self, mut stream: Stream<S>) -> StreamId {
        if let Some(source) = stream.source {
            *self.per_source.entry(source).or_default() += 1;
        }
        stream.is_pending = true;
        let id = self.streams.insert(stream);
        self.pending.push(id);
        id
    }

    /// Takes a connection out, and keeps its buffers for others.
    pub fn remove(&mut self, id: StreamId) -> Option<Stream<S>> {
        let mut stream = self.streams.remove(id)?;
        if let Some(source) = stream.source
            && let Entry::Occupied(mut count) = self.per_source.entry(source)
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
        if stream.may_hold {
            self.budget.release(id);
        }
        self.pool.reclaim(&mut stream.input);
        self.pool.reclaim(&mut stream.output);
        Some(stream)
    }

    /// Hands the handler the bytes that a connection has received.
    pub fn handle_received(
        &mut self,
        id: StreamId,
        bytes: &[u8],
        handler: &mut impl StreamHandler<State = S>,
    ) {
        if let Some(stream) = self.streams.get(id) {
            stream.handle_wire(id, bytes, handler, &mut self.pool, self.now);
            stream.schedule(id, &mut self.pending);
            if stream.may_hold || stream.buffered_bytes() + handler.held_bytes(&stream.state) > 0 {
                self.account(id, handler);
            }
        }
    }

    /// Tells the budget what a connection holds now, and keeps the shard within the budget.
    #[inline(never)] // A request that arrives whole and is answered at once does not come here.
    pub fn account(&mut self, id: StreamId, handler: &mut impl StreamHandler<State = S>) {
        let Some(stream) = self.streams.get(id) else {
            return;
        };
        let in_state = handler.held_bytes(&stream.state);
        let bytes = stream.buffered_bytes() + in_state;
        stream.may_hold = bytes > 0 && !stream.is_outgoing && !stream.has_ended();
        // What follows a whole message is a new request. But a message makes neither the handler's
        // bytes nor an unread reply any younger, or a peer could keep them with pings.
        let since = self.budget.held_since(id);
        let has_moved_on = in_state == 0
            && stream.stalled_since.is_none()
            && since.is_some_and(|since| since < stream.waiting_since);
        if has_moved_on || !stream.may_hold {
            self.budget.release(id);
        }
        if stream.may_hold {
            self.budget.hold(id, bytes, self.now);
            self.enforce_budget(handler);
        }
    }

    /// Ends the connections that have held bytes longest, until the rest fit the budget.
    #[inline]
    pub fn enforce_budget(&mut self, handler: &mut impl StreamHandler<State = S>) {
        while self.budget.is_exceeded()
            && let Some(id) = self.budget.pop_oldest()
        {
            self.evict(id, handler);
        }
    }

    /// Ends a connection, and frees its memory before the rest of the batch can ask for more.
    #[cold]
    fn evict(&mut self, id: StreamId, handler: &mut impl StreamHandler<State = S>) {
        let Some(stream) = self.streams.get(id) else {
            return;
        };
        self.budget.usage.closed += u64::from(!stream.has_ended());
        stream.end(Err(io::ErrorKind::OutOfMemory.into()));
        stream.free_buffers();
        handler.discard(&mut stream.state);
        stream.schedule(id, &mut self.pending);
    }

    /// Does the work of [`Net::write`](crate::Net::write).
    pub fn write(&mut self, id: StreamId, write: impl FnOnce(&mut S, &mut Vec<u8>)) -> bool {
        let Some(stream) = self.streams.get(id).filter(|stream| stream.is_open()) else {
            return false;
        };
        if stream.is_idle() {
            stream.waiting_since = self.now;
        }
        self.pool.lend(&mut stream.output);
        write(&mut stream.state, &mut stream.output);
        stream.may_hold = true;
        stream.schedule(id, &mut self.pending);
        true
    }

    /// Does the work of [`Net::answer`](crate::Net::answer).
    pub fn answer(&mut self, id: StreamId, write: impl FnOnce(&mut S, &mut Vec<u8>) -> bool) {
        let Some(stream) = self.streams.get(id).filter(|stream| stream.deferred > 0) else {
            return;
        };
        self.pool.lend(&mut stream.output);
        let is_last = write(&mut stream.state, &mut stream.output);
        stream.may_hold = true;
        stream.deferred -= 1;
        stream.waiting_since = self.now;
        if is_last && stream.is_open() {
            stream.phase = Phase::Closing { linger: true };
        }
        stream.schedule(id, &mut self.pending);
    }

    /// Ends a connection without sending what is left.
    pub fn close(&mut self, id: StreamId) {
        if let Some(stream) = self.streams.get(id) {
            stream.end(Ok(()));
            stream.schedule(id, &mut self.pending);
        }
    }

    /// Whether there is a connection that a peer opened. Only those keep a draining shard alive.
    pub fn has_incoming(&mut self) -> bool {
        self.streams.iter().any(|(_, stream)| !stream.is_outgoing)
    }

    /// Whether another connection may be taken, once the longest idle have been closed for it.
    pub fn make_room(&mut self, source: Option<NonZeroU64>) -> bool {
        let is_source_full = source
            .and_then(|source| self.per_source.get(&source))
            .is_some_and(|&count| count >= self.limits.per_source);
        let has_room = if is_source_full {
            self.shed_idle(source)
        } else {
            self.streams.len() < self.limits.connections || self.shed_idle(None)
        };
        self.losses.shed += u64::from(!has_room);
        has_room
    }

    /// Closes the connections that have been idle longest, among those of `source` or else among
    /// all. Returns whether there is, or soon will be, room.
    pub fn shed_idle(&mut self, source: Option<NonZeroU64>) -> bool {
        let limit = match source {
            Some(_) => self.limits.per_source,
            None => self.limits.connections,
        };
        let mut idle = Vec::new();
        let mut open = 0;
        let mut any_has_ended = false;
        for (id, stream) in self.streams.iter() {
            if source.is_some() && stream.source != source {
                continue;
            }
            if stream.has_ended() {
                any_has_ended = true;
                continue;
            }
            open += 1;
            if stream.deferred == 0 && !stream.is_outgoing && stream.waiting_since < self.now {
                idle.push((stream.waiting_since, id));
            }
        }
        if any_has_ended && open < limit {
            return true;
        }
        let count = idle.len().div_ceil(SHED_ONE_IN);
        if count < idle.len() {
            idle.select_nth_unstable_by_key(count, |&(since, _)| since);
        }
        for &(_, id) in &idle[..count] {
            self.close(id);
        }
        self.losses.shed += count as u64;
        count > 0
    }

    /// Closes the connections that are past their deadline: idle ones in good order, others at
    /// once.
    pub fn close_overdue(&mut self, handler: &mut impl StreamHandler<State = S>) {
        for (id, stream) in self.streams.iter() {
            let is_idle = stream.is_idle() && !handler.is_busy(&stream.state);
            if !stream.is_overdue(&self.limits, is_idle, self.now) {
                continue;
            }
            if stream.is_open() && is_idle {
                handler.part(&mut stream.state, &mut stream.output);
                stream.phase = Phase::Closing {
                    linger: !stream.output.is_empty(),
                };
            } else {
                self.losses.stalled += u64::from(stream.is_open());
                stream.end(Err(io::ErrorKind::TimedOut.into()));
            }
            stream.schedule(id, &mut self.pending);
        }
    }
}

/// One in this many idle connections is shed at a time, so that the search for them is rare.
const SHED_ONE_IN: usize = 32;
