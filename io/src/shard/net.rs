//! A shard's sockets: what a handler may do with them, and how connections follow their completions.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::{Shutdown, SocketAddr};
use std::num::NonZeroU64;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use socket2::Type;

use crate::conn::handler::StreamHandler;
use crate::conn::id::StreamId;
use crate::conn::limits::Limits;
use crate::conn::spares::Spares;
use crate::conn::stream::{Phase, Receive, Stream};
use crate::conn::table::Streams;
use crate::driver::uring::buffers::ReceiveBuffers;
use crate::driver::uring::ring::{Ring, Token};
use crate::sys::socket;
use crate::tls::session::{Session, TlsClient};
use crate::udp::mmsg::datagrams::Datagrams;
use crate::udp::origin::Origin;

/// The sockets of a shard, as [`Handler::turn`](crate::Handler::turn) sees them. Naming a connection that is gone does nothing.
pub struct Net<S> {
    pub(crate) ring: Ring,
    pub(crate) datagrams: Datagrams,
    pub(crate) now: Instant,
    /// When the shard must have ended.
    pub(crate) drain_by: Option<Instant>,
    limits: Limits,
    streams: Streams<S>,
    /// Connections with something to do.
    listed: Vec<StreamId>,
    /// Connections that found no receive buffer, longest waiting first.
    starved: VecDeque<StreamId>,
    spares: Spares,
    per_source: HashMap<NonZeroU64, usize>,
    losses: Losses,
}

/// What a shard has given up on.
#[derive(Debug, Clone, Copy, Default)]
pub struct Losses {
    /// Connections that were closed, or not taken, for want of room.
    pub shed: u64,
    /// Connections that were in the middle of something at their deadline.
    pub stalled: u64,
}

impl<S> Net<S> {
    pub(crate) fn new(ring: Ring, datagrams: Datagrams, limits: Limits) -> Self {
        let (streams, listed, spares) = (Streams::new(), Vec::new(), Spares::default());
        Self {
            ring,
            datagrams,
            now: Instant::now(),
            drain_by: None,
            limits,
            streams,
            listed,
            starved: VecDeque::new(),
            spares,
            per_source: HashMap::new(),
            losses: Losses::default(),
        }
    }

