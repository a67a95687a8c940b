//! What repeats the steps of the event loop, and puts its thread to sleep between them.

use std::os::fd::{AsRawFd, RawFd};

use crate::driver::dispatch::Driver;
use crate::driver::event::Next;
use crate::driver::uring::executor::Executor;
use crate::sys::poll;

/// Runs an event loop. The driver decides how, because glommio itself needs io_uring.
pub(crate) enum Runner {
    Glommio(Executor),
    /// A plain loop, which sleeps on the driver's descriptor.
    Plain(RawFd),
}

impl Runner {
    /// Sets up the runner that suits `driver`, on the calling thread.
    pub fn new(driver: &Driver) -> Self {
        let descriptor = driver.as_raw_fd();
        match driver {
            // The locked memory may be enough for the shard's ring, and not for the executor's.
            Driver::Uring(_) => {
                Executor::new(descriptor).map_or(Self::Plain(descriptor), Self::Glommio)
            }
            Driver::Epoll(_) => Self::Plain(descriptor),
        }
    }

    /// Calls `step`, which owns the driver, until it returns [`Next::Exit`].
    pub fn run(self, mut step: impl FnMut() -> Next) {
        match self {
            Self::Glommio(executor) => executor.run(step),
            Self::Plain(descriptor) => loop {
                match step() {
                    Next::Step => {}
                    Next::Park(longest) => {
                        poll::until_readable(descriptor, longest);
                    }
                    Next::Exit => return,
                }
            },
        }
    }
}
