//! The table that finds a connection by its [`StreamId`].

use crate::conn::id::StreamId;
use crate::conn::stream::Stream;

/// The connections of a shard, in slots that are used again.
pub(crate) struct StreamTable<S> {
    slots: Vec<Slot<S>>,
    /// The indices of the empty slots.
    free: Vec<u32>,
}

struct Slot<S> {
    /// How many connections have left this slot, so that their identifiers no longer match.
    generation: u32,
    stream: Option<Stream<S>>,
}

impl<S> StreamTable<S> {
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            free: Vec::new(),
        }
    }

    pub fn insert(&mut self, stream: Stream<S>) -> StreamId {
        let index = self.free.pop().unwrap_or_else(|| {
            self.slots.push(Slot {
                generation: 0,
                stream: None,
            });
            self.slots.len() as u32 - 1
        });
        let slot = &mut self.slots[index as usize];
        slot.stream = Some(stream);
        StreamId {
            index,
            generation: slot.generation,
        }
    }

    pub fn get(&mut self, id: StreamId) -> Option<&mut Stream<S>> {
        let slot = self.slots.get_mut(id.index as usize)?;
        if slot.generation != id.generation {
            return None;
        }
        slot.stream.as_mut()
    }

    pub fn remove(&mut self, id: StreamId) -> Option<Stream<S>> {
        self.get(id)?;
        let slot = &mut self.slots[id.index as usize];
        slot.generation = slot.generation.wrapping_add(1);
        self.free.push(id.index);
        slot.stream.take()
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub fn iter(&mut self) -> impl Iterator<Item = (StreamId, &mut Stream<S>)> {
        (0..).zip(&mut self.slots).filter_map(|(index, slot)| {
            let generation = slot.generation;
            Some((StreamId { index, generation }, slot.stream.as_mut()?))
        })
    }
}

impl<S> Drop for StreamTable<S> {
    fn drop(&mut self) {
        for (_, stream) in self.iter() {
            // These bytes are leaked, because the kernel may still be reading them.
            std::mem::forget(std::mem::take(&mut stream.sending));
        }
    }
}
