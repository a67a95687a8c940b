//! Carries a shard's operations out by system calls, when epoll says that they will not block.
//!
//! The methods are described on [`Driver`](crate::driver::dispatch::Driver).

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::time::Duration;

use super::poller::{Key, Poller};
use super::sources::Sources;
use super::streams::Streams;
use crate::conn::id::StreamId;
use crate::driver::event::{Event, SendMode, Watched};

pub(crate) struct EpollDriver {
    poller: Poller,
    sources: Sources,
    streams: Streams,
}

impl EpollDriver {
    pub fn new(listeners: usize) -> io::Result<Self> {
        Ok(Self {
            poller: Poller::new()?,
            sources: Sources::new(listeners),
            streams: Streams::new(),
        })
    }

    pub fn watch(&mut self, descriptor: RawFd, watched: Watched) {
        self.sources.watch(&self.poller, descriptor, watched);
    }

    pub fn unwatch(&mut self, watched: Watched) {
        self.sources.unwatch(&self.poller, watched);
    }

    pub fn accept(&mut self, listener: usize, socket: RawFd) {
        self.sources.accept(&self.poller, listener, socket);
    }

    pub fn is_accepting(&self, listener: usize) -> bool {
        self.sources.is_accepting(listener)
    }

    pub fn cancel_accepts(&mut self, listener: usize) {
        self.sources.cancel_accepts(&self.poller, listener);
    }

    pub fn receive(&mut self, id: StreamId, socket: RawFd) {
        self.streams.receive(id, socket);
    }

    pub fn cancel_receive(&mut self, id: StreamId) {
        self.streams.cancel_receive(id);
    }

    pub fn send(&mut self, id: StreamId, socket: RawFd, bytes: &[u8], mode: SendMode) {
        self.streams.send(id, socket, bytes, mode);
    }

    pub fn cancel_send(&mut self, id: StreamId) {
        self.streams.cancel_send(id);
    }

    pub fn wake_on_send(&mut self) {
        self.streams.wake_on_send();
    }

    pub fn close_stream(&mut self, id: StreamId, socket: OwnedFd) {
        self.streams.forget(id);
        drop(socket);
    }

    pub fn close_listener(&mut self, listener: usize, socket: OwnedFd) {
        self.cancel_accepts(listener);
        drop(socket);
    }

    pub fn wait(&mut self, timeout: Duration) {
        self.sources.mute_unwanted(&self.poller);
        self.streams.register_waiting(&self.poller);
        let timeout = if self.sources.has_events() || self.streams.has_urgent_events() {
            Duration::ZERO
        } else {
            timeout
        };
        for (key, flags) in self.poller.wait(timeout) {
            match key {
                Key::Source(index) => self.sources.handle_ready(index),
                Key::Stream(id) => self.streams.handle_ready(id, flags),
            }
        }
    }

    pub fn has_events(&self) -> bool {
        self.sources.has_events() || self.streams.has_events()
    }

    pub fn collect_events(&mut self) -> bool {
        self.sources.collect_events();
        self.streams.collect_events();
        self.has_events()
    }

    pub fn next_event(&mut self) -> Option<Event<'_>> {
        self.sources
            .next_event()
            .or_else(|| self.streams.next_event())
    }
}

impl AsRawFd for EpollDriver {
    fn as_raw_fd(&self) -> RawFd {
        self.poller.as_raw_fd()
    }
}
