//! The limits on the size of a message.

/// The sizes past which a message is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sizes {
    /// Of a request's target.
    pub target: usize,
    /// Of the first line and the header fields.
    pub head: usize,
    /// Of the body.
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
