//! The values that pass between a shard and its driver, whichever driver that is.

use std::io;
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use crate::conn::id::StreamId;

/// The result of an operation that was queued on a driver.
pub(crate) enum Event<'a> {
    /// A descriptor that was watched has become readable. It is no longer watched.
    Readable(Watched),
    /// A connection has arrived at the listener with this index.
    Accepted {
        listener: usize,
        socket: TcpStream,
        peer: SocketAddr,
    },
    /// An accept has failed, or has been cancelled.
    AcceptFailed(io::Error),
    /// A receive has brought bytes, or has ended, or both.
    Received {
        id: StreamId,
        /// The bytes, in a buffer that the driver takes back before the next event.
        bytes: Option<&'a [u8]>,
        end: Option<ReceiveEnd>,
    },
    /// A send is over, and the driver has let go of its bytes.
    Sent {
        id: StreamId,
        /// How many bytes were sent, which is 0 if the socket had no room.
        result: io::Result<usize>,
    },
}

/// A descriptor that the shard reads by itself, once the driver reports it readable.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Watched {
    Waker,
    /// The UDP socket with this index.
    Udp(u32),
    /// The AF_XDP socket with this index.
    Xdp(u32),
}

/// Why a receive brings no more bytes.
pub(crate) enum ReceiveEnd {
    /// The peer has closed its side.
    PeerClosed,
    /// All of the driver's buffers were in use.
    NoBuffer,
    /// The receive was cancelled or interrupted, and may be started again.
    Stopped,
    Failed(io::Error),
}

/// What a send does when the socket has no room.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SendMode {
    /// The send reports at once that it sent nothing.
    Immediate,
    /// The send waits until the socket has room. It may still report that it sent nothing.
    WhenWritable,
}

/// What the event loop needs after one of its steps.
pub(crate) enum Next {
    /// The next step should follow at once.
    Step,
    /// The thread may sleep this long, or until the driver's descriptor is readable.
    Park(Duration),
    /// The shard has ended.
    Exit,
}
