//! The loop of a shard: take events, let the handler act, queue operations, wait.

use std::time::{Duration, Instant};

use crate::conn::limits::Limits;
use crate::driver::dispatch::Driver;
use crate::driver::event::{Event, Next, Watched};
use crate::shard::handler::Handler;
use crate::shard::listeners::Listeners;
use crate::shard::net::Net;
use crate::shard::queues::Queues;
use crate::shard::sockets::Sockets;
use crate::shard::waker::Waker;
use crate::udp::mmsg::datagrams::Datagrams;

/// All the state of a shard. A runner calls [`step`](Self::step) until the shard has ended.
pub(super) struct EventLoop<H: Handler> {
    handler: H,
    net: Net<H::State>,
    listeners: Listeners,
    /// The UDP sockets that may have datagrams. The driver watches the others.
    readable: Vec<u32>,
    queues: Queues,
    waker: Waker,
    /// When connections are next checked against their deadlines.
    next_sweep: Instant,
    /// When the last batch began in which anything happened.
    last_event: Instant,
}

impl<H: Handler> EventLoop<H> {
    pub fn new(
        handler: H,
        mut driver: Driver,
        sockets: Sockets,
        limits: Limits,
        waker: Waker,
    ) -> Self {
        driver.watch(waker.as_raw_fd(), Watched::Waker);
        let datagrams = Datagrams::new(sockets.datagrams);
        for (index, socket) in (0..).zip(datagrams.descriptors()) {
            driver.watch(socket, Watched::Udp(index));
        }
        let now = Instant::now();
        Self {
            handler,
            net: Net::new(driver, datagrams, limits),
            listeners: Listeners::new(sockets.listeners),
            readable: Vec::new(),
            queues: Queues::new(sockets.queues, now),
            waker,
            next_sweep: now,
            last_event: now,
        }
    }

    /// Handles one batch of events, and waits a short while for the next.
    pub fn step(&mut self) -> Next {
        let now = Instant::now();
        self.net.connections.now = now;
        self.handler.begin(now);

        if self.net.driver.collect_events() || self.has_datagrams() {
            self.last_event = now;
        }
        self.handle_events();
        self.listeners
            .accept_burst(&mut self.net, &mut self.handler);
        self.net.resume_starved();
        self.serve_datagrams();
        self.queues.serve(&mut self.net, &mut self.handler);
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP / 2;
            self.net.connections.close_overdue(&mut self.handler);
            self.listeners.retry();
        }
        self.listeners.shed_if_exhausted(&mut self.net);
        let next_turn = self.give_turns();
        // The accepts are queued behind the closes, which free descriptors.
        self.listeners.start_accepts(&mut self.net.driver);

        let queues_due = self.queues.advance(&mut self.net, now);

        if self.has_drained(now, next_turn) {
            self.net.driver.cancel_all();
            return Next::Exit;
        }
        self.wait(now, next_turn.into_iter().chain(queues_due).min())
    }

    fn has_datagrams(&self) -> bool {
        !self.readable.is_empty() || self.queues.any_is_readable()
    }

    fn handle_events(&mut self) {
        let net = &mut self.net;
        while let Some(event) = net.driver.next_event() {
            match event {
                Event::Received { id, bytes, end } => {
                    if let Some(bytes) = bytes {
                        net.connections
                            .handle_received(id, bytes, &mut self.handler);
                    }
                    if let Some(end) = end {
                        net.handle_receive_end(id, end);
                    }
                }
                Event::Sent { id, result } => net.handle_sent(id, result),
                Event::Accepted {
                    listener,
                    socket,
                    peer,
                } => self
                    .listeners
                    .handle_accepted(listener, socket, peer, net, &mut self.handler),
                Event::AcceptFailed(error) => self.listeners.handle_failure(&error),
                Event::Readable(Watched::Udp(socket)) => self.readable.push(socket),
                Event::Readable(Watched::Xdp(queue)) => self.queues.handle_readable(queue),
                Event::Readable(Watched::Waker) => {
                    self.waker.reset();
                    net.driver.watch(self.waker.as_raw_fd(), Watched::Waker);
                }
            }
        }
    }

    /// Serves one batch from each readable UDP socket, so that a flood starves no connection.
    fn serve_datagrams(&mut self) {
        self.readable.retain(|&socket| {
            let may_have_more = self.net.datagrams.serve(socket, &mut self.handler);
            if !may_have_more {
                let descriptor = self.net.datagrams.descriptor(socket);
                self.net.driver.watch(descriptor, Watched::Udp(socket));
            }
            may_have_more
        });
    }

    /// Gives the handler a turn and carries out what it did, again and again until that brings the
    /// handler nothing new. Returns when the handler wants its next turn.
    fn give_turns(&mut self) -> Option<Instant> {
        loop {
            let next_turn = self.handler.turn(&mut self.net);
            if self.net.drain_by.is_some() {
                self.listeners.stop(&mut self.net, &mut self.handler);
            }
            self.net.datagrams.flush(&mut self.handler);
            if !self.net.advance_pending(&mut self.handler) {
                return next_turn;
            }
        }
    }

    /// Whether the shard drains, and has either nothing left to do or no time left.
    fn has_drained(&mut self, now: Instant, next_turn: Option<Instant>) -> bool {
        let Some(deadline) = self.net.drain_by else {
            return false;
        };
        if now >= deadline {
            return true;
        }
        let is_udp_done = self.readable.is_empty() || deadline - now < UDP_CUTOFF;
        next_turn.is_none()
            && is_udp_done
            && self.queues.are_released()
            && self.listeners.are_closed()
            && !self.net.connections.has_incoming()
    }

    /// Has the driver carry out the queued operations. A busy shard also waits there.
    fn wait(&mut self, now: Instant, next_turn: Option<Instant>) -> Next {
        let until_turn = next_turn.map_or(Duration::MAX, |turn| {
            turn.saturating_duration_since(Instant::now())
        });
        let has_work = self.has_datagrams() || !self.net.starved.is_empty();
        let driver = &mut self.net.driver;
        if has_work {
            driver.wait(Duration::ZERO);
        } else if now - self.last_event < STAY_AWAKE || until_turn < 2 * STAY_AWAKE {
            driver.wait(until_turn.min(STAY_AWAKE));
        } else {
            driver.wait(Duration::ZERO);
            if !driver.has_events() {
                // The timeout also ends a park that has missed its wake-up. A runner's timers may
                // be coarse, so the last stretch before a turn is waited in the driver.
                return Next::Park(SWEEP.min(until_turn - STAY_AWAKE));
            }
        }
        Next::Step
    }
}

/// How long after an event the shard waits in its driver, before it parks in its runner. Waking
/// from there takes several more system calls.
const STAY_AWAKE: Duration = Duration::from_millis(10);
/// How late a connection's deadline may be noticed, and how often an idle shard wakes.
const SWEEP: Duration = Duration::from_millis(500);
/// With less than this left of a drain, waiting datagrams no longer keep the shard alive. Datagrams
/// that never let up are a flood, or a successor's to answer.
const UDP_CUTOFF: Duration = Duration::from_millis(4500);
