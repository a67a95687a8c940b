//! What a handler reports of a connection's input.

/// What [`Handler::read`](crate::Handler::read) made of its input.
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
    /// This many bytes are handled. What follows them is TLS, with us as the server.
    Secure(usize),
    /// The reply to a message comes later, by [`Net::answer`](crate::Net::answer).
    Deferred {
        /// The length of the message.
        length: usize,
        /// Whether the messages behind it must wait for the reply.
        in_order: bool,
    },
}
