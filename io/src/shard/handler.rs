//! What a shard asks of the protocol that runs on it.

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Instant;

use rustls::ServerConfig;

use crate::conn::handler::StreamHandler;
use crate::conn::id::StreamId;
use crate::conn::progress::Progress;
use crate::shard::net::Net;
use crate::tls::session::Handshake;
use crate::udp::handler::DatagramHandler;
use crate::udp::origin::Origin;

/// A protocol, as a state machine from bytes to bytes. No method may block.
pub trait Handler {
    /// What is remembered about each TCP connection.
    type State;

    /// A batch of events begins. `now` stands for all of them.
    fn begin(&mut self, now: Instant);

    /// A connection has arrived at the listener that was bound with `tag`. `None` closes it.
    fn accept(&mut self, tag: usize, peer: SocketAddr) -> Option<Self::State>;

    /// Returns what a connection from `peer` counts against for
    /// [`Limits::per_source`](crate::Limits::per_source), or `None` if it is exempt.
    fn source(&self, _peer: SocketAddr) -> Option<NonZeroU64> {
        None
    }

    /// Handles the first message in `input`, and appends what is to be sent to `output`.
    ///
    /// After [`Progress::Incomplete`] the same bytes come again with more behind them, so the
    /// handler must give up on a message that grows past its limit.
    fn read(
        &mut self,
        id: StreamId,
        state: &mut Self::State,
        input: &[u8],
        output: &mut Vec<u8>,
    ) -> Progress;

    /// Returns the settings for a connection that has asked for [`Progress::Secure`]. `None` closes
    /// it.
    fn tls(&self, _state: &Self::State) -> Option<Arc<ServerConfig>> {
        None
    }

    /// A connection's handshake is done. This comes before any of its messages.
    fn secured(&mut self, _state: &mut Self::State, _handshake: &Handshake<'_>) {}

    /// Whether a connection is in the middle of something that its buffers do not show.
    fn is_busy(&self, _state: &Self::State) -> bool {
        false
    }

    /// Returns how many bytes `state` holds for unfinished requests and replies. They count against
    /// the [budget](Net::set_buffer_limit). The shard asks after each receive.
    fn held_bytes(&self, _state: &Self::State) -> usize {
        0
    }

    /// Frees the [held bytes](Self::held_bytes) of a connection that is given up for the budget.
    /// Nothing more is read or sent on it, but [`closed`](Self::closed) may come a batch later.
    fn discard(&mut self, _state: &mut Self::State) {}

    /// An idle connection is about to be closed. What is appended to `output` is sent first.
    fn part(&mut self, _state: &mut Self::State, _output: &mut Vec<u8>) {}

    /// A connection is gone. `Ok` means that either side ended it in good order.
    fn closed(&mut self, _id: StreamId, _state: Self::State, _result: io::Result<()>) {}

    /// Handles a datagram. What is appended to `output` is the reply; what it already holds must
    /// stay.
    fn datagram(&mut self, origin: &Origin, payload: &[u8], output: &mut Vec<u8>);

    /// A datagram was too large for the interface. What is appended to `output` is sent in its
    /// place; what it already holds must stay. If nothing is appended, the datagram is an
    /// [error](Self::datagram_error).
    fn shorten_datagram(&mut self, _payload: &[u8], _output: &mut Vec<u8>) {}

    /// A UDP socket has reported an error, such as a refusal by the peer that it is connected to.
    fn datagram_error(&mut self, _socket: usize, _error: io::Error) {}

    /// Lets the handler act unasked, after each batch. Returns when the next turn is needed at the
    /// latest. There is also a turn after every [`Waker::wake`](crate::Waker::wake).
    fn turn(&mut self, net: &mut Net<Self::State>) -> Option<Instant>;
}

impl<H: Handler> StreamHandler for H {
    type State = H::State;

    #[inline]
    fn read(
        &mut self,
        id: StreamId,
        state: &mut Self::State,
        input: &[u8],
        output: &mut Vec<u8>,
    ) -> Progress {
        Handler::read(self, id, state, input, output)
    }

    #[inline]
    fn tls(&self, state: &Self::State) -> Option<Arc<ServerConfig>> {
        Handler::tls(self, state)
    }

    #[inline]
    fn secured(&mut self, state: &mut Self::State, handshake: &Handshake<'_>) {
        Handler::secured(self, state, handshake)
    }

    #[inline]
    fn is_busy(&self, state: &Self::State) -> bool {
        Handler::is_busy(self, state)
    }

    #[inline]
    fn held_bytes(&self, state: &Self::State) -> usize {
        Handler::held_bytes(self, state)
    }

    #[inline]
    fn discard(&mut self, state: &mut Self::State) {
        Handler::discard(self, state)
    }

    #[inline]
    fn part(&mut self, state: &mut Self::State, output: &mut Vec<u8>) {
        Handler::part(self, state, output)
    }

    #[inline]
    fn closed(&mut self, id: StreamId, state: Self::State, result: io::Result<()>) {
        Handler::closed(self, id, state, result)
    }
}

impl<H: Handler> DatagramHandler for H {
    #[inline]
    fn datagram(&mut self, origin: &Origin, payload: &[u8], output: &mut Vec<u8>) {
        Handler::datagram(self, origin, payload, output)
    }

    #[inline]
    fn shorten_datagram(&mut self, payload: &[u8], output: &mut Vec<u8>) {
        Handler::shorten_datagram(self, payload, output)
    }

    #[inline]
    fn datagram_error(&mut self, socket: usize, error: io::Error) {
        Handler::datagram_error(self, socket, error)
    }
}