    /// Opens a connection. It can be written to at once; a failure to connect comes to [`Handler::closed`](crate::Handler::closed).
    /// It has no deadline but on a stalled send, and what is written to it has no bound.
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
        match socket.connect(&peer.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => {
                let stream = Stream::new(socket.into(), state, self.now);
                Ok(self.adopt(Stream {
                    tls,
                    outgoing: true,
                    connecting: true,
                    ..stream
                }))
            }
        }
    }

    /// Lets `write` append to what a connection sends. Returns whether the connection is open.
    pub fn write(&mut self, id: StreamId, write: impl FnOnce(&mut S, &mut Vec<u8>)) -> bool {
        let Some(stream) = self
            .streams
            .get(id)
            .filter(|stream| matches!(stream.phase, Phase::Open))
        else {
            return false;
        };
        if stream.is_idle() {
            stream.since = self.now;
        }
        self.spares.lend(&mut stream.output);
        write(&mut stream.state, &mut stream.output);
        list(&mut self.listed, id, stream);
        true
    }

    /// Sends a reply that was [deferred](crate::Progress::Deferred). If `write` returns true, the connection then closes.
    pub fn answer(&mut self, id: StreamId, write: impl FnOnce(&mut S, &mut Vec<u8>) -> bool) {
        let Some(stream) = self.streams.get(id).filter(|stream| stream.owed > 0) else {
            return;
        };
        self.spares.lend(&mut stream.output);
        let last = write(&mut stream.state, &mut stream.output);
        stream.owed -= 1;
        stream.since = self.now;
        if last && matches!(stream.phase, Phase::Open) {
            stream.phase = Phase::Closing { linger: true };
        }
        list(&mut self.listed, id, stream);
    }

    /// Closes a connection without sending what is left.
    pub fn close(&mut self, id: StreamId) {
        if let Some(stream) = self.streams.get(id) {
            stream.end(Ok(()));
            list(&mut self.listed, id, stream);
        }
    }

    /// Sends what `write` appends as one datagram, to where `origin`'s came from.
    pub fn send_to(&mut self, origin: &Origin, write: impl FnOnce(&mut Vec<u8>)) {
        self.datagrams.send(origin, write);
    }

    /// Takes no more connections, and ends the shard when the last has closed, or at `deadline`.
    pub fn drain(&mut self, deadline: Instant) {
        self.drain_by = Some(
            self.drain_by
                .map_or(deadline, |earlier| earlier.min(deadline)),
        );
        self.limits.idle = DRAINING_IDLE;
    }

    /// They hold from now on.
    pub fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    /// How many connections are open, and the losses since the last call.
    pub fn take_stock(&mut self) -> (usize, Losses) {
        (self.streams.len(), std::mem::take(&mut self.losses))
    }

    /// The connections that keep a draining shard alive.
    pub(crate) fn connections(&mut self) -> usize {
        self.streams
            .iter()
            .filter(|(_, stream)| !stream.outgoing)
            .count()
    }

    pub(crate) fn adopt(&mut self, mut stream: Stream<S>) -> StreamId {
        stream.listed = true;
        stream
            .source
            .into_iter()
            .for_each(|source| *self.per_source.entry(source).or_default() += 1);
        let id = self.streams.insert(stream);
        self.listed.push(id);
        id
    }

    /// Whether another connection may be taken, once the longest idle have been closed for it.
    pub(crate) fn make_room(&mut self, source: Option<NonZeroU64>) -> bool {
        let is_crowded = source
            .and_then(|source| self.per_source.get(&source))
            .is_some_and(|&count| count >= self.limits.per_source);
        let has_room = if is_crowded {
            self.shed_idle(source)
        } else {
            self.streams.len() < self.limits.connections || self.shed_idle(None)
        };
        self.losses.shed += u64::from(!has_room);
        has_room
    }

    /// Closes the connections that have been idle longest: several, so that the search is rare.
    /// Returns whether there is, or soon will be, room.
    pub(crate) fn shed_idle(&mut self, of: Option<NonZeroU64>) -> bool {
        let (mut idle, mut open, limit) = (
            Vec::new(),
            0,
            if of.is_some() {
                self.limits.per_source
            } else {
                self.limits.connections
            },
        );
        let mut has_ended = false;
        for (id, stream) in self
            .streams
            .iter()
            .filter(|(_, stream)| of.is_none() || stream.source == of)
        {
            open += usize::from(!matches!(stream.phase, Phase::Ended(_)));
            match stream.phase {
                Phase::Ended(_) => has_ended = true,
                _ if stream.owed == 0 && !stream.outgoing && stream.since < self.now => {
                    idle.push((stream.since, id))
                }
                _ => {}
            }
        }
        if has_ended && open < limit {
            return true;
        }
        let count = idle.len().div_ceil(SHED_ONE_IN);
        if count < idle.len() {
            idle.select_nth_unstable_by_key(count, |&(since, _)| since);
        }
        idle[..count].iter().for_each(|&(_, id)| self.close(id));
        self.losses.shed += count as u64;
        count > 0
    }

    pub(crate) fn close_overdue(&mut self, handler: &mut impl StreamHandler<State = S>) {
        for (id, stream) in self.streams.iter() {
            let is_idle = stream.is_idle() && !handler.is_busy(&stream.state);
            if !stream.is_overdue(&self.limits, is_idle, self.now) {
                continue;
            }
            let is_open = matches!(stream.phase, Phase::Open);
            if is_open && is_idle {
                handler.part(&mut stream.state, &mut stream.output);
                stream.phase = Phase::Closing {
                    linger: !stream.output.is_empty(),
                };
            } else {
                self.losses.stalled += u64::from(is_open);
                stream.end(Err(io::ErrorKind::TimedOut.into()));
            }
            list(&mut self.listed, id, stream);
        }
    }

    pub(crate) fn received(
        &mut self,
        id: StreamId,
        bytes: &[u8],
        handler: &mut impl StreamHandler<State = S>,
    ) {
        if let Some(stream) = self.streams.get(id) {
            stream.take(id, bytes, handler, &mut self.spares, self.now);
            list(&mut self.listed, id, stream);
        }
    }

    /// A multishot receive has given its last completion.
    pub(crate) fn receive_ended(&mut self, id: StreamId, result: i32) {
        let Some(stream) = self.streams.get(id) else {
            return;
        };
        stream.receive = match -result {
            0 => Receive::Finished,
            libc::ENOBUFS => {
                self.starved.push_back(id);
                Receive::Starved
            }
            _ => Receive::Off,
        };
        // It also ends when room for completions runs out; `settle` starts it again.
        if result < 0 && ![libc::ENOBUFS, libc::ECANCELED, libc::EINTR].contains(&-result) {
            stream.end(Err(io::Error::from_raw_os_error(-result)));
        }
        list(&mut self.listed, id, stream);
    }

    /// Lets as many starved connections receive as there are buffers. If all tried at once, nearly all
    /// would fail again, batch after batch. They go into the ring ahead of the replies, whose clients would
    /// otherwise take the buffers again.
    pub(crate) fn feed_starved(&mut self) {
        for id in self
            .starved
            .drain(..self.starved.len().min(ReceiveBuffers::COUNT.into()))
        {
            if let Some(stream) = self.streams.get(id) {
                self.ring
                    .receive(stream.socket.as_raw_fd(), Token::Received(id));
                stream.receive = Receive::On;
                list(&mut self.listed, id, stream);
            }
        }
    }

    pub(crate) fn has_starved(&self) -> bool {
        !self.starved.is_empty()
    }

    pub(crate) fn sent(&mut self, id: StreamId, result: i32) {
        let Some(stream) = self.streams.get(id) else {
            return;
        };
        if result < 0 && -result != libc::EAGAIN {
            stream.end(Err(io::Error::from_raw_os_error(-result)));
        }
        let done = usize::try_from(result).unwrap_or(0);
        if done < stream.sending.len() && !matches!(stream.phase, Phase::Ended(_)) {
            stream.sending.drain(..done);
            stream.stalled.get_or_insert(self.now);
            // SAFETY: nothing changes or frees `sending` while it is not empty, but this function,
            // which runs on the completion.
            unsafe {
                self.ring.send(
                    stream.socket.as_raw_fd(),
                    &stream.sending,
                    true,
                    Token::Sent(id),
                )
            };
            return;
        }
        self.spares.reclaim(&mut stream.sending);
        stream.connecting = false;
        if stream.stalled.take().is_some() {
            stream.since = self.now;
        }
        list(&mut self.listed, id, stream);
    }

    /// Moves every listed connection on. Returns whether the handler was called.
    pub(crate) fn settle(&mut self, handler: &mut impl StreamHandler<State = S>) -> bool {
        let mut called = false;
        let mut listed = std::mem::take(&mut self.listed);
        for id in listed.drain(..) {
            let Some(stream) = self.streams.get(id) else {
                continue;
            };
            stream.listed = false;
            if stream.unread && stream.may_read() {
                stream.feed(id, &[], handler, &mut self.spares, self.now);
                called = true;
            }
            if self.advance(id) {
                called |= self.remove(id, handler).is_some();
            }
        }
        self.listed = listed;
        called
    }

    /// Queues what a connection needs next. Returns whether it can be removed.
    fn advance(&mut self, id: StreamId) -> bool {
        let Some(stream) = self.streams.get(id) else {
            return false;
        };
        let socket = stream.socket.as_raw_fd();
        if stream.receive == Receive::Finished && !stream.unread {
            match stream.phase {
                Phase::Open if stream.outgoing && !stream.input.is_empty() => {
                    stream.end(Err(io::ErrorKind::UnexpectedEof.into()))
                }
                Phase::Open | Phase::Closing { .. } => {
                    stream.phase = Phase::Closing { linger: false }
                }
                Phase::Lingering => stream.end(Ok(())),
                Phase::Ended(_) => {}
            }
        }
        if stream.sending.is_empty() && !matches!(stream.phase, Phase::Ended(_)) {
            stream.load(&mut self.spares);
            if !stream.sending.is_empty() {
                // SAFETY: nothing changes or frees `sending` while it is not empty, but `sent`, which
                // runs on the completion. Moving the stream does not move the bytes.
                unsafe {
                    self.ring
                        .send(socket, &stream.sending, stream.connecting, Token::Sent(id))
                };
            }
        } else if stream.tls.is_some() {
            // The session may have more to send.
            self.ring.hurry();
        }
        let is_awaited =
            stream.unread || !stream.output.is_empty() || !matches!(stream.phase, Phase::Open);
        if stream.sending.len() > SURELY_FITS || (is_awaited && !stream.sending.is_empty()) {
            self.ring.hurry();
        }
        if let (Phase::Closing { linger }, true, 0) =
            (&stream.phase, stream.sending.is_empty(), stream.owed)
        {
            if *linger && stream.socket.shutdown(Shutdown::Write).is_ok() {
                (stream.phase, stream.since, stream.unread) = (Phase::Lingering, self.now, false);
            } else {
                stream.end(Ok(()));
            }
        }
        let ended = matches!(stream.phase, Phase::Ended(_));
        match (stream.receive, !ended && stream.wants_input()) {
            (Receive::Off, true) => {
                self.ring.receive(socket, Token::Received(id));
                stream.receive = Receive::On;
            }
            (Receive::On, false) => {
                self.ring.cancel(Token::Received(id));
                stream.receive = Receive::Cancelling;
            }
            _ => {}
        }
        if ended && !stream.sending.is_empty() {
            self.ring.cancel(Token::Sent(id));
        }
        ended && stream.sending.is_empty()
    }

    fn remove(&mut self, id: StreamId, handler: &mut impl StreamHandler<State = S>) -> Option<()> {
        let mut stream = self.streams.remove(id)?;
        if let Some(Entry::Occupied(mut count)) =
            stream.source.map(|source| self.per_source.entry(source))
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
        self.spares.reclaim(&mut stream.input);
        self.spares.reclaim(&mut stream.output);
        self.ring.close(stream.socket.into());
        handler.closed(
            id,
            stream.state,
            if let Phase::Ended(result) = stream.phase {
                result
            } else {
                Ok(())
            },
        );
        Some(())
    }
}

fn list<S>(listed: &mut Vec<StreamId>, id: StreamId, stream: &mut Stream<S>) {
    if !std::mem::replace(&mut stream.listed, true) {
        listed.push(id);
    }
}

/// A busy client sends its next request within this time, and is told to close in the reply. To
/// close on it sooner could lose a request that is on its way.
const DRAINING_IDLE: Duration = Duration::from_millis(500);
const SHED_ONE_IN: usize = 32;
/// A send of up to this much rarely falls short, so its completion can wait for other news.
const SURELY_FITS: usize = 4096;
