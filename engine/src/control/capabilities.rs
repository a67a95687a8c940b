//! Giving up the capabilities that only the setting up of AF_XDP needs.
//!
//! Linux keeps capabilities for each thread, and no thread can take another's. So the first thread
//! gives them up before it starts any other, but for one that keeps them for a single job.

use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;

use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

/// The one thread that still has the capabilities, if the process had any.
#[derive(Default)]
pub struct Privileged(Option<Keeper>);

struct Keeper {
    jobs: Sender<Box<dyn FnOnce() + Send>>,
    thread: JoinHandle<()>,
}

impl Privileged {
    /// Moves the capabilities to a thread of their own. The process must have no other thread yet.
    pub fn split_off() -> std::io::Result<Self> {
        let held = capabilities(None).ok();
        let Some(mut sets) = held.filter(|sets| sets.permitted.intersects(FOR_XDP)) else {
            return Ok(Self(None));
        };
        let (jobs, inbox) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        let keep = move || {
            if let Ok(job) = inbox.recv() {
                job();
            }
        };
        let thread = std::thread::Builder::new()
            .name("privileged".into())
            .spawn(keep)?;
        sets.effective -= FOR_XDP;
        sets.permitted -= FOR_XDP;
        sets.inheritable -= FOR_XDP;
        // A sandbox may forbid even this. The router then keeps what it was given.
        let _ = set_capabilities(None, sets);
        Ok(Self(Some(Keeper { jobs, thread })))
    }

    /// Runs `job` with the capabilities, which are gone afterwards.
    pub fn run<T: Send + 'static>(self, job: impl FnOnce() -> T + Send + 'static) -> T {
        let Some(Keeper { jobs, thread }) = self.0 else {
            return job();
        };
        let (sender, result) = mpsc::channel();
        // Neither end of either channel is dropped before its one message has been sent.
        let _ = jobs.send(Box::new(move || drop(sender.send(job()))));
        if let Err(panic) = thread.join() {
            std::panic::resume_unwind(panic);
        }
        result.recv().expect("the job has run")
    }
}

const FOR_XDP: CapabilitySet = CapabilitySet::BPF
    .union(CapabilitySet::NET_ADMIN)
    .union(CapabilitySet::NET_RAW);
