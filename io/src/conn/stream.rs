//! One TCP connection: its buffers, its phase and its deadline. Nothing here touches the kernel.

use std::io;
use std::net::TcpStream;
use std::num::NonZeroU64;
use std::time::{Duration, Instant};

use crate::conn::buffer_pool::BufferPool;
use crate::conn::handler::StreamHandler;
use crate::conn::id::StreamId;
use crate::conn::limits::Limits;
use crate::conn::progress::Progress;
use crate::tls::session::Session;

/// A TCP connection, whose handler keeps an `S` for it.
pub(crate) struct Stream<S> {
    pub socket: TcpStream,
    pub state: S,
    /// What the connection counts against for [`Limits::per_source`].
    pub source: Option<NonZeroU64>,
    pub phase: Phase,
    pub tls: Option<Box<Session>>,
    pub receive: Receive,
    /// Whether we opened the connection. Only the handler knows if such a one is in use, so only
    /// the handler gives it up.
    pub is_outgoing: bool,
    /// Whether no send has completed since we opened the connection.
    pub is_connecting: bool,
    /// The bytes that have been received, and not yet handled.
    pub input: Vec<u8>,
    /// The bytes to send once `sending` is gone.
    pub output: Vec<u8>,
    /// The bytes of the send that is under way. The kernel may read them while there are any.
    pub sending: Vec<u8>,
    /// Whether the handler has not seen all of `input`.
    pub has_unread: bool,
    /// Whether the connection is in the list of those that have something to do.
    pub is_pending: bool,
    /// Whether the budget has the connection as a holder, or must look at it again.
    pub may_hold: bool,
    /// How many deferred replies the handler has yet to give.
    pub deferred: u16,
    /// Whether the next message must wait for the deferred reply.
    pub in_order: bool,
    /// When the present wait began: for a message, or for the rest of one.
    pub waiting_since: Instant,
    /// When a send first had to wait, since the last time that everything was out.
    pub stalled_since: Option<Instant>,
}

/// How near a connection is to its end.
pub(crate) enum Phase {
    Open,
    /// No more messages are read. The connection closes when the output is gone.
    Closing {
        /// A close with unread input resets the connection, which can destroy the last reply on its
        /// way (RFC 9112 §9.6). So shut our side only, and let the peer close.
        linger: bool,
    },
    /// Our side is shut, and input is dropped until the peer closes.
    Lingering,
    /// The connection is removed as soon as the kernel has let go of `sending`.
    Ended(io::Result<()>),
}

/// The state of the receive that a connection has with the driver.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Receive {
    Off,
    On,
    Cancelling,
    /// The receive found no buffer, and waits its turn.
    Starved,
    /// The peer has closed its side.
    Finished,
}

impl<S> Stream<S> {
    pub fn new(socket: TcpStream, state: S, now: Instant) -> Self {
        Self {
            socket,
            state,
            source: None,
            phase: Phase::Open,
            tls: None,
            receive: Receive::Off,
            is_outgoing: false,
            is_connecting: false,
            input: Vec::new(),
            output: Vec::new(),
            sending: Vec::new(),
            has_unread: false,
            is_pending: false,
            may_hold: false,
            deferred: 0,
            in_order: false,
            waiting_since: now,
            stalled_since: None,
        }
    }

