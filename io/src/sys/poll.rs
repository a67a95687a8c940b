//! Waiting for one descriptor.

use std::os::fd::RawFd;
use std::time::Duration;

/// Waits up to `timeout`, and returns whether `descriptor` is readable. A signal ends the wait.
pub(crate) fn until_readable(descriptor: RawFd, timeout: Duration) -> bool {
    let mut entry = libc::pollfd {
        fd: descriptor,
        events: libc::POLLIN,
        revents: 0,
    };
    let timeout = libc::timespec {
        tv_sec: timeout.as_secs() as _,
        tv_nsec: timeout.subsec_nanos() as _,
    };
    // SAFETY: the pointers are to one entry and to one time, which outlive the call.
    unsafe { libc::ppoll(&raw mut entry, 1, &raw const timeout, std::ptr::null()) > 0 }
}
