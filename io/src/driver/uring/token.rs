//! How an operation's `user_data` says what its completion is about.

use crate::conn::id::StreamId;
use crate::driver::event::Watched;

/// The operation that a completion belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Token {
    /// A close or a cancellation, whose result nothing needs.
    Ignored,
    Poll(Watched),
    Accept {
        listener: usize,
        slot: u8,
    },
    Receive(StreamId),
    Send(StreamId),
}

impl Token {
    #[inline]
    pub fn encode(self) -> u64 {
        let (kind, subject) = match self {
            Self::Ignored => (IGNORED, 0),
            Self::Poll(Watched::Waker) => (POLL_WAKER, 0),
            Self::Poll(Watched::Udp(socket)) => (POLL_UDP, socket.into()),
            Self::Poll(Watched::Xdp(socket)) => (POLL_XDP, socket.into()),
            Self::Accept { listener, slot } => {
                (ACCEPT, (listener as u64) << u8::BITS | u64::from(slot))
            }
            Self::Receive(id) => (RECEIVE, encode_stream(id)),
            Self::Send(id) => (SEND, encode_stream(id)),
        };
        subject << KIND_BITS | kind
    }

    #[inline]
    pub fn decode(user_data: u64) -> Self {
        let subject = user_data >> KIND_BITS;
        match user_data & ((1 << KIND_BITS) - 1) {
            POLL_WAKER => Self::Poll(Watched::Waker),
            POLL_UDP => Self::Poll(Watched::Udp(subject as u32)),
            POLL_XDP => Self::Poll(Watched::Xdp(subject as u32)),
            ACCEPT => Self::Accept {
                listener: (subject >> u8::BITS) as usize,
                slot: subject as u8,
            },
            RECEIVE => Self::Receive(decode_stream(subject)),
            SEND => Self::Send(decode_stream(subject)),
            _ => Self::Ignored,
        }
    }
}

fn encode_stream(id: StreamId) -> u64 {
    u64::from(id.generation) << INDEX_BITS | u64::from(id.index)
}

fn decode_stream(bits: u64) -> StreamId {
    StreamId {
        index: (bits & ((1 << INDEX_BITS) - 1)) as u32,
        generation: (bits >> INDEX_BITS) as u32,
    }
}

const KIND_BITS: u32 = 3;
/// A stream's index has the bits that its generation and the kind leave of a `user_data`.
const INDEX_BITS: u32 = u64::BITS - u32::BITS - KIND_BITS;

const IGNORED: u64 = 0;
const POLL_WAKER: u64 = 1;
const ACCEPT: u64 = 2;
const POLL_UDP: u64 = 3;
const RECEIVE: u64 = 4;
const SEND: u64 = 5;
const POLL_XDP: u64 = 6;
