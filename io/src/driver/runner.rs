//! What repeats the steps of the event loop, and puts its thread to sleep between them.

use std::io;
use std::os::fd::AsRawFd;

use crate::driver::dispatch::Driver;
use crate::driver::event::Next;
use crate::driver::uring::executor::Executor;

/// Runs an event loop. The driver decides how, because glommio itself needs io_uring.
pub(crate) enum Runner {
    Glommio(Executor),
}

impl Runner {
    /// Sets up the runner that suits `driver`, on the calling thread.
    pub fn new(driver: &Driver) -> io::Result<Self> {
        match driver {
            Driver::Uring(_) => Executor::new(driver.as_raw_fd()).map(Self::Glommio),
        }
    }

    /// Calls `step`, which owns the driver, until it returns [`Next::Exit`].
    pub fn run(self, step: impl FnMut() -> Next) {
        match self {
            Self::Glommio(executor) => executor.run(step),
        }
    }
}
