//! The loop of a shard: take completions, let the handler act, submit, wait.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsRawFd, FromRawFd};
use std::time::{Duration, Instant};

use futures_lite::FutureExt;
use glommio::io::PollableFd;
use io_uring::cqueue;

use crate::conn::limits::Limits;
use crate::conn::stream::Stream;
use crate::driver::uring::buffers::ReceiveBuffers;
use crate::driver::uring::ring::{COMPLETIONS, PeerSlot, Ring, Token};
use crate::shard::handler::Handler;
use crate::shard::net::Net;
use crate::shard::sockets::Sockets;
use crate::shard::waker::Waker;
use crate::udp::mmsg::datagrams::Datagrams;

pub(crate) struct EventLoop<H: Handler> {
    handler: H,
    net: Net<H::State>,
    buffers: ReceiveBuffers,
    listeners: Vec<Listener>,
    /// UDP sockets that may have datagrams. The others are polled.
    readable: Vec<u32>,
    completions: Vec<cqueue::Entry>,
    waker: Waker,
    next_sweep: Instant,
    /// What this batch's accepts have come to.
    must_accept: bool,
    is_starved: bool,
}

struct Listener {
    tag: usize,
    /// `None` once the shard drains.
    socket: Option<TcpListener>,
    peers: &'static [PeerSlot],
    /// A bit for each of those that an accept is using.
    accepting: u32,
    is_cancelled: bool,
}

impl<H: Handler> EventLoop<H> {
    pub fn new(handler: H, sockets: Sockets, limits: Limits, waker: Waker) -> io::Result<Self> {
        let (mut ring, buffers) = Ring::new()?;
        ring.poll(waker.as_raw_fd(), Token::Woken);
        let datagrams = Datagrams::new(sockets.datagrams);
        (0..)
            .zip(datagrams.descriptors())
            .for_each(|(at, socket)| ring.poll(socket, Token::Readable(at)));
        let listeners = sockets.listeners.into_iter();
        Ok(Self {
            handler,
            net: Net::new(ring, datagrams, limits),
            buffers,
            listeners: listeners
                .map(|(tag, socket)| Listener {
                    tag,
                    socket: Some(socket),
                    peers: PeerSlot::leak(ACCEPTS as usize),
                    accepting: 0,
                    is_cancelled: false,
                })
                .collect(),
            readable: Vec::new(),
            completions: Vec::with_capacity(COMPLETIONS as usize),
            waker,
            next_sweep: Instant::now(),
            must_accept: false,
            is_starved: false,
        })
    }

    pub async fn run(mut self) {
        let ring = PollableFd::new(self.net.ring.as_raw_fd()).expect("this runs on an executor");
        let mut last_event = Instant::now();
        loop {
            let (eventful, wanted) = self.batch();
            let now = self.net.now;
            if self
                .net
                .drain_by
                .is_some_and(|deadline| now >= deadline || (wanted.is_none() && self.is_finished()))
            {
                return self.net.ring.cancel_all();
            }
            if eventful {
                last_event = now;
            }
            let until_turn = wanted.map_or(Duration::MAX, |at| {
                at.saturating_duration_since(Instant::now())
            });
            if !self.readable.is_empty() || self.net.has_starved() {
                self.net.ring.enter(Duration::ZERO);
            } else if now - last_event < STAY_AWAKE || until_turn < 2 * STAY_AWAKE {
                self.net.ring.enter(until_turn.min(STAY_AWAKE));
            } else {
                self.net.ring.enter(Duration::ZERO);
                if !self.net.ring.has_completions() {
                    // The timer is also the heartbeat that would end a park with work waiting. The
                    // executor's timers are coarse, so the last stretch is waited in the ring.
                    let heartbeat = glommio::timer::sleep(SWEEP.min(until_turn - STAY_AWAKE));
                    async { drop(ring.readable().await) }.or(heartbeat).await;
                }
            }
            glommio::yield_if_needed().await;
        }
    }

    fn is_finished(&mut self) -> bool {
        // Datagrams that never let up are a flood, or a successor's to answer.
        (self.readable.is_empty()
            || self
                .net
                .drain_by
                .is_some_and(|deadline| deadline - self.net.now < LAST_DATAGRAMS))
            && self
                .listeners
                .iter()
                .all(|listener| listener.socket.is_none())
            && self.net.connections() == 0
    }

    /// Returns whether anything happened, and when the handler wants its next turn.
    fn batch(&mut self) -> (bool, Option<Instant>) {
        self.net.now = Instant::now();
        self.handler.begin(self.net.now);

        let mut completions = std::mem::take(&mut self.completions);
        self.net.ring.reap(&mut completions);
        let eventful = !completions.is_empty() || !self.readable.is_empty();
        completions
            .drain(..)
            .for_each(|completion| self.complete(&completion));
        self.completions = completions;
        // In a storm of connections, the accepts in the ring are too few.
        for at in 0..self.listeners.len() {
            if self.must_accept && self.listeners[at].accepting == 0 {
                self.accept_queued(at, MAX_BURST);
            }
        }
        self.net.feed_starved();

        // One batch per socket and round, so that a flood of datagrams starves no connection.
        self.readable.retain(|&socket| {
            let more = self.net.datagrams.serve(socket, &mut self.handler);
            if !more {
                self.net.ring.poll(
                    self.net.datagrams.descriptor(socket),
                    Token::Readable(socket),
                );
            }
            more
        });

        if self.net.now >= self.next_sweep {
            self.next_sweep = self.net.now + SWEEP / 2;
            self.net.close_overdue(&mut self.handler);
            self.must_accept = true;
        }
        self.must_accept |= std::mem::take(&mut self.is_starved) && self.net.shed_idle(None);
        loop {
            let wanted = self.handler.turn(&mut self.net);
            if self.net.drain_by.is_some() {
                self.stop_accepting();
            }
            self.net.datagrams.flush(&mut self.handler);
            if !self.net.settle(&mut self.handler) {
                // Behind the closes, which free descriptors.
                if std::mem::take(&mut self.must_accept) {
                    self.start_accepting();
                }
                return (eventful, wanted);
            }
        }
    }

