//! Starting and joining a shard's thread.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use crate::conn::limits::Limits;
use crate::driver::dispatch::Driver;
use crate::driver::kind::{DriverKind, StartError};
use crate::driver::runner::Runner;
use crate::shard::event_loop::EventLoop;
use crate::shard::handler::Handler;
use crate::shard::sockets::Sockets;
use crate::shard::waker::Waker;
use crate::sys::process;

/// A pinned thread that serves its own sockets until its handler [drains](crate::Net::drain) it.
#[derive(Debug)]
pub struct Shard {
    thread: JoinHandle<()>,
    waker: Waker,
    driver: DriverInUse,
}

#[derive(Debug)]
struct DriverInUse {
    kind: DriverKind,
    /// Why io_uring could not be had, if the shard has fallen back to epoll.
    fallback_cause: Option<StartError>,
}

impl Shard {
    /// Starts shard number `index`, on the CPU of that number among those that the process may use.
    /// Returns once it serves. `handler` is called on the new thread.
    ///
    /// The shard runs on io_uring if it can have a ring, and else on epoll.
    pub fn start<H: Handler + 'static>(
        index: usize,
        sockets: Sockets,
        limits: Limits,
        handler: impl FnOnce() -> H + Send + 'static,
    ) -> Result<Self, StartError> {
        Self::start_on(None, index, sockets, limits, handler)
    }

    /// Does as [`start`](Self::start). If a `driver` is named, the shard runs on that or not at all.
    pub fn start_on<H: Handler + 'static>(
        driver: Option<DriverKind>,
        index: usize,
        sockets: Sockets,
        limits: Limits,
        handler: impl FnOnce() -> H + Send + 'static,
    ) -> Result<Self, StartError> {
        let start_error = |cause| StartError {
            driver: driver.unwrap_or(DriverKind::IoUring),
            cause,
        };
        let cpus = process::cpus().map_err(start_error)?;
        let waker = Waker::new().map_err(start_error)?;
        let own_waker = waker.clone();
        let (report, started) = mpsc::channel();
        let serve = move || {
            let _guard = AbortOnPanic;
            // Some sandboxes forbid this. A shard that may move only loses a little speed.
            let _ = process::pin(cpus[index % cpus.len()]);
            process::ask_for_prompt_wakeups();
            match open_driver(driver, sockets.listeners.len()) {
                Ok((driver, in_use)) => {
                    let runner = Runner::new(&driver);
                    let mut event_loop =
                        EventLoop::new(handler(), driver, sockets, limits, own_waker);
                    let _ = report.send(Ok(in_use));
                    runner.run(move || event_loop.step());
                }
                Err(error) => {
                    let _ = report.send(Err(error));
                }
            }
        };
        let thread = thread::Builder::new()
            .name(format!("shard-{index}"))
            .spawn(serve)
            .map_err(start_error)?;
        let driver = started
            .recv()
            .expect("a panic in a shard aborts the process")?;
        Ok(Self {
            thread,
            waker,
            driver,
        })
    }

    /// Returns the driver that the shard runs on.
    pub fn driver(&self) -> DriverKind {
        self.driver.kind
    }

    /// Returns why io_uring could not be had, if the shard has fallen back to epoll.
    pub fn fallback_cause(&self) -> Option<&StartError> {
        self.driver.fallback_cause.as_ref()
    }

    /// Returns the means to give the handler a turn from another thread.
    pub fn waker(&self) -> &Waker {
        &self.waker
    }

    /// Waits for the shard to end.
    pub fn join(self) {
        self.thread
            .join()
            .expect("a panic in a shard aborts the process");
    }
}

/// Opens the driver that is wanted. With none named it tries a ring, since the kernel's version does
/// not tell whether a seccomp profile, a sysctl or a limit forbids one.
fn open_driver(
    wanted: Option<DriverKind>,
    listeners: usize,
) -> Result<(Driver, DriverInUse), StartError> {
    let mut fallback_cause = None;
    let driver = match Driver::new(wanted.unwrap_or(DriverKind::IoUring), listeners) {
        Err(cause) if wanted.is_none() => {
            fallback_cause = Some(cause);
            Driver::new(DriverKind::Epoll, listeners)?
        }
        other => other?,
    };
    let in_use = DriverInUse {
        kind: driver.kind(),
        fallback_cause,
    };
    Ok((driver, in_use))
}

/// A guard that aborts the process when its shard panics.
///
/// The other shards would go on, and the process look healthy, while this one's share of the
/// traffic went unanswered. It is better to end, and be restarted.
struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if thread::panicking() {
            std::process::abort();
        }
    }
}
