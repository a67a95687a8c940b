//! Accepting connections, and ceasing to when the shard drains.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;

use crate::conn::stream::Stream;
use crate::driver::dispatch::Driver;
use crate::shard::handler::Handler;
use crate::shard::net::Net;
use crate::shard::sockets::TaggedListener;

/// The TCP listeners of a shard. The driver knows each by its index here.
pub(super) struct Listeners {
    listeners: Vec<Listener>,
    /// Whether the driver is to be asked for more accepts at the end of this batch.
    must_accept: bool,
    /// Whether an accept of this batch failed for want of descriptors or memory.
    is_exhausted: bool,
    /// Whether the shard drains, and the accepts have been cancelled.
    is_stopping: bool,
}

struct Listener {
    tag: usize,
    /// The socket, until a draining shard has closed it.
    socket: Option<TcpListener>,
}

impl Listeners {
    pub fn new(listeners: Vec<TaggedListener>) -> Self {
        let listeners = listeners.into_iter().map(|listener| Listener {
            tag: listener.tag,
            socket: Some(listener.socket),
        });
        Self {
            listeners: listeners.collect(),
            must_accept: false,
            is_exhausted: false,
            is_stopping: false,
        }
    }

    /// Offers the handler a new connection, if the limits leave room for it.
    pub fn handle_accepted<H: Handler>(
        &mut self,
        listener: usize,
        socket: TcpStream,
        peer: SocketAddr,
        net: &mut Net<H::State>,
        handler: &mut H,
    ) {
        self.must_accept = true;
        self.admit(listener, socket, peer, net, handler);
    }

    pub fn handle_failure(&mut self, error: &io::Error) {
        match error.raw_os_error() {
            // Another accept would fail again at once. It waits for the next sweep, unless there
            // are idle connections to give up.
            Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS | libc::ENOMEM) => {
                self.is_exhausted = true
            }
            _ => self.must_accept = true,
        }
    }

    /// Takes more connections from each listener whose accepts were all used up by this batch. In
    /// a storm of connections, the driver's accepts are too few.
    pub fn accept_burst<H: Handler>(&self, net: &mut Net<H::State>, handler: &mut H) {
        if !self.must_accept {
            return;
        }
        for index in 0..self.listeners.len() {
            if !net.driver.is_accepting(index) {
                self.accept_queued(index, MAX_BURST, net, handler);
            }
        }
    }

    /// Has the accepts started at the end of this batch, however the last ones ended.
    pub fn retry(&mut self) {
        self.must_accept = true;
    }

    /// Gives up idle connections, if an accept has failed for want of what they hold.
    pub fn shed_if_exhausted<S>(&mut self, net: &mut Net<S>) {
        if std::mem::take(&mut self.is_exhausted) && net.connections.shed_idle(None) {
            self.must_accept = true;
        }
    }

    /// Replaces the accepts that have ended.
    pub fn start_accepts(&mut self, driver: &mut Driver) {
        if !std::mem::take(&mut self.must_accept) || self.is_stopping {
            return;
        }
        for (index, listener) in self.listeners.iter().enumerate() {
            if let Some(socket) = &listener.socket {
                driver.accept(index, socket.as_raw_fd());
            }
        }
    }

    /// Cancels the accepts, and closes each listener once its accepts have ended. A draining shard
    /// calls this in every batch.
    pub fn stop<H: Handler>(&mut self, net: &mut Net<H::State>, handler: &mut H) {
        let was_stopping = std::mem::replace(&mut self.is_stopping, true);
        for index in 0..self.listeners.len() {
            if !was_stopping {
                net.driver.cancel_accepts(index);
            }
            if net.driver.is_accepting(index) {
                continue;
            }
            // To close the listener would reset the connections in its queue. And if another
            // process shares it, our accepts may have taken the wake-ups for some of them.
            self.accept_queued(index, MAX_QUEUED, net, handler);
            if let Some(socket) = self.listeners[index].socket.take() {
                net.driver.close_listener(index, socket.into());
            }
        }
    }

    pub fn are_closed(&self) -> bool {
        self.listeners
            .iter()
            .all(|listener| listener.socket.is_none())
    }

    /// Accepts up to `most` waiting connections by system calls, without the driver.
    fn accept_queued<H: Handler>(
        &self,
        listener: usize,
        most: usize,
        net: &mut Net<H::State>,
        handler: &mut H,
    ) {
        let Some(listening) = &self.listeners[listener].socket else {
            return;
        };
        for _ in 0..most {
            let Ok((socket, peer)) = listening.accept() else {
                return;
            };
            self.admit(listener, socket, peer, net, handler);
        }
    }

    fn admit<H: Handler>(
        &self,
        listener: usize,
        socket: TcpStream,
        peer: SocketAddr,
        net: &mut Net<H::State>,
        handler: &mut H,
    ) {
        let connections = &mut net.connections;
        let source = handler.source(peer);
        if connections.make_room(source)
            && let Some(state) = handler.accept(self.listeners[listener].tag, peer)
        {
            connections.insert(Stream {
                source,
                ..Stream::new(socket, state, connections.now)
            });
        }
    }
}

/// How many waiting connections a listener takes before it is closed.
const MAX_QUEUED: usize = 4096;
/// How many more connections a listener takes in one batch. Without a bound, a storm of them would
/// starve the rest.
const MAX_BURST: usize = 256;
