//! The limits on the size of a message.

/// The sizes past which a message is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sizes {
    /// The most bytes in a request's target.
    pub target: usize,
    /// The most bytes in the first line and the header fields together.
    pub head: usize,
    /// The most bytes in the body.
    pub body: usize,
}

impl Default for Sizes {
    fn default() -> Self {
        Self {
            target: 8 << 10,
            head: 16 << 10,
            body: 64 << 10,
        }
    }
}
