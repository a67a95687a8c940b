//! The epoll instance of a shard: what is registered with it, and the wait for readiness.

use std::io;
use std::num::NonZeroU64;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::time::Duration;

use rustix::buffer::spare_capacity;
use rustix::event::Timespec;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::io::Errno;

use crate::conn::id::StreamId;
use crate::sys::poll;

pub(super) struct Poller {
    epoll: OwnedFd,
    ready: Vec<epoll::Event>,
}

/// What a registration is about.
#[derive(Clone, Copy)]
pub(super) enum Key {
    /// The listener, UDP socket or waker with this index among the sources.
    Source(usize),
    Stream(StreamId),
}

impl Poller {
    pub fn new() -> io::Result<Self> {
        // The kernel would otherwise add up to 50 µs to each timeout, which it does not on a ring.
        let _ = rustix::thread::set_current_timer_slack(NonZeroU64::new(1000));
        Ok(Self {
            epoll: epoll::create(CreateFlags::CLOEXEC)?,
            ready: Vec::with_capacity(MAX_READY),
        })
    }

    /// Changes a descriptor's registration from the flags `old` to `new`. No flags mean none.
    pub fn register(
        &self,
        descriptor: RawFd,
        key: Key,
        old: EventFlags,
        new: EventFlags,
    ) -> io::Result<()> {
        let descriptor = borrow(descriptor);
        let data = EventData::new_u64(key.encode());
        let result = if old == new {
            Ok(())
        } else if old.is_empty() {
            epoll::add(&self.epoll, descriptor, data, new)
        } else if new.is_empty() {
            epoll::delete(&self.epoll, descriptor)
        } else {
            epoll::modify(&self.epoll, descriptor, data, new)
        };
        // ENOSPC is the limit fs.epoll.max_user_watches. To the shard it is a lack of memory.
        Ok(result.map_err(|error| match error {
            Errno::NOSPC => Errno::NOMEM,
            other => other,
        })?)
    }

    /// Waits up to `timeout`, and returns what is ready. It may return early with nothing.
    pub fn wait(&mut self, timeout: Duration) -> impl Iterator<Item = (Key, EventFlags)> {
        // epoll_wait counts in milliseconds. A finer epoll_pwait2 needs Linux 5.11, and a seccomp
        // profile that knows of it.
        let whole = Duration::from_millis(timeout.as_millis() as u64);
        self.ready.clear();
        let is_brief = whole.is_zero() && !timeout.is_zero();
        if !is_brief || poll::until_readable(self.as_raw_fd(), timeout) {
            let whole = Timespec::try_from(whole).unwrap_or_default();
            match epoll::wait(&self.epoll, spare_capacity(&mut self.ready), Some(&whole)) {
                Ok(_) | Err(Errno::INTR) => {}
                Err(error) => panic!("epoll_wait: {error}"),
            }
        }
        self.ready
            .iter()
            .map(|&event| (Key::decode(event.data.u64()), event.flags))
    }
}

impl AsRawFd for Poller {
    fn as_raw_fd(&self) -> RawFd {
        self.epoll.as_raw_fd()
    }
}

impl Key {
    fn encode(self) -> u64 {
        match self {
            Self::Source(index) => (index as u64) << 1,
            Self::Stream(id) => u64::from(id.generation) << 32 | u64::from(id.index) << 1 | 1,
        }
    }

    fn decode(data: u64) -> Self {
        let index = data as u32 >> 1;
        if data & 1 == 0 {
            return Self::Source(index as usize);
        }
        Self::Stream(StreamId {
            index,
            generation: (data >> 32) as u32,
        })
    }
}

/// Lends a descriptor that the shard has named in an operation.
pub(super) fn borrow<'a>(descriptor: RawFd) -> BorrowedFd<'a> {
    // SAFETY: the shard closes its sockets only through the driver, which forgets their numbers
    // first. The waker and the UDP sockets stay open while the driver runs.
    unsafe { BorrowedFd::borrow_raw(descriptor) }
}

/// The most descriptors that one wait reports. The others come with the next.
const MAX_READY: usize = 512;
