//! What a handler may do with its shard's sockets.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use socket2::Type;

use crate::conn::budget::BufferUse;
use crate::conn::connections::Connections;
use crate::conn::id::StreamId;
use crate::conn::limits::{Limits, Losses};
use crate::conn::stream::Stream;
use crate::driver::dispatch::Driver;
use crate::sys::socket;
use crate::tls::session::{Session, TlsClient};
use crate::udp::mmsg::datagrams::Datagrams;
use crate::udp::origin::Origin;

/// The sockets of a shard, as [`Handler::turn`](crate::Handler::turn) sees them.
///
/// A call that names a connection that is gone does nothing.
pub struct Net<S> {
    pub(super) driver: Driver,
    pub(super) datagrams: Datagrams,
    pub(super) connections: Connections<S>,
    /// The connections that found no receive buffer, longest waiting first.
    pub(super) starved: VecDeque<StreamId>,
    /// When the shard must have ended, once it drains.
    pub(super) drain_by: Option<Instant>,
}

impl<S> Net<S> {
    pub(super) fn new(driver: Driver, datagrams: Datagrams, limits: Limits) -> Self {
        Self {
            driver,
            datagrams,
            connections: Connections::new(limits),
            starved: VecDeque::new(),
            drain_by: None,
        }
    }

    /// Opens a connection, which can be written to at once.
    ///
    /// A failure to connect comes to [`Handler::closed`](crate::Handler::closed), unless it is
    /// known at once. The connection has no deadline but on a stalled send, and what is written to
    /// it has no bound.
    pub fn connect(
        &mut self,
        peer: SocketAddr,
        tls: Option<&TlsClient>,
        state: S,
    ) -> io::Result<StreamId> {
        let tls = tls
            .map(|(config, name)| Session::client(config.clone(), name.clone()))
            .transpose()?;
        let socket = socket::open(peer, Type::STREAM, true)?;
        if let Err(error) = socket.connect(&peer.into())
            && error.raw_os_error() != Some(libc::EINPROGRESS)
        {
            return Err(error);
        }
        Ok(self.connections.insert(Stream {
            tls,
            is_outgoing: true,
            is_connecting: true,
            ..Stream::new(socket.into(), state, self.connections.now)
        }))
    }

    /// Whether a connection that we have opened and written to still waits for its peer to accept.
    pub fn is_connecting(&mut self, id: StreamId) -> bool {
        let stream = self.connections.streams.get(id);
        stream.is_some_and(|stream| stream.is_connecting)
    }

    /// Lets `write` append to what a connection sends. Returns whether the connection is open.
    pub fn write(&mut self, id: StreamId, write: impl FnOnce(&mut S, &mut Vec<u8>)) -> bool {
        self.connections.write(id, write)
    }

    /// Sends a reply that was [deferred](crate::Progress::Deferred). If `write` returns true, the
    /// connection then closes.
    pub fn answer(&mut self, id: StreamId, write: impl FnOnce(&mut S, &mut Vec<u8>) -> bool) {
        self.connections.answer(id, write);
    }

    /// Closes a connection without sending what is left.
    pub fn close(&mut self, id: StreamId) {
        self.connections.close(id);
    }

    /// Sends what `write` appends as one datagram, from `origin`'s socket to its peer.
    pub fn send_to(&mut self, origin: &Origin, write: impl FnOnce(&mut Vec<u8>)) {
        self.datagrams.send(origin, write);
    }

    /// Stops accepting, and ends the shard when the last incoming connection has closed, or at
    /// `deadline`.
    pub fn drain(&mut self, deadline: Instant) {
        let earlier = self.drain_by.unwrap_or(deadline);
        self.drain_by = Some(earlier.min(deadline));
        self.connections.limits.idle = DRAINING_IDLE;
    }

    /// Replaces the limits, for the connections that are open as well as for new ones.
    pub fn set_limits(&mut self, limits: Limits) {
        self.connections.limits = limits;
    }

    /// Sets how many bytes the incoming connections may hold in sum, for requests and replies that
    /// are unfinished. Past it, those that have held bytes longest are closed, with
    /// [`io::ErrorKind::OutOfMemory`]. A new shard has no limit.
    ///
    /// One connection counts for at most a quarter of the limit, so that any reply can be sent.
    pub fn set_buffer_limit(&mut self, bytes: usize) {
        self.connections.budget.limit = bytes;
    }

    /// Returns the bytes that count for that limit now, and the closes since the last call.
    pub fn take_buffer_use(&mut self) -> BufferUse {
        let usage = self.connections.budget.usage;
        self.connections.budget.usage.closed = 0;
        usage
    }

    /// Returns how many connections are open, and the losses since the last call.
    pub fn take_stock(&mut self) -> (usize, Losses) {
        let losses = std::mem::take(&mut self.connections.losses);
        (self.connections.streams.len(), losses)
    }
}

/// The idle limit of a draining shard. A busy client sends its next request within this time, and
/// is told to close in the reply. To close on it sooner could lose a request that is on its way.
const DRAINING_IDLE: Duration = Duration::from_millis(500);
