//! What a shard asks of the protocol that runs on it.

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::tls::Handshake;
use crate::tls::rustls::ServerConfig;
use crate::{Net, Origin, StreamId};

/// A protocol, as a state machine from bytes to bytes. No method may block.
pub trait Handler {
    /// What is remembered about each TCP connection.
    type State;

    /// A batch of events begins. `now` stands for all of them.
    fn begin(&mut self, now: Instant);

    /// A connection has arrived at the listener that was bound with `tag`. `None` closes it.
    fn accept(&mut self, tag: usize, peer: SocketAddr) -> Option<Self::State>;

    /// What a connection from `peer` counts against for [`Limits::per_source`], unless it is exempt.
    fn source(&self, _peer: SocketAddr) -> Option<NonZeroU64> {
        None
    }

    /// Handles the first message in `input`, and appends what is to be sent to `output`.
    ///
    /// After [`Progress::Incomplete`] the same bytes come again with more behind them, so the handler
    /// must give up on a message that grows past its limit.
    fn read(
        &mut self,
        id: StreamId,
        state: &mut Self::State,
        input: &[u8],
        output: &mut Vec<u8>,
    ) -> Progress;

    /// The settings for a connection that has asked for [`Progress::Secure`]. `None` closes it.
    fn tls(&self, _state: &Self::State) -> Option<Arc<ServerConfig>> {
        None
    }

    /// A connection's handshake is done. This comes before any of its messages.
    fn secured(&mut self, _state: &mut Self::State, _handshake: &Handshake<'_>) {}

    /// Whether a connection is in the middle of something that its buffers do not show.
    fn is_busy(&self, _state: &Self::State) -> bool {
        false
    }

    /// An idle connection is about to be closed. What is appended to `output` is sent first.
    fn part(&mut self, _state: &mut Self::State, _output: &mut Vec<u8>) {}

    /// A connection is gone. `Ok` means that either side ended it in good order.
    fn closed(&mut self, _id: StreamId, _state: Self::State, _result: io::Result<()>) {}

    /// Handles a datagram. What is appended to `output` is the reply; what it already holds must stay.
    fn datagram(&mut self, origin: &Origin, payload: &[u8], output: &mut Vec<u8>);

    /// A UDP socket has reported an error, such as a refusal by the peer that it is connected to.
    fn datagram_error(&mut self, _socket: usize, _error: io::Error) {}

    /// The batch is handled: a chance to act unasked. Returns when the next turn is needed at the
    /// latest. There is also a turn after every [`Waker::wake`](crate::Waker::wake).
    fn turn(&mut self, net: &mut Net<Self::State>) -> Option<Instant>;
}

/// What [`Handler::read`] made of its input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    /// There is no whole message yet.
    Incomplete,
    /// A message of this length is handled.
    Done(usize),
    /// A message of this length is handled, and it is the last: send the output, then close.
    Last(usize),
    /// The input makes no sense: send the output, then close, whatever else the peer sends.
    Abandon,
    /// What follows the first so many bytes is TLS, with us as the server.
    Secure(usize),
    /// The reply to a message comes later, by [`Net::answer`].
    Deferred {
        /// The length of the message.
        length: usize,
        /// Whether the messages behind it must wait for that.
        in_order: bool,
    },
}

/// The bounds on a shard's connections.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// How long a connection may go without a message.
    pub idle: Duration,
    /// How long one message may take to arrive, or a reply to be read.
    pub transfer: Duration,
    /// How many connections may be open. Past it, the ones that have been idle longest are closed.
    pub connections: usize,
    /// The same, for those of one [source](Handler::source).
    pub per_source: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            idle: Duration::from_secs(60),
            transfer: Duration::from_secs(10),
            connections: 65_536,
            per_source: 4096,
        }
    }
}
