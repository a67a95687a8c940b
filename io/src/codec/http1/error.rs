//! Why a message is refused.

/// Why input is no message. The connection cannot go on after any of these.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// It breaks the grammar, or is ambiguous.
    #[error("{0}")]
    Malformed(&'static str),
    /// Past [`Sizes::target`](super::Sizes::target).
    #[error("the request target is too long")]
    TargetTooLong,
    /// Past [`Sizes::head`](super::Sizes::head), or more fields than [`Fields`](super::Fields) holds.
    #[error("the header fields are too many or too long")]
    HeadTooLong,
    /// Past [`Sizes::body`](super::Sizes::body).
    #[error("the body is too long")]
    BodyTooLong,
    /// A transfer coding other than `chunked`.
    #[error("the only transfer coding supported is chunked")]
    UnknownCoding,
    /// A version other than 1.0 and 1.1.
    #[error("only HTTP/1.0 and HTTP/1.1 are spoken here")]
    Version,
}
