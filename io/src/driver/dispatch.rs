//! The operations that every driver offers.

use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::time::Duration;

use crate::conn::id::StreamId;
use crate::driver::epoll::driver::EpollDriver;
use crate::driver::event::{Event, SendMode, Watched};
use crate::driver::kind::{DriverKind, StartError};
use crate::driver::uring::driver::UringDriver;

/// A shard's way to the kernel.
///
/// An operation is queued, takes effect no later than the next [`wait`](Self::wait), and reports
/// its result as an [`Event`]. A driver that is built on readiness makes the system calls itself,
/// and reports their results in the same way. A connection has at most one receive and one send at
/// a time. Events may still name a connection after its socket has been closed.
pub(crate) enum Driver {
    Uring(UringDriver),
    Epoll(EpollDriver),
}

impl Driver {
    /// Sets up a driver for the calling thread, whose shard has this many TCP listeners.
    pub fn new(kind: DriverKind, listeners: usize) -> Result<Self, StartError> {
        let driver = match kind {
            DriverKind::IoUring => UringDriver::new(listeners).map(Self::Uring),
            DriverKind::Epoll => EpollDriver::new(listeners).map(Self::Epoll),
        };
        driver.map_err(|cause| StartError {
            driver: kind,
            cause,
        })
    }

    pub fn kind(&self) -> DriverKind {
        match self {
            Self::Uring(_) => DriverKind::IoUring,
            Self::Epoll(_) => DriverKind::Epoll,
        }
    }

    /// Asks for one [`Event::Readable`], when `descriptor` is readable.
    #[inline]
    pub fn watch(&mut self, descriptor: RawFd, watched: Watched) {
        match self {
            Self::Uring(uring) => uring.watch(descriptor, watched),
            Self::Epoll(epoll) => epoll.watch(descriptor, watched),
        }
    }

    /// Says that a descriptor will not be watched again. Its last event may still come.
    pub fn unwatch(&mut self, watched: Watched) {
        match self {
            Self::Uring(_) => {}
            Self::Epoll(epoll) => epoll.unwatch(watched),
        }
    }

    /// Starts accepts on a listener, up to the driver's own number. Each ends with one event, so
    /// the caller repeats this call after such events.
    #[inline]
    pub fn accept(&mut self, listener: usize, socket: RawFd) {
        match self {
            Self::Uring(uring) => uring.accept(listener, socket),
            Self::Epoll(epoll) => epoll.accept(listener, socket),
        }
    }

    /// Whether any accept on a listener has yet to report its event.
    #[inline]
    pub fn is_accepting(&self, listener: usize) -> bool {
        match self {
            Self::Uring(uring) => uring.is_accepting(listener),
            Self::Epoll(epoll) => epoll.is_accepting(listener),
        }
    }

    /// Cancels the accepts on a listener. One that was nearly done still reports its connection.
    #[inline]
    pub fn cancel_accepts(&mut self, listener: usize) {
        match self {
            Self::Uring(uring) => uring.cancel_accepts(listener),
            Self::Epoll(epoll) => epoll.cancel_accepts(listener),
        }
    }

    /// Starts a receive, which reports [`Event::Received`] again and again until one has an `end`.
    #[inline]
    pub fn receive(&mut self, id: StreamId, socket: RawFd) {
        match self {
            Self::Uring(uring) => uring.receive(id, socket),
            Self::Epoll(epoll) => epoll.receive(id, socket),
        }
    }

    /// Cancels a connection's receive. Bytes may still arrive before its end is reported.
    #[inline]
    pub fn cancel_receive(&mut self, id: StreamId) {
        match self {
            Self::Uring(uring) => uring.cancel_receive(id),
            Self::Epoll(epoll) => epoll.cancel_receive(id),
        }
    }

    /// How many connections can receive in one batch before one meets a lack of buffers.
    #[inline]
    pub fn receive_buffers(&self) -> usize {
        match self {
            Self::Uring(uring) => uring.receive_buffers(),
            // It reads one connection at a time.
            Self::Epoll(_) => usize::MAX,
        }
    }

    /// Sends as much of `bytes` as fits, and reports one [`Event::Sent`].
    ///
    /// # Safety
    ///
    /// `bytes` must stay allocated and unchanged until that event has been taken.
    #[inline]
    pub unsafe fn send(&mut self, id: StreamId, socket: RawFd, bytes: &[u8], mode: SendMode) {
        match self {
            // SAFETY: the caller has made the same promise about `bytes`.
            Self::Uring(uring) => unsafe { uring.send(id, socket, bytes, mode) },
            Self::Epoll(epoll) => epoll.send(id, socket, bytes, mode),
        }
    }

    /// Cancels a connection's send, which still reports its event.
    #[inline]
    pub fn cancel_send(&mut self, id: StreamId) {
        match self {
            Self::Uring(uring) => uring.cancel_send(id),
            Self::Epoll(epoll) => epoll.cancel_send(id),
        }
    }

    /// Makes the next [`wait`](Self::wait) return as soon as a send is over. Otherwise the events
    /// of immediate sends may be held until there are others.
    #[inline]
    pub fn wake_on_send(&mut self) {
        match self {
            Self::Uring(uring) => uring.wake_on_send(),
            Self::Epoll(epoll) => epoll.wake_on_send(),
        }
    }

    /// Closes a connection, after the operations that were queued before.
    #[inline]
    pub fn close_stream(&mut self, id: StreamId, socket: OwnedFd) {
        match self {
            Self::Uring(uring) => uring.close(socket),
            Self::Epoll(epoll) => epoll.close_stream(id, socket),
        }
    }

    /// Closes a listener whose accepts have ended.
    #[inline]
    pub fn close_listener(&mut self, listener: usize, socket: OwnedFd) {
        match self {
            Self::Uring(uring) => uring.close(socket),
            Self::Epoll(epoll) => epoll.close_listener(listener, socket),
        }
    }

    /// Cancels every operation, so that none keeps a socket open when the shard has ended.
    #[inline]
    pub fn cancel_all(&mut self) {
        match self {
            Self::Uring(uring) => uring.cancel_all(),
            Self::Epoll(_) => {}
        }
    }

    /// Carries out the queued operations, and waits up to `timeout` for an event.
    #[inline]
    pub fn wait(&mut self, timeout: Duration) {
        match self {
            Self::Uring(uring) => uring.wait(timeout),
            Self::Epoll(epoll) => epoll.wait(timeout),
        }
    }

    /// Whether events are waiting to be collected.
    #[inline]
    pub fn has_events(&mut self) -> bool {
        match self {
            Self::Uring(uring) => uring.has_events(),
            Self::Epoll(epoll) => epoll.has_events(),
        }
    }

    /// Makes a batch of the events that are waiting. Returns whether anything has happened.
    #[inline]
    pub fn collect_events(&mut self) -> bool {
        match self {
            Self::Uring(uring) => uring.collect_events(),
            Self::Epoll(epoll) => epoll.collect_events(),
        }
    }

    /// Takes the next event of the batch. The caller must go on until there is none.
    #[inline]
    pub fn next_event(&mut self) -> Option<Event<'_>> {
        match self {
            Self::Uring(uring) => uring.next_event(),
            Self::Epoll(epoll) => epoll.next_event(),
        }
    }
}

/// The descriptor is readable while the driver has events.
impl AsRawFd for Driver {
    fn as_raw_fd(&self) -> RawFd {
        match self {
            Self::Uring(uring) => uring.as_raw_fd(),
            Self::Epoll(epoll) => epoll.as_raw_fd(),
        }
    }
}
