//! One of the four rings that an AF_XDP socket shares with the kernel.

use std::io;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::sys::mapping::Mapping;

/// A ring of `T`, which must be plain integers. One side produces, and the other consumes.
///
/// It keeps no position of its own between calls, so another process can take it over at any such
/// moment.
#[derive(Debug)]
pub(super) struct Ring<T> {
    producer: NonNull<AtomicU32>,
    consumer: NonNull<AtomicU32>,
    flags: NonNull<AtomicU32>,
    entries: NonNull<T>,
    /// The memory that the pointers lead to.
    _mapping: Mapping,
}

// SAFETY: the pointers lead into the mapping, which moves with them.
unsafe impl<T: Send> Send for Ring<T> {}
// SAFETY: a shared reference only reads atomics.
unsafe impl<T: Sync> Sync for Ring<T> {}

/// Each ring has room for every frame, so none can overflow.
pub(super) const ENTRIES: u32 = 2048;

impl<T: Copy> Ring<T> {
    pub fn map(socket: &OwnedFd, which: u64, offsets: &libc::xdp_ring_offset) -> io::Result<Self> {
        let length = offsets.desc as usize + ENTRIES as usize * size_of::<T>();
        let mapping = Mapping::new(socket, which, length)?;
        let counter = |offset| NonNull::new(mapping.at(offset as usize, 1));
        let entries = NonNull::new(mapping.at(offsets.desc as usize, ENTRIES as usize));
        let not_null = "a mapping does not lie at address 0";
        Ok(Self {
            producer: counter(offsets.producer).expect(not_null),
            consumer: counter(offsets.consumer).expect(not_null),
            flags: counter(offsets.flags).expect(not_null),
            entries: entries.expect(not_null),
            _mapping: mapping,
        })
    }

    /// Takes the next entry of a ring that the kernel fills.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let position = self.counter(self.consumer).load(Ordering::Relaxed);
        if position == self.counter(self.producer).load(Ordering::Acquire) {
            return None;
        }
        // SAFETY: the index is inside the ring, and the kernel leaves the entry alone until the
        // consumer has moved past it.
        let entry = unsafe { self.entries.add((position % ENTRIES) as usize).read() };
        self.counter(self.consumer)
            .store(position.wrapping_add(1), Ordering::Release);
        Some(entry)
    }

    /// Adds an entry to a ring that the kernel empties.
    #[inline]
    pub fn push(&mut self, entry: T) {
        let position = self.counter(self.producer).load(Ordering::Relaxed);
        // SAFETY: the index is inside the ring. There are as many entries as frames, so the kernel
        // has read the one that stood there.
        unsafe { self.entries.add((position % ENTRIES) as usize).write(entry) };
        self.counter(self.producer)
            .store(position.wrapping_add(1), Ordering::Release);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.counter(self.producer).load(Ordering::Acquire)
            == self.counter(self.consumer).load(Ordering::Acquire)
    }

    /// Whether the kernel looks at the ring again only after a system call.
    #[inline]
    pub fn needs_wakeup(&self) -> bool {
        self.counter(self.flags).load(Ordering::Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }

    #[inline]
    fn counter(&self, which: NonNull<AtomicU32>) -> &AtomicU32 {
        // SAFETY: it is one of our three counters, which are aligned and lie in our mapping.
        unsafe { which.as_ref() }
    }
}
