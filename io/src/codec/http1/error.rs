//! Why a message is refused.

/// Why input is no message. The connection cannot go on after any of these.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The message breaks the grammar, or is ambiguous.
    #[error("{0}")]
    Malformed(&'static str),
    /// The target is longer than [`Sizes::target`](super::Sizes::target).
    #[error("the request target is too long")]
    TargetTooLong,
    /// The head is longer than [`Sizes::head`](super::Sizes::head), or has more fields than
    /// [`Fields`](super::Fields) holds.
    #[error("the header fields are too many or too long")]
    HeadTooLong,
    /// The body is longer than [`Sizes::body`](super::Sizes::body).
    #[error("the body is too long")]
    BodyTooLong,
    /// The body has a transfer coding other than `chunked`.
    #[error("the only transfer coding supported is chunked")]
    UnknownCoding,
    /// The version is neither 1.0 nor 1.1.
    #[error("only HTTP/1.0 and HTTP/1.1 are spoken here")]
    Version,
}