    /// Takes bytes from the wire, decrypts them if need be, and hands them to the handler.
    pub fn handle_wire(
        &mut self,
        id: StreamId,
        wire: &[u8],
        handler: &mut impl StreamHandler<State = S>,
        pool: &mut BufferPool,
        now: Instant,
    ) {
        let Some(session) = &mut self.tls else {
            self.handle_plain(id, wire, handler, pool, now);
            if self.tls.is_some() {
                // The handler has just asked for TLS, so what it left is the start of the
                // handshake.
                let mut rest = std::mem::take(&mut self.input);
                self.has_unread = false;
                self.handle_wire(id, &rest, handler, pool, now);
                pool.reclaim(&mut rest);
            }
            return;
        };
        if !matches!(self.phase, Phase::Open) {
            return;
        }
        let was_handshaking = session.handshake().is_none();
        let mut plain = Vec::new();
        pool.lend(&mut plain);
        match session.decrypt(wire, &mut plain) {
            Err(error) if self.is_outgoing => self.end(Err(error)),
            // The alert that tells the client why is still to be sent.
            Err(_) => self.phase = Phase::Closing { linger: true },
            Ok(()) => {
                if was_handshaking && let Some(handshake) = session.handshake() {
                    handler.secured(&mut self.state, &handshake);
                    self.waiting_since = now;
                }
                if !plain.is_empty() {
                    self.handle_plain(id, &plain, handler, pool, now);
                }
            }
        }
        pool.reclaim(&mut plain);
    }

    /// Moves what is to be sent into `sending`, which must be empty.
    pub fn prepare_send(&mut self, pool: &mut BufferPool) {
        match &mut self.tls {
            Some(session) => {
                let is_last = matches!(self.phase, Phase::Closing { .. }) && self.deferred == 0;
                pool.lend(&mut self.sending);
                session.encrypt(&self.output, is_last, &mut self.sending);
            }
            None => std::mem::swap(&mut self.sending, &mut self.output),
        }
        pool.reclaim(&mut self.output);
        if self.sending.is_empty() {
            pool.reclaim(&mut self.sending);
        }
    }

    /// Hands the handler the buffered input and then `fresh`, which is copied only if some of it
    /// has to wait.
    pub fn handle_plain(
        &mut self,
        id: StreamId,
        fresh: &[u8],
        handler: &mut impl StreamHandler<State = S>,
        pool: &mut BufferPool,
        now: Instant,
    ) {
        if !self.is_open() {
            return;
        }
        pool.lend(&mut self.output);
        let mut buffered = std::mem::take(&mut self.input);
        if buffered.is_empty() {
            self.waiting_since = now;
            let rest = &fresh[self.deliver(id, fresh, handler)..];
            if !rest.is_empty() {
                pool.lend(&mut buffered);
                buffered.extend_from_slice(rest);
            }
        } else {
            buffered.extend_from_slice(fresh);
            // RFC 7766 §6.2.3: only a whole message puts off the deadline.
            if let used @ 1.. = self.deliver(id, &buffered, handler) {
                buffered.drain(..used);
                self.waiting_since = now;
            }
        }
        if buffered.is_empty() {
            pool.reclaim(&mut buffered);
        }
        self.input = buffered;
    }

    /// Has the handler read messages for as long as it can and may. Returns how many bytes it used.
    fn deliver(
        &mut self,
        id: StreamId,
        input: &[u8],
        handler: &mut impl StreamHandler<State = S>,
    ) -> usize {
        let mut used = 0;
        while used < input.len() && self.may_read() {
            match handler.read(id, &mut self.state, &input[used..], &mut self.output) {
                Progress::Incomplete => {
                    self.has_unread = false;
                    return used;
                }
                Progress::Done(length) => used += length,
                Progress::Last(length) => {
                    self.phase = Phase::Closing {
                        linger: used + length < input.len(),
                    };
                    used = input.len();
                }
                Progress::Abandon => {
                    self.phase = Phase::Closing { linger: true };
                    used = input.len();
                }
                Progress::Secure(length) => {
                    match handler.tls(&self.state).map(Session::server) {
                        Some(Ok(session)) if self.tls.is_none() => self.tls = Some(session),
                        _ => self.end(Ok(())),
                    }
                    return used + length;
                }
                Progress::Deferred { length, in_order } => {
                    used += length;
                    self.deferred += 1;
                    self.in_order = in_order;
                }
            }
        }
        self.has_unread = used < input.len();
        used
    }

