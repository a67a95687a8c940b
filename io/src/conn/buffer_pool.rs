//! Reuse of connections' buffers.

/// Emptied vectors, kept so that a warm shard does not allocate.
#[derive(Default)]
pub(crate) struct BufferPool(Vec<Vec<u8>>);

impl BufferPool {
    /// Makes sure that `buffer` has memory.
    pub fn lend(&mut self, buffer: &mut Vec<u8>) {
        if buffer.capacity() == 0 {
            *buffer = self
                .0
                .pop()
                .unwrap_or_else(|| Vec::with_capacity(SPARE_SIZE));
        }
    }

    /// Empties `buffer` and takes its memory.
    pub fn reclaim(&mut self, buffer: &mut Vec<u8>) {
        let mut spare = std::mem::take(buffer);
        if (1..=MAX_SPARE_SIZE).contains(&spare.capacity()) && self.0.len() < MAX_SPARES {
            spare.clear();
            self.0.push(spare);
        }
    }
}

/// The capacity of a new buffer.
const SPARE_SIZE: usize = 1024;
/// A larger buffer is freed. With `MAX_SPARES`, at most 16 MiB lie unused.
const MAX_SPARE_SIZE: usize = 16 << 10;
const MAX_SPARES: usize = 1024;
