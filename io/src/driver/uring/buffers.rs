//! The buffers that the kernel receives into.

use std::alloc::{self, Layout};
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::Submitter;
use io_uring::types::BufRingEntry;

/// A ring of provided buffers. All connections of a shard share it, so an idle one holds no buffer.
///
/// Its memory is never freed: closing a ring only starts to cancel its receives, so the kernel
/// could still write there afterwards. A thread makes one in its life.
pub(super) struct ReceiveBuffers {
    entries: NonNull<BufRingEntry>,
    memory: NonNull<u8>,
    tail: u16,
    /// The buffer whose bytes the shard may be reading.
    lent: Option<u16>,
}

impl ReceiveBuffers {
    pub const GROUP: u16 = 0;
    pub const COUNT: u16 = COUNT;

    pub fn register(submitter: &Submitter<'_>) -> io::Result<Self> {
        let entries =
            allocate(usize::from(COUNT) * size_of::<BufRingEntry>())?.cast::<BufRingEntry>();
        let memory = allocate(usize::from(COUNT) * SIZE)?;
        // SAFETY: `entries` is page-aligned, has room for COUNT entries, and is never freed.
        unsafe {
            submitter.register_buf_ring_with_flags(
                entries.as_ptr() as u64,
                COUNT,
                Self::GROUP,
                0,
            )?
        };
        let mut buffers = Self {
            entries,
            memory,
            tail: 0,
            lent: None,
        };
        for id in 0..COUNT {
            buffers.give_back(id);
        }
        Ok(buffers)
    }

    /// Returns what the kernel has put in a buffer. Call [`recycle`](Self::recycle) before the
    /// next.
    ///
    /// # Safety
    ///
    /// `id` and `length` must come from one completion of this ring, used once.
    #[inline]
    pub unsafe fn lend(&mut self, id: u16, length: usize) -> &[u8] {
        assert!(
            id < COUNT && length <= SIZE,
            "the kernel names only buffers that it was given"
        );
        self.lent = Some(id);
        // SAFETY: the range is inside `memory`, and the completion has made the buffer ours until
        // `recycle`, which cannot be called while the slice borrows `self`.
        unsafe {
            std::slice::from_raw_parts(self.memory.as_ptr().add(usize::from(id) * SIZE), length)
        }
    }

    /// Returns the buffer that was lent, if any, to the kernel.
    #[inline]
    pub fn recycle(&mut self) {
        if let Some(id) = self.lent.take() {
            self.give_back(id);
        }
    }

    fn give_back(&mut self, id: u16) {
        // SAFETY: the index is masked into the ring. There are as many entries as buffers, so the
        // kernel has consumed the one at the tail; the setters leave alone the field that, in the
        // first entry, is the shared tail.
        let entry = unsafe {
            self.entries
                .add(usize::from(self.tail & (COUNT - 1)))
                .as_mut()
        };
        entry.set_addr(self.memory.as_ptr() as u64 + u64::from(id) * SIZE as u64);
        entry.set_len(SIZE as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: `tail` points at an aligned u16 in the first entry, which only this thread
        // writes.
        let tail =
            unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.entries.as_ptr()).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
    }
}

fn allocate(size: usize) -> io::Result<NonNull<u8>> {
    let layout =
        Layout::from_size_align(size, rustix::param::page_size()).map_err(io::Error::other)?;
    // SAFETY: both callers ask for more than zero bytes.
    NonNull::new(unsafe { alloc::alloc_zeroed(layout) })
        .ok_or_else(|| io::ErrorKind::OutOfMemory.into())
}

/// The number of buffers, which must be a power of two. When more connections than this have data
/// at once, the rest wait one batch.
const COUNT: u16 = 512;
/// A buffer of this size holds nearly every request whole; a longer one is copied together.
const SIZE: usize = 2048;