    /// Whether the handler may be given another message.
    pub fn may_read(&self) -> bool {
        let max_deferred = if self.in_order { 1 } else { MAX_DEFERRED };
        self.is_open()
            && (self.is_outgoing || self.output.len() < MAX_BACKLOG)
            && self.deferred < max_deferred
    }

    /// Whether to go on receiving. If the peer is far ahead of us, TCP should hold it back.
    pub fn wants_input(&self) -> bool {
        !(self.has_unread && self.input.len() >= MAX_BACKLOG)
    }

    /// Whether the peer sends no more: it has closed its side, or has sent TLS's close_notify.
    pub fn has_peer_closed(&self) -> bool {
        self.receive == Receive::Finished || self.has_received_close_notify()
    }

    /// Whether the peer has closed in the middle of a message, or in a way that cannot show that it
    /// has not. Anyone on the path can forge a FIN (RFC 9112 §9.8).
    pub fn may_be_cut_short(&self) -> bool {
        !self.input.is_empty() || (self.tls.is_some() && !self.has_received_close_notify())
    }

    fn has_received_close_notify(&self) -> bool {
        self.tls
            .as_ref()
            .is_some_and(|session| session.has_received_close_notify())
    }

    pub fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Open)
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.phase, Phase::Ended(_))
    }

    /// Whether no message, reply or handshake is under way, as far as the buffers show.
    pub fn is_idle(&self) -> bool {
        self.input.is_empty()
            && self.output.is_empty()
            && self.sending.is_empty()
            && self.deferred == 0
            && self
                .tls
                .as_ref()
                .is_none_or(|session| session.handshake().is_some())
    }

    /// Returns how much memory the buffers hold for unfinished requests and replies. A small reply
    /// counts only once its send has had to wait.
    #[inline]
    pub fn buffered_bytes(&self) -> usize {
        let mut bytes = self.input.capacity();
        if self.output.len() + self.sending.len() > SMALL_SEND || self.stalled_since.is_some() {
            bytes += self.output.capacity() + self.sending.capacity();
        }
        if let Some(session) = &self.tls {
            bytes += session.held_bytes();
        }
        bytes
    }

    /// Frees all the buffers of a connection that has ended, but the one that the kernel may read.
    pub fn free_buffers(&mut self) {
        self.input = Vec::new();
        self.output = Vec::new();
        self.has_unread = false;
        self.tls = None;
    }

    /// Adds the connection to `pending`, unless it is there already.
    pub fn schedule(&mut self, id: StreamId, pending: &mut Vec<StreamId>) {
        if !self.is_pending {
            self.is_pending = true;
            pending.push(id);
        }
    }

    /// Ends the connection. If it has ended already, the first result stands.
    pub fn end(&mut self, result: io::Result<()>) {
        if !self.has_ended() {
            self.phase = Phase::Ended(result);
        }
    }

    /// Whether the connection has waited longer than its present state allows.
    pub fn is_overdue(&self, limits: &Limits, is_idle: bool, now: Instant) -> bool {
        let (since, allowed) = match (self.stalled_since, &self.phase) {
            (Some(stalled), _) => (stalled, limits.transfer),
            (_, Phase::Lingering) => (self.waiting_since, LINGER),
            _ if self.is_outgoing => return false,
            _ if is_idle => (self.waiting_since, limits.idle),
            _ => (self.waiting_since, limits.transfer),
        };
        now.saturating_duration_since(since) >= allowed
    }
}

/// A send of up to this many bytes rarely falls short.
pub(crate) const SMALL_SEND: usize = 4096;
/// How much may wait in either direction before we stop reading from a peer.
const MAX_BACKLOG: usize = 64 << 10;
/// How many replies a connection may be waiting for, out of order.
const MAX_DEFERRED: u16 = 256;
/// How long a peer has to close after us. It is enough for the last reply to cross any network.
const LINGER: Duration = Duration::from_secs(2);
