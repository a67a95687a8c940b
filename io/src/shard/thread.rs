//! Starting and joining a shard's thread.

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use crate::conn::limits::Limits;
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
}

/// A shard could not be started.
#[derive(Debug, thiserror::Error)]
#[error("cannot start a shard on io_uring: {cause}{}", remedy(.cause))]
pub struct StartError {
    cause: io::Error,
}

impl Shard {
    /// Starts shard number `index`, on the CPU of that number among those that the process may use.
    /// Returns once it serves. `handler` is called on the new thread.
    pub fn start<H: Handler + 'static>(
        index: usize,
        sockets: Sockets,
        limits: Limits,
        handler: impl FnOnce() -> H + Send + 'static,
    ) -> Result<Self, StartError> {
        Self::spawn(index, sockets, limits, handler).map_err(|cause| StartError { cause })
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

    fn spawn<H: Handler + 'static>(
        index: usize,
        sockets: Sockets,
        limits: Limits,
        handler: impl FnOnce() -> H + Send + 'static,
    ) -> io::Result<Self> {
        let cpus = process::cpus()?;
        let waker = Waker::new()?;
        let own_waker = waker.clone();
        let set_up = move || {
            process::pin(cpus[index % cpus.len()])?;
            process::ask_for_prompt_wakeups();
            // The driver comes first: its error names the cause, where the runner would panic.
            let event_loop = EventLoop::new(handler(), sockets, limits, own_waker)?;
            let runner = Runner::new(event_loop.driver())?;
            io::Result::Ok((runner, event_loop))
        };
        let (report, started) = mpsc::channel();
        let serve = move || {
            let _guard = AbortOnPanic;
            match set_up() {
                Ok((runner, mut event_loop)) => {
                    let _ = report.send(Ok(()));
                    runner.run(move || event_loop.step());
                }
                Err(error) => {
                    let _ = report.send(Err(error));
                }
            }
        };
        let thread = thread::Builder::new()
            .name(format!("shard-{index}"))
            .spawn(serve)?;
        started.recv().map_err(io::Error::other)??;
        Ok(Self { thread, waker })
    }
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

/// Returns advice on a failure to start, to be appended to its message.
fn remedy(cause: &io::Error) -> &'static str {
    match cause.raw_os_error() {
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => {
            "; io_uring is forbidden here. In a container, use a seccomp profile that allows io_uring_setup, \
             io_uring_enter and io_uring_register; on a host, set the sysctl kernel.io_uring_disabled to 0"
        }
        Some(libc::EINVAL) => "; this needs Linux 6.0 or later",
        Some(libc::EMFILE) => {
            "; raise the limit on open files (ulimit -n, LimitNOFILE=), or use fewer shards"
        }
        _ => {
            "; allow 128 KiB of locked memory a shard, and 512 KiB at least (ulimit -l, LimitMEMLOCK=)"
        }
    }
}
