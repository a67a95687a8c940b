//! The handler under test: a protocol of lines, which reports what the shard tells it.
//!
//! A panic on a shard aborts the process, so the handler asserts nothing.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use cdni_io::tls::Handshake;
use cdni_io::tls::rustls::ServerConfig;
use cdni_io::{Handler, Net, Origin, Progress, StreamId};

/// A handler that echoes lines and datagrams, except for the commands in `read` and `datagram`.
pub struct Protocol {
    pub reports: Sender<Report>,
    pub jobs: Receiver<Job>,
    pub settings: Settings,
    pub now: Instant,
}

/// What a test may change in the handler.
#[derive(Default)]
pub struct Settings {
    pub tls: Option<Arc<ServerConfig>>,
    pub refuses_connections: bool,
    /// The time between reports of [`Report::Tick`].
    pub tick_interval: Duration,
    pub next_tick: Option<Instant>,
    /// The bytes that `hold` lines have made all the states hold, now and at most.
    pub held: usize,
    pub most_held: usize,
}

/// Work that a test has the handler do in its next turn.
pub type Job = Box<dyn FnOnce(&mut Settings, &mut Net<State>) + Send>;

/// What the handler remembers about a connection.
#[derive(Default)]
pub struct State {
    is_outgoing: bool,
    is_busy: bool,
    held: usize,
}

/// Something that the shard has told the handler.
#[derive(Debug, Clone, PartialEq)]
pub enum Report {
    Accepted {
        tag: usize,
        peer: SocketAddr,
    },
    /// The input so far, which is no whole line.
    Incomplete(String),
    Deferred(StreamId),
    /// A line that has arrived on an outgoing connection.
    Reply(String),
    Secured {
        protocol: Option<Vec<u8>>,
    },
    Closed(Result<(), io::ErrorKind>),
    DeferredDatagram(Origin),
    DatagramError {
        socket: usize,
        kind: io::ErrorKind,
    },
    Tick,
}

impl State {
    pub fn outgoing() -> Self {
        Self {
            is_outgoing: true,
            ..Self::default()
        }
    }
}

impl Protocol {
    fn report(&self, report: Report) {
        let _ = self.reports.send(report);
    }
}

impl Handler for Protocol {
    type State = State;

    fn begin(&mut self, now: Instant) {
        self.now = now;
    }

    fn accept(&mut self, tag: usize, peer: SocketAddr) -> Option<State> {
        self.report(Report::Accepted { tag, peer });
        (!self.settings.refuses_connections).then(State::default)
    }

    fn source(&self, peer: SocketAddr) -> Option<NonZeroU64> {
        match peer.ip() {
            IpAddr::V4(address) => NonZeroU64::new(address.to_bits().into()),
            IpAddr::V6(_) => None,
        }
    }

    fn read(
        &mut self,
        id: StreamId,
        state: &mut State,
        input: &[u8],
        output: &mut Vec<u8>,
    ) -> Progress {
        let Some(end) = memchr::memchr(b'\n', input) else {
            self.report(Report::Incomplete(String::from_utf8_lossy(input).into()));
            return Progress::Incomplete;
        };
        let length = end + 1;
        let line = String::from_utf8_lossy(&input[..end]);
        if state.is_outgoing {
            self.report(Report::Reply(line.into()));
            return Progress::Done(length);
        }
        if let Some(Ok(size)) = line.strip_prefix("send ").map(str::parse) {
            output.extend_from_slice(&pattern(size));
            return Progress::Done(length);
        }
        let progress = match &*line {
            "secure" => return Progress::Secure(length),
            "defer" | "defer in order" => {
                self.report(Report::Deferred(id));
                return Progress::Deferred {
                    length,
                    in_order: line != "defer",
                };
            }
            "last" => Progress::Last(length),
            "abandon" => Progress::Abandon,
            _ => Progress::Done(length),
        };
        state.is_busy = line == "busy";
        Handler::discard(self, state);
        if let Some(Ok(size)) = line.strip_prefix("hold ").map(str::parse) {
            state.held = size;
            self.settings.held += size;
            self.settings.most_held = self.settings.most_held.max(self.settings.held);
        }
        output.extend_from_slice(&input[..length]);
        progress
    }

    fn tls(&self, _state: &State) -> Option<Arc<ServerConfig>> {
        self.settings.tls.clone()
    }

    fn secured(&mut self, _state: &mut State, handshake: &Handshake<'_>) {
        let protocol = handshake.protocol.map(Vec::from);
        self.report(Report::Secured { protocol });
    }

    fn is_busy(&self, state: &State) -> bool {
        state.is_busy
    }

    fn held_bytes(&self, state: &State) -> usize {
        state.held
    }

    fn discard(&mut self, state: &mut State) {
        self.settings.held -= std::mem::take(&mut state.held);
    }

    fn part(&mut self, _state: &mut State, output: &mut Vec<u8>) {
        output.extend_from_slice(b"idle\n");
    }

    fn closed(&mut self, _id: StreamId, _state: State, result: io::Result<()>) {
        self.report(Report::Closed(result.map_err(|error| error.kind())));
    }

    fn datagram(&mut self, origin: &Origin, payload: &[u8], output: &mut Vec<u8>) {
        match payload {
            b"defer" => self.report(Report::DeferredDatagram(*origin)),
            _ => output.extend_from_slice(payload),
        }
    }

    fn datagram_error(&mut self, socket: usize, error: io::Error) {
        self.report(Report::DatagramError {
            socket,
            kind: error.kind(),
        });
    }

    fn turn(&mut self, net: &mut Net<State>) -> Option<Instant> {
        for job in self.jobs.try_iter() {
            job(&mut self.settings, net);
        }
        if self.settings.next_tick.is_some_and(|tick| tick <= self.now) {
            self.settings.next_tick = Some(self.now + self.settings.tick_interval);
            self.report(Report::Tick);
        }
        self.settings.next_tick
    }
}

/// Returns the reply to `send SIZE`. Its period is a prime, so that a lost or repeated buffer
/// shows.
pub fn pattern(size: usize) -> Vec<u8> {
    let period = Vec::from_iter(0..251);
    let mut bytes = period.repeat(size.div_ceil(period.len()));
    bytes.truncate(size);
    bytes
}
