//! One TCP connection: its buffers, its phase and its deadline. Nothing here touches the kernel.

use std::io;
use std::net::TcpStream;
use std::num::NonZeroU64;
use std::time::{Duration, Instant};

use crate::conn::handler::StreamHandler;
use crate::conn::id::StreamId;
use crate::conn::limits::Limits;
use crate::conn::progress::Progress;
use crate::conn::spares::Spares;
use crate::tls::session::Session;

pub(crate) struct Stream<S> {
    pub socket: TcpStream,
    pub state: S,
    pub source: Option<NonZeroU64>,
    pub phase: Phase,
    pub tls: Option<Box<Session>>,
    pub receive: Receive,
    /// Whether we opened it. Only the handler knows if it is in use, so only the handler gives it up.
    pub outgoing: bool,
    /// Whether no send has completed since we opened it.
    pub connecting: bool,
    /// Received, and not yet handled.
    pub input: Vec<u8>,
    /// To be sent, once `sending` is gone.
    pub output: Vec<u8>,
    /// The kernel reads this for as long as it is not empty.
    pub sending: Vec<u8>,
    /// Whether the handler has not seen all of `input`.
    pub unread: bool,
    /// Whether the stream is listed for `Net::settle`.
    pub listed: bool,
    /// Deferred replies.
    pub owed: u16,
    pub in_order: bool,
    /// When the present wait began: for a message, or for the rest of one.
    pub since: Instant,
    /// When a send first had to wait, since the last time that everything was out.
    pub stalled: Option<Instant>,
}

pub(crate) enum Phase {
    Open,
    /// No more messages are read. It closes when the output is gone.
    Closing {
        /// A close with unread input resets the connection, which can destroy the last reply on its
        /// way (RFC 9112 §9.6). So shut our side only, and let the peer close.
        linger: bool,
    },
    Lingering,
    /// It is removed as soon as the kernel has let go of `sending`.
    Ended(io::Result<()>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Receive {
    Off,
    On,
    Cancelling,
    /// It found no buffer, and waits its turn.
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
            outgoing: false,
            connecting: false,
            input: Vec::new(),
            output: Vec::new(),
            sending: Vec::new(),
            unread: false,
            listed: false,
            owed: 0,
            in_order: false,
            since: now,
            stalled: None,
        }
    }

    /// Takes bytes from the wire.
    pub fn take(
        &mut self,
        id: StreamId,
        wire: &[u8],
        handler: &mut impl StreamHandler<State = S>,
        spares: &mut Spares,
        now: Instant,
    ) {
        let Some(session) = &mut self.tls else {
            self.feed(id, wire, handler, spares, now);
            if self.tls.is_some() {
                let mut rest = std::mem::take(&mut self.input);
                self.unread = false;
                self.take(id, &rest, handler, spares, now);
                spares.reclaim(&mut rest);
            }
            return;
        };
        if !matches!(self.phase, Phase::Open) {
            return;
        }
        let (was_shaking, mut plain) = (session.handshake().is_none(), Vec::new());
        spares.lend(&mut plain);
        match session.decrypt(wire, &mut plain) {
            Err(error) if self.outgoing => self.end(Err(error)),
            // The alert that tells the client why is still to be sent.
            Err(_) => self.phase = Phase::Closing { linger: true },
            Ok(()) => {
                if was_shaking && let Some(handshake) = session.handshake() {
                    handler.secured(&mut self.state, &handshake);
                    self.since = now;
                }
                if !plain.is_empty() {
                    self.feed(id, &plain, handler, spares, now);
                }
            }
        }
        spares.reclaim(&mut plain);
    }

    /// Moves what is to be sent into `sending`, which must be empty.
    pub fn load(&mut self, spares: &mut Spares) {
        match &mut self.tls {
            Some(session) => {
                let is_last = matches!(self.phase, Phase::Closing { .. }) && self.owed == 0;
                spares.lend(&mut self.sending);
                session.encrypt(&self.output, is_last, &mut self.sending);
            }
            None => std::mem::swap(&mut self.sending, &mut self.output),
        }
        spares.reclaim(&mut self.output);
        if self.sending.is_empty() {
            spares.reclaim(&mut self.sending);
        }
    }

    /// Hands the handler what is buffered and `fresh`, which is only copied if some of it has to wait.
    pub fn feed(
        &mut self,
        id: StreamId,
        fresh: &[u8],
        handler: &mut impl StreamHandler<State = S>,
        spares: &mut Spares,
        now: Instant,
    ) {
        if !matches!(self.phase, Phase::Open) {
            return;
        }
        spares.lend(&mut self.output);
        let mut buffered = std::mem::take(&mut self.input);
        if buffered.is_empty() {
            self.since = now;
            let rest = &fresh[self.deliver(id, fresh, handler)..];
            if !rest.is_empty() {
                spares.lend(&mut buffered);
                buffered.extend_from_slice(rest);
            }
        } else {
            buffered.extend_from_slice(fresh);
            // RFC 7766 §6.2.3: only a whole message puts off the deadline.
            if let used @ 1.. = self.deliver(id, &buffered, handler) {
                buffered.drain(..used);
                self.since = now;
            }
        }
        if buffered.is_empty() {
            spares.reclaim(&mut buffered);
        }
        self.input = buffered;
    }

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
                    self.unread = false;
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
                    self.owed += 1;
                    self.in_order = in_order;
                }
            }
        }
        self.unread = used < input.len();
        used
    }

    pub fn may_read(&self) -> bool {
        matches!(self.phase, Phase::Open)
            && (self.outgoing || self.output.len() < MAX_BACKLOG)
            && self.owed < if self.in_order { 1 } else { MAX_OWED }
    }

    /// False while the peer is so far ahead of us that TCP should hold it back.
    pub fn wants_input(&self) -> bool {
        !(self.unread && self.input.len() >= MAX_BACKLOG)
    }

    pub fn is_idle(&self) -> bool {
        self.input.is_empty()
            && self.output.is_empty()
            && self.sending.is_empty()
            && self.owed == 0
            && self
                .tls
                .as_ref()
                .is_none_or(|session| session.handshake().is_some())
    }

    pub fn end(&mut self, result: io::Result<()>) {
        if !matches!(self.phase, Phase::Ended(_)) {
            self.phase = Phase::Ended(result);
        }
    }

    pub fn is_overdue(&self, limits: &Limits, is_idle: bool, now: Instant) -> bool {
        let (since, allowed) = match (self.stalled, &self.phase) {
            (Some(stalled), _) => (stalled, limits.transfer),
            (_, Phase::Lingering) => (self.since, LINGER),
            _ if self.outgoing => return false,
            _ if is_idle => (self.since, limits.idle),
            _ => (self.since, limits.transfer),
        };
        now.saturating_duration_since(since) >= allowed
    }
}

/// How much may wait in either direction before we stop reading from a peer.
const MAX_BACKLOG: usize = 64 << 10;
/// How many replies a connection may be waiting for, out of order.
const MAX_OWED: u16 = 256;
/// Enough for the last reply to cross any network.
const LINGER: Duration = Duration::from_secs(2);
