//! The bytes that a shard's connections hold for unfinished requests, and which has held longest.

use std::time::Instant;

use crate::conn::id::StreamId;

/// How much of a shard's [budget of bytes](crate::Net::set_buffer_limit) is in use.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct BufferUse {
    /// The bytes that connections hold for unfinished requests and replies.
    pub bytes: usize,
    /// The connections that were closed to stay within the budget.
    pub closed: u64,
}

/// The connections that hold bytes, in a linked list from the oldest to the youngest.
pub(crate) struct Budget {
    pub limit: usize,
    pub usage: BufferUse,
    /// The sum of the holders' charges.
    charged: usize,
    /// The holder in each slot of the stream table.
    holders: Vec<Option<Holder>>,
    oldest: Option<u32>,
    youngest: Option<u32>,
}

struct Holder {
    id: StreamId,
    bytes: usize,
    /// The part of `bytes` that counts against the limit.
    charge: usize,
    since: Instant,
    older: Option<u32>,
    younger: Option<u32>,
}

impl Budget {
    pub fn unlimited() -> Self {
        Self {
            limit: usize::MAX,
            usage: BufferUse::default(),
            charged: 0,
            holders: Vec::new(),
            oldest: None,
            youngest: None,
        }
    }

    /// Records that a connection holds `bytes`. One that held nothing before is the youngest.
    pub fn hold(&mut self, id: StreamId, bytes: usize, now: Instant) {
        if self.held_since(id).is_none() {
            self.append(id, now);
        }
        let charge = bytes.min(self.limit / FEWEST_HOLDERS);
        let holder = self.linked(id.index);
        let old_bytes = std::mem::replace(&mut holder.bytes, bytes);
        let old_charge = std::mem::replace(&mut holder.charge, charge);
        self.usage.bytes = self.usage.bytes - old_bytes + bytes;
        self.charged = self.charged - old_charge + charge;
    }

    /// Records that a connection holds nothing.
    pub fn release(&mut self, id: StreamId) {
        let slot = self.holders.get_mut(id.index as usize);
        let Some(holder) = slot.and_then(Option::take) else {
            return;
        };
        self.usage.bytes -= holder.bytes;
        self.charged -= holder.charge;
        match holder.older {
            Some(older) => self.linked(older).younger = holder.younger,
            None => self.oldest = holder.younger,
        }
        match holder.younger {
            Some(younger) => self.linked(younger).older = holder.older,
            None => self.youngest = holder.older,
        }
    }

    /// Returns since when a connection has held bytes, if it does.
    pub fn held_since(&self, id: StreamId) -> Option<Instant> {
        let holder = self.holders.get(id.index as usize)?.as_ref()?;
        Some(holder.since)
    }

    #[inline]
    pub fn is_exceeded(&self) -> bool {
        self.charged > self.limit
    }

    /// Releases the oldest holder, and returns it.
    pub fn pop_oldest(&mut self) -> Option<StreamId> {
        let id = self.linked(self.oldest?).id;
        self.release(id);
        Some(id)
    }

    fn append(&mut self, id: StreamId, now: Instant) {
        let slot = id.index as usize;
        if self.holders.len() <= slot {
            self.holders.resize_with(slot + 1, || None);
        }
        let older = self.youngest.replace(id.index);
        match older {
            Some(older) => self.linked(older).younger = Some(id.index),
            None => self.oldest = Some(id.index),
        }
        self.holders[slot] = Some(Holder {
            id,
            bytes: 0,
            charge: 0,
            since: now,
            older,
            younger: None,
        });
    }

    fn linked(&mut self, index: u32) -> &mut Holder {
        let slot = &mut self.holders[index as usize];
        slot.as_mut().expect("the list links only holders")
    }
}

/// So many connections always fit the budget. A reply that is larger than all of it can then still
/// be sent, and does not cost every other connection its request.
const FEWEST_HOLDERS: usize = 4;
