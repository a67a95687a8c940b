//! The name of a connection.

/// The identifier of a connection on one shard. It is never mistaken for a later connection's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct StreamId {
    pub(crate) index: u32,
    pub(crate) generation: u32,
}
