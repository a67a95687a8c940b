//! Why a token is refused.

/// Why a request is refused. It holds nothing of the token, so it can be logged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rejection {
    /// The value of `s-uri-signing` (RFC 9246 §6.4).
    pub code: u16,
    pub reason: &'static str,
}

pub(super) fn reject<T>(code: u16, reason: &'static str) -> Result<T, Rejection> {
    Err(Rejection { code, reason })
}
