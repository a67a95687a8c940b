//! What became of a request, from where that is decided to where it is counted.

use cdni_policy::Refusal;

/// The `reason` of a request in metrics and in the access log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Reason {
    /// A step of the route accepted.
    Redirected,
    /// No step accepted, and the viewer was sent to a server that is thought to be down.
    LastResort,
    /// The viewer was sent nowhere.
    Refused(Refusal),
    /// The answer needed no routing: a static record, a document or a preflight.
    Static,
    /// The datagram was a response, or was shorter than a header.
    NotAQuery,
    /// The sender has asked too often, or too many requests are waiting.
    RateLimited,
    /// A part of the request is over its size limit.
    TooLarge,
    /// The request breaks its protocol, or asks for something that is not implemented.
    Malformed,
}

impl Reason {
    pub const DENIED: Self = Self::Refused(Refusal::Denied);
    pub const UNKNOWN_HOST: Self = Self::Refused(Refusal::UnknownHost);

    pub fn name(self) -> &'static str {
        match self {
            Self::Redirected => "redirected",
            Self::LastResort => "last-resort",
            Self::Refused(refusal) => refusal.name(),
            Self::Static => "static",
            Self::NotAQuery => "not-a-query",
            Self::RateLimited => "rate-limited",
            Self::TooLarge => "too-large",
            Self::Malformed => "malformed",
        }
    }
}

/// How a door has dealt with a request. Each request is counted once, by routing or by its door.
#[must_use]
#[derive(Debug, Clone, Copy)]
pub enum Outcome {
    /// The reply is written, and the request has been counted.
    Counted,
    /// The reply is written without routing, and the door must count the request.
    Unrouted(Reason),
    /// Nothing is written. The request must be parked until a dCDN has answered.
    Pending,
}