    fn complete(&mut self, completion: &cqueue::Entry) {
        let (result, flags) = (completion.result(), completion.flags());
        match Token::of(completion) {
            Token::Received(id) => {
                if let Some(buffer) = cqueue::buffer_select(flags) {
                    let length = usize::try_from(result).unwrap_or(0);
                    // SAFETY: both come from this completion, which is handled once.
                    unsafe {
                        self.buffers.take(buffer, length, |bytes| {
                            self.net.received(id, bytes, &mut self.handler)
                        })
                    };
                }
                if !cqueue::more(flags) {
                    self.net.receive_ended(id, result);
                }
            }
            Token::Sent(id) => self.net.sent(id, result),
            Token::Readable(socket) => self.readable.push(socket),
            Token::Accepted(number) => {
                let (listener, slot) = (
                    &mut self.listeners[(number / ACCEPTS) as usize],
                    number % ACCEPTS,
                );
                listener.accepting &= !(1 << slot);
                if result >= 0 {
                    let (tag, peer) = (
                        listener.tag,
                        listener.peers[slot as usize].address.get().get(),
                    );
                    // SAFETY: the result of an accept is a new descriptor that nothing else owns.
                    self.accepted(tag, unsafe { TcpStream::from_raw_fd(result) }, peer);
                }
                // Without descriptors or memory, an accept would fail again at once: it waits for
                // the next sweep, unless there are idle connections to give up.
                let is_starved =
                    [libc::EMFILE, libc::ENFILE, libc::ENOBUFS, libc::ENOMEM].contains(&-result);
                self.is_starved |= is_starved;
                self.must_accept |= !is_starved;
            }
            Token::Woken => {
                self.waker.reset();
                self.net.ring.poll(self.waker.as_raw_fd(), Token::Woken);
            }
            Token::Ignored => {}
        }
    }

    fn accepted(&mut self, tag: usize, socket: TcpStream, peer: SocketAddr) {
        let source = self.handler.source(peer);
        if self.net.make_room(source)
            && let Some(state) = self.handler.accept(tag, peer)
        {
            self.net.adopt(Stream {
                source,
                ..Stream::new(socket, state, self.net.now)
            });
        }
    }

    fn start_accepting(&mut self) {
        for (at, listener) in (0..).zip(&mut self.listeners) {
            while let (Some(socket), slot @ ..ACCEPTS, false) = (
                &listener.socket,
                listener.accepting.trailing_ones(),
                listener.is_cancelled,
            ) {
                self.net.ring.accept(
                    socket.as_raw_fd(),
                    &listener.peers[slot as usize],
                    Token::Accepted(at * ACCEPTS + slot),
                );
                listener.accepting |= 1 << slot;
            }
        }
    }

    fn stop_accepting(&mut self) {
        for at in 0..self.listeners.len() {
            let Listener {
                socket,
                accepting,
                is_cancelled,
                ..
            } = &mut self.listeners[at];
            if !std::mem::replace(is_cancelled, true) {
                (0..ACCEPTS).for_each(|slot| {
                    self.net
                        .ring
                        .cancel(Token::Accepted(at as u32 * ACCEPTS + slot))
                });
            }
            if *accepting == 0 && socket.is_some() {
                // To close the listener would reset the connections in its queue. And if another process
                // shares it, our accepts may have taken the wake-ups for some of them.
                self.accept_queued(at, MAX_QUEUED);
                self.listeners[at]
                    .socket
                    .take()
                    .into_iter()
                    .for_each(|socket| self.net.ring.close(socket.into()));
            }
        }
    }

    fn accept_queued(&mut self, at: usize, most: usize) {
        for _ in 0..most {
            let Some(Ok((socket, peer))) =
                self.listeners[at].socket.as_ref().map(TcpListener::accept)
            else {
                return;
            };
            self.accepted(self.listeners[at].tag, socket, peer);
        }
    }
}

/// How long after an event the shard waits in its own ring, before it parks in the executor. Waking
/// from there takes several more system calls.
const STAY_AWAKE: Duration = Duration::from_millis(10);
/// How late a connection's deadline may be noticed, and how often an idle shard wakes.
const SWEEP: Duration = Duration::from_millis(500);
const MAX_QUEUED: usize = 4096;
const LAST_DATAGRAMS: Duration = Duration::from_millis(4500);
/// How many more a listener takes in one batch. Without a bound, a storm of connections would starve the rest.
const MAX_BURST: usize = 256;
/// How many accepts each listener has in the ring.
const ACCEPTS: u32 = 32;
