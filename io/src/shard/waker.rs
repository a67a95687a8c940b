//! Waking a shard from another thread.

use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::Arc;

/// Gives a shard's handler a [turn](crate::Handler::turn).
#[derive(Debug, Clone)]
pub struct Waker(pub(super) Arc<OwnedFd>);

impl Waker {
    /// Asks for the turn. It does not block.
    pub fn wake(&self) {
        // It can only fail on a full counter, and then the shard is being woken anyway.
        let _ = rustix::io::write(&self.0, &1u64.to_ne_bytes());
    }

    pub(crate) fn reset(&self) {
        let _ = rustix::io::read(&self.0, &mut [0; 8]);
    }

    pub(crate) fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
