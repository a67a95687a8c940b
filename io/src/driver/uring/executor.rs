//! The glommio executor, in which an idle shard sleeps until its ring has completions.

use std::io;
use std::os::fd::RawFd;

use futures_lite::FutureExt;
use glommio::io::PollableFd;
use glommio::{LocalExecutor, LocalExecutorBuilder, Placement};

use crate::driver::event::Next;

/// An executor whose only task is a shard's event loop.
pub(crate) struct Executor {
    executor: LocalExecutor,
    /// The descriptor of the shard's own ring.
    ring: RawFd,
}

impl Executor {
    pub fn new(ring: RawFd) -> io::Result<Self> {
        let executor = LocalExecutorBuilder::new(Placement::Unbound)
            .io_memory(0)
            .ring_depth(RING_DEPTH)
            .make()?;
        unregister_fixed_buffers();
        Ok(Self { executor, ring })
    }

    pub fn run(self, mut step: impl FnMut() -> Next) {
        let ring = self.ring;
        self.executor.run(async move {
            let ring = PollableFd::new(ring).expect("this runs on an executor");
            loop {
                match step() {
                    Next::Step => {}
                    Next::Park(longest) => {
                        let timer = glommio::timer::sleep(longest);
                        async { drop(ring.readable().await) }.or(timer).await;
                    }
                    Next::Exit => return,
                }
                glommio::yield_if_needed().await;
            }
        });
    }
}

/// Unregisters the fixed buffers of every ring in the process.
///
/// A glommio executor locks at least 192 KiB for file I/O, which nothing here does, and has no
/// setting against it. Under the common limit of 8 MiB that would stop the 31st shard.
fn unregister_fixed_buffers() {
    const UNREGISTER_BUFFERS: libc::c_uint = 1;
    let Ok(descriptors) = std::fs::read_dir("/proc/self/fd") else {
        return;
    };
    for entry in descriptors.flatten() {
        let is_ring = std::fs::read_link(entry.path())
            .is_ok_and(|link| link.as_os_str() == "anon_inode:[io_uring]");
        if is_ring && let Ok(ring) = entry.file_name().to_string_lossy().parse::<libc::c_int>() {
            // SAFETY: the call takes no memory. It fails harmlessly on a ring without fixed
            // buffers, as ours are, and on any other descriptor.
            unsafe {
                libc::syscall(
                    libc::SYS_io_uring_register,
                    ring,
                    UNREGISTER_BUFFERS,
                    0usize,
                    0u32,
                )
            };
        }
    }
}

/// The executor's three rings carry only a poll and timers.
const RING_DEPTH: usize = 16;
