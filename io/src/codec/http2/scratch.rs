//! The buffers in which messages are translated.

use super::request::Parts;

/// Buffers that all the connections of a shard share.
#[derive(Debug, Default)]
pub struct Scratch {
    /// The last request, as HTTP/1.1.
    pub request: Vec<u8>,
    /// The header block of the last response.
    pub(super) block: Vec<u8>,
    /// The field that is being decoded.
    pub(super) field: Vec<u8>,
    /// The fields of the request that is being decoded.
    pub(super) parts: Parts,
}
