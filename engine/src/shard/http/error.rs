//! The HTTP errors that a request gets before it is routed.

use cdni_io::http1;

use crate::shard::reason::Reason;

/// An error response, and the reason that it is counted under.
#[derive(Clone, Copy)]
pub struct HttpError<'a> {
    pub status: u16,
    pub reason: Reason,
    /// The body of the response.
    pub cause: &'a str,
}

impl<'a> HttpError<'a> {
    pub const fn new(status: u16, reason: Reason, cause: &'a str) -> Self {
        Self {
            status,
            reason,
            cause,
        }
    }

    /// Returns the error for bytes that make no request.
    pub fn of_framing(error: http1::Error, cause: &'a str) -> Self {
        let (status, reason) = match error {
            http1::Error::Malformed(_) => (400, Reason::Malformed),
            http1::Error::BodyTooLong => (413, Reason::TooLarge),
            http1::Error::TargetTooLong => (414, Reason::TooLarge),
            http1::Error::HeadTooLong => (431, Reason::TooLarge),
            http1::Error::UnknownCoding => (501, Reason::Malformed),
            http1::Error::Version => (505, Reason::Malformed),
        };
        Self::new(status, reason, cause)
    }
}
