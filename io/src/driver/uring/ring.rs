//! The two queues of a shard's io_uring, and the system call that works them.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use io_uring::types::{SubmitArgs, Timespec};
use io_uring::{IoUring, Submitter, cqueue, squeue};

pub(super) struct Ring {
    ring: IoUring,
}

impl Ring {
    pub fn new() -> io::Result<Self> {
        // DEFER_TASKRUN would be cheaper, but such a ring never wakes an executor that polls its
        // descriptor. SINGLE_ISSUER came with Linux 6.0, as multishot receive did, so an older
        // kernel fails here and not on the first connection.
        let ring = IoUring::builder()
            .setup_coop_taskrun()
            .setup_single_issuer()
            .setup_submit_all()
            .setup_cqsize(COMPLETIONS)
            .build(SUBMISSIONS)?;
        // A seccomp profile may allow a ring to be made, and not to be used.
        ring.submit()?;
        Ok(Self { ring })
    }

    pub fn submitter(&self) -> Submitter<'_> {
        self.ring.submitter()
    }

    /// Queues an operation. If the queue is full, it submits the others first.
    ///
    /// # Safety
    ///
    /// The memory that `entry` points to must stay valid until the operation has completed.
    #[inline]
    pub unsafe fn push(&mut self, entry: &squeue::Entry) {
        // SAFETY: the caller keeps that memory valid.
        while unsafe { self.ring.submission().push(entry) }.is_err() {
            check(self.ring.submit());
        }
    }

    /// Submits what is queued, and waits up to `timeout` until there are `wanted` completions.
    pub fn enter(&mut self, wanted: usize, timeout: Duration) {
        let result = if timeout.is_zero() {
            let queued = self.ring.submission().len() as u32;
            // SAFETY: there is no extra argument. GETEVENTS with a count of 0 runs pending
            // completions and returns at once.
            unsafe {
                self.ring
                    .submitter()
                    .enter::<libc::sigset_t>(queued, 0, GETEVENTS, None)
            }
        } else {
            self.ring.submitter().submit_with_args(
                wanted,
                &SubmitArgs::new().timespec(&Timespec::from(timeout)),
            )
        };
        check(result);
    }

    /// Moves the waiting completions to `into`.
    pub fn reap(&mut self, into: &mut Vec<cqueue::Entry>) {
        into.extend(self.ring.completion());
    }

    pub fn has_completions(&mut self) -> bool {
        !self.ring.completion().is_empty()
    }
}

impl AsRawFd for Ring {
    fn as_raw_fd(&self) -> RawFd {
        self.ring.as_raw_fd()
    }
}

/// Panics unless a failure is transient. After one that is, whatever was not submitted stays
/// queued.
fn check(result: io::Result<usize>) {
    if let Err(error) = result {
        let transient = [
            libc::ETIME,
            libc::EINTR,
            libc::EAGAIN,
            libc::EBUSY,
            libc::EBADR,
            libc::ENOMEM,
        ];
        assert!(
            error
                .raw_os_error()
                .is_some_and(|code| transient.contains(&code)),
            "io_uring_enter: {error}"
        );
    }
}

const GETEVENTS: u32 = io_uring::EnterFlags::GETEVENTS.bits();

/// Ring memory counts against RLIMIT_MEMLOCK, and 64 shards must fit into the common 8 MiB. A full
/// submission queue costs one more system call; the kernel keeps completions that do not fit.
const SUBMISSIONS: u32 = 256;
pub(super) const COMPLETIONS: u32 = 2048;
