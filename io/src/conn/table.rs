//! The table of a shard's connections.

use crate::conn::id::StreamId;
use crate::conn::stream::Stream;

/// The connections of a shard.
pub(crate) struct Streams<S> {
    slots: Vec<(u32, Option<Stream<S>>)>,
    free: Vec<u32>,
}

impl<S> Streams<S> {
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            free: Vec::new(),
        }
    }

    pub fn insert(&mut self, stream: Stream<S>) -> StreamId {
        let index = self.free.pop().unwrap_or_else(|| {
            self.slots.push((0, None));
            self.slots.len() as u32 - 1
        });
        let (generation, slot) = &mut self.slots[index as usize];
        *slot = Some(stream);
        StreamId {
            index,
            generation: *generation,
        }
    }

    pub fn get(&mut self, id: StreamId) -> Option<&mut Stream<S>> {
        self.slots
            .get_mut(id.index as usize)
            .filter(|(generation, _)| *generation == id.generation)?
            .1
            .as_mut()
    }

    pub fn remove(&mut self, id: StreamId) -> Option<Stream<S>> {
        self.get(id)?;
        let (generation, slot) = &mut self.slots[id.index as usize];
        *generation = generation.wrapping_add(1);
        self.free.push(id.index);
        slot.take()
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub fn iter(&mut self) -> impl Iterator<Item = (StreamId, &mut Stream<S>)> {
        (0..)
            .zip(&mut self.slots)
            .filter_map(|(index, (generation, slot))| {
                Some((
                    StreamId {
                        index,
                        generation: *generation,
                    },
                    slot.as_mut()?,
                ))
            })
    }
}

impl<S> Drop for Streams<S> {
    fn drop(&mut self) {
        // Leaked, because the kernel may still be reading them.
        self.iter()
            .for_each(|(_, stream)| std::mem::forget(std::mem::take(&mut stream.sending)));
    }
}
