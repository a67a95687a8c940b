//! A shard's connections to one dCDN: which to use, which address to dial, and which to close.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_io::{Net, StreamId};
use foldhash::HashMap;

use super::exchange::{Attempt, Exchange};
use super::link::{Link, LinkState};
use crate::base::dialing::{AddressOrder, attempt_delay};
use crate::config::Remote;

/// The connections to one dCDN.
#[derive(Default)]
pub struct Pool {
    /// The IDs of the calls that wait for a connection.
    pub queue: VecDeque<u64>,
    /// The idle connections, with the most recently used one last.
    idle: Vec<Idle>,
    open: usize,
    order: AddressOrder,
    /// When each address last answered, if that was lately.
    answered: HashMap<SocketAddr, Instant>,
}

/// A connection that carries no call.
struct Idle {
    stream: StreamId,
    remote: Arc<Remote>,
    address: SocketAddr,
    since: Instant,
}

/// What has become of a request that was to be sent.
pub enum Start {
    Sent,
    /// All connections are busy.
    NoRoom,
    /// Every address has been tried.
    NoAddress,
}

impl Pool {
    /// Sends `exchange` on one more connection, an idle one or a new one.
    pub fn start(
        &mut self,
        id: u64,
        exchange: &mut Exchange,
        net: &mut Net<impl LinkState>,
        now: Instant,
    ) -> Start {
        let is_full = self.open >= MAX_CONNECTIONS;
        let may_reuse = is_full || !exchange.wants_new_connection;
        while may_reuse && let Some(idle) = self.idle.pop() {
            let attempt = Attempt {
                stream: idle.stream,
                address: idle.address,
                since: now,
            };
            // After a reload, a connection may lead to where the CDN used to be.
            let is_current = Arc::ptr_eq(&idle.remote, &exchange.remote) && idle.is_usable(now);
            if is_current && send(id, exchange, attempt, net) {
                return Start::Sent;
            }
            net.close(idle.stream);
        }
        if is_full {
            return Start::NoRoom;
        }
        self.connect(id, exchange, net, now)
    }

    /// Takes a request whose newest connection is overdue. Returns whether to try a further address.
    pub fn widen_race(&mut self, exchange: &mut Exchange, net: &mut Net<impl LinkState>) -> bool {
        if exchange
            .attempts
            .iter()
            .any(|it| !net.is_connecting(it.stream))
        {
            self.note_unconnected(exchange, net);
            return false;
        }
        let addresses = exchange.remote.addresses.load();
        if addresses.iter().all(|&address| exchange.has_tried(address)) {
            return false;
        }
        if exchange.attempts.is_full() || self.open >= MAX_CONNECTIONS {
            let oldest = exchange.attempts.remove(0);
            net.close(oldest.stream);
            self.order.note_failure(oldest.address);
            let error = io::ErrorKind::TimedOut.into();
            exchange.failures.push((oldest.address, error));
        }
        true
    }

    /// Notes that `address` has answered before its `rivals`.
    pub fn note_answer(&mut self, address: SocketAddr, rivals: &[Attempt], now: Instant) {
        for rival in rivals {
            self.order.note_failure(rival.address);
        }
        self.order.note_answer(address);
        self.answered.insert(address, now);
    }

    pub fn note_failure(&mut self, address: SocketAddr) {
        self.order.note_failure(address);
    }

    /// Takes a request that has timed out. If its address has answered nothing meanwhile, later
    /// calls go to another, and do not find out one by one that the kept connections are dead.
    pub fn note_timeout(&mut self, exchange: &Exchange, net: &mut Net<impl LinkState>) {
        if exchange.remote.addresses.load().len() < 2 {
            return;
        }
        for attempt in &exchange.attempts {
            let answered = self.answered.get(&attempt.address);
            let is_alive = answered.is_some_and(|&time| time > attempt.since);
            if !is_alive && !net.is_connecting(attempt.stream) {
                self.order.note_failure(attempt.address);
                self.close_idle(net, |idle| idle.address == attempt.address);
            }
        }
        self.note_unconnected(exchange, net);
    }

    /// Keeps a connection for further calls.
    pub fn keep(&mut self, stream: StreamId, link: &mut Link, now: Instant) {
        link.is_kept = true;
        self.idle.push(Idle {
            stream,
            remote: link.remote.clone(),
            address: link.address,
            since: now,
        });
    }

    /// Forgets a connection that has closed.
    pub fn remove(&mut self, stream: StreamId) {
        self.open -= 1;
        self.idle.retain(|idle| idle.stream != stream);
    }

    /// Closes the idle connections that no call would use. Returns whether any are left.
    pub fn sweep(&mut self, net: &mut Net<impl LinkState>, now: Instant) -> bool {
        self.close_idle(net, |idle| !idle.is_usable(now));
        self.answered.retain(|_, &mut time| now < time + MAX_IDLE);
        !self.idle.is_empty()
    }

    /// Sends `exchange` on a new connection to the best address that it has not tried.
    fn connect(
        &mut self,
        id: u64,
        exchange: &mut Exchange,
        net: &mut Net<impl LinkState>,
        now: Instant,
    ) -> Start {
        let remote = exchange.remote.clone();
        let addresses = self.order.sort(&remote.addresses.load());
        for &address in &addresses {
            if exchange.has_tried(address) {
                continue;
            }
            let link = LinkState::from_link(Link::new(remote.clone(), address));
            match net.connect(address, remote.tls.as_ref(), link) {
                Ok(stream) => {
                    self.open += 1;
                    let attempt = Attempt {
                        stream,
                        address,
                        since: now,
                    };
                    send(id, exchange, attempt, net);
                    let delay = attempt_delay(remote.timeout, addresses.len());
                    exchange.race_due = (addresses.len() > 1).then(|| now + delay);
                    return Start::Sent;
                }
                Err(error) => {
                    self.order.note_failure(address);
                    exchange.failures.push((address, error));
                }
            }
        }
        Start::NoAddress
    }

    /// Puts last the addresses that have not accepted the request's connections.
    fn note_unconnected(&mut self, exchange: &Exchange, net: &mut Net<impl LinkState>) {
        for attempt in &exchange.attempts {
            if net.is_connecting(attempt.stream) {
                self.order.note_failure(attempt.address);
            }
        }
    }

    fn close_idle(&mut self, net: &mut Net<impl LinkState>, is_meant: impl Fn(&Idle) -> bool) {
        for idle in self.idle.extract_if(.., |idle| is_meant(idle)) {
            net.close(idle.stream);
        }
    }
}

impl Idle {
    /// Whether the connection is recent, and leads to an address that the dCDN's name still has.
    fn is_usable(&self, now: Instant) -> bool {
        now < self.since + MAX_IDLE && self.remote.addresses.load().contains(&self.address)
    }
}

/// Writes the request to the attempt's connection. Returns false if that has closed.
fn send(id: u64, exchange: &mut Exchange, attempt: Attempt, net: &mut Net<impl LinkState>) -> bool {
    let is_open = net.write(attempt.stream, |connection, out| {
        if let Some(link) = connection.link() {
            exchange.write_request(out);
            link.exchange = Some(id);
        }
    });
    if is_open {
        // There is room: a request is queued only after an attempt has ended, or by `widen_race`.
        exchange.attempts.push(attempt);
        exchange.race_due = None;
    }
    is_open
}

/// The most connections from one shard to one dCDN. With a round trip of 20 ms they carry 12,800
/// calls a second.
const MAX_CONNECTIONS: usize = 256;
/// A firewall may have dropped a connection that has been idle for longer.
const MAX_IDLE: Duration = Duration::from_secs(30);
