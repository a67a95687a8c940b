//! The errors of HTTP/2 (RFC 9113 §5.4, §7).

/// What a frame has done wrong, and what ends for it.
#[derive(Debug, Clone, Copy)]
pub(super) enum Error {
    /// The frame's own stream is reset.
    Stream(ErrorCode),
    Connection(ErrorCode),
}

impl Error {
    /// The error for a request that breaks the rules of §8.
    pub const MALFORMED: Self = Self::Stream(ErrorCode::Protocol);
    /// The error for a frame that has no place in the connection's state.
    pub const UNEXPECTED: Self = Self::Connection(ErrorCode::Protocol);
}

/// Why a stream or a connection ends.
#[derive(Debug, Clone, Copy)]
pub(super) enum ErrorCode {
    NoError = 0,
    Protocol = 1,
    FlowControl = 3,
    StreamClosed = 5,
    FrameSize = 6,
    RefusedStream = 7,
    Compression = 9,
    EnhanceYourCalm = 11,
}
