//! The AF_XDP queues of a shard: taking each, serving it, and giving it up when the shard drains.

use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use crate::driver::event::Watched;
use crate::shard::net::Net;
use crate::udp::handler::DatagramHandler;
use crate::udp::xdp::queue::Queue;

/// The driver knows each queue by its index here.
pub(super) struct Queues(Vec<Entry>);

struct Entry {
    queue: Queue,
    phase: Phase,
    /// Whether the queue may have frames. If not, the driver watches it.
    is_readable: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// A predecessor has the queue. The shard tries for it at this time.
    Waiting(Instant),
    Serving,
    /// New datagrams go to the kernel. Those on their way here are served until this time.
    Leaving(Instant),
    Released,
}

impl Queues {
    pub fn new(queues: Vec<Queue>, now: Instant) -> Self {
        let entries = queues.into_iter().map(|queue| Entry {
            queue,
            phase: Phase::Waiting(now),
            is_readable: false,
        });
        Self(entries.collect())
    }

    pub fn handle_readable(&mut self, index: u32) {
        let entry = &mut self.0[index as usize];
        entry.is_readable = entry.phase != Phase::Released;
    }

    pub fn any_is_readable(&self) -> bool {
        self.0.iter().any(|entry| entry.is_readable)
    }

    pub fn are_released(&self) -> bool {
        self.0.iter().all(|entry| entry.phase == Phase::Released)
    }

    /// Serves one batch from each readable queue, so that a flood starves no connection.
    #[inline]
    pub fn serve<S>(&mut self, net: &mut Net<S>, handler: &mut impl DatagramHandler) {
        for (index, entry) in (0..).zip(&mut self.0) {
            if entry.is_readable {
                let locate = |peer, local| net.datagrams.locate(peer, local);
                entry.is_readable = entry.queue.serve(locate, handler);
                if !entry.is_readable {
                    net.driver
                        .watch(entry.queue.as_raw_fd(), Watched::Xdp(index));
                }
            } else if matches!(entry.phase, Phase::Serving | Phase::Leaving(_)) {
                entry.queue.flush();
            }
        }
    }

    /// Moves each queue to its next phase, if that is due. Returns when to call again at the latest.
    #[inline]
    pub fn advance<S>(&mut self, net: &mut Net<S>, now: Instant) -> Option<Instant> {
        let is_draining = net.drain_by.is_some();
        let mut next_due = None;
        for (index, entry) in (0..).zip(&mut self.0) {
            match entry.phase {
                Phase::Waiting(_) if is_draining => entry.phase = Phase::Released,
                Phase::Waiting(due) if now >= due => {
                    entry.is_readable = entry.queue.take();
                    entry.phase = if entry.is_readable {
                        Phase::Serving
                    } else {
                        Phase::Waiting(now + RETRY)
                    };
                }
                Phase::Serving if is_draining => {
                    entry.queue.divert();
                    entry.phase = Phase::Leaving(now + GRACE);
                }
                Phase::Leaving(until) if now >= until && !entry.is_readable => {
                    net.driver.unwatch(Watched::Xdp(index));
                    entry.queue.release();
                    entry.phase = Phase::Released;
                }
                _ => {}
            }
            let due = match entry.phase {
                Phase::Waiting(due) | Phase::Leaving(due) => Some(due),
                Phase::Serving if entry.queue.has_unsent() => Some(now + RETRY),
                _ => None,
            };
            next_due = next_due.into_iter().chain(due).min();
        }
        next_due
    }
}

/// How soon a shard tries again to take a queue, or to send on a device that was full.
const RETRY: Duration = Duration::from_millis(5);
/// How long a frame may take from the BPF program to the ring, if its CPU is busy. The sockets
/// answer meanwhile, at their lower speed.
const GRACE: Duration = Duration::from_millis(50);
