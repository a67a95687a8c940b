//! The name of a connection.

/// Names a connection of one shard. It is never mistaken for a later one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct StreamId {
    pub(super) index: u32,
    pub(super) generation: u32,
}

impl StreamId {
    pub(crate) fn to_bits(self) -> u64 {
        u64::from(self.generation) << INDEX_BITS | u64::from(self.index)
    }

    pub(crate) fn from_bits(bits: u64) -> Self {
        Self {
            index: (bits & ((1 << INDEX_BITS) - 1)) as u32,
            generation: (bits >> INDEX_BITS) as u32,
        }
    }
}

/// With 32 bits of generation and 3 of kind, this fills a `user_data`.
const INDEX_BITS: u32 = 29;
