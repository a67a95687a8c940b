//! One shard of the router: it hands what arrives to the right door.

use std::hash::BuildHasher;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Instant, SystemTime};

use cdni_io::http1::Framer;
use cdni_io::tls::Handshake;
use cdni_io::tls::rustls::ServerConfig;
use cdni_io::{Handler, Limits, Net, Origin, Progress, StreamId, proxy};
use cdni_policy::{PrefixLengths, Scheme};

use super::request::{Parked, ReturnPath, Role};
use crate::config::ListenerKind;
use crate::observe::Tally;
use crate::observe::metrics::Metric;
use crate::shard::delegation::{Delegation, Link, LinkState, Waiter};
use crate::shard::dns::{self, Transport};
use crate::shard::http::{self, DRAIN_TIME, Farewell, Http};
use crate::shard::request::Pending;
use crate::shard::routing::{Routing, RoutingState};
use crate::snapshot::Snapshot;

/// What the control thread tells a shard.
pub enum Command {
    /// Answer from this snapshot. The control thread keeps the old one, so that it is not freed here.
    Use(Arc<Snapshot>, Limits),
    /// Tell readiness probes from now on whether the router is ready.
    Ready(bool),
    /// Hand over what has been counted since the last report.
    Report(Box<dyn FnOnce(Tally) + Send>),
    /// Finish what is under way, and end.
    Drain,
}

/// One shard's handler: its doors, and all that they keep.
pub struct Doors {
    snapshot: Arc<Snapshot>,
    commands: Receiver<Command>,
    http: Http,
    /// How HTTP/2 clients are told to go, once the shard drains.
    farewell: Option<Farewell>,
    delegation: Delegation,
    state: RoutingState,
    /// The reply to a request that was parked.
    reply: Vec<u8>,
    started: Instant,
    hasher: foldhash::quality::RandomState,
    /// The datagrams that could not be sent since the last report.
    unsent: u64,
}

pub enum Connection {
    /// A connection that has sent nothing yet.
    New(ListenerKind, IpAddr),
    Dns(IpAddr),
    Http(http::Connection),
    /// A connection that we have made to a dCDN.
    Link(Box<Link>),
}

impl LinkState for Connection {
    fn from_link(link: Link) -> Self {
        Self::Link(Box::new(link))
    }

    fn link(&mut self) -> Option<&mut Link> {
        match self {
            Self::Link(link) => Some(link),
            _ => None,
        }
    }
}

impl Doors {
    pub fn new(snapshot: Arc<Snapshot>, commands: Receiver<Command>) -> Self {
        let delegation = Delegation::new(&snapshot.config.limits);
        Self {
            snapshot,
            commands,
            http: Http::default(),
            farewell: None,
            delegation,
            state: RoutingState::default(),
            reply: Vec::new(),
            started: Instant::now(),
            hasher: Default::default(),
            unsent: 0,
        }
    }

    #[cold]
    fn obey(&mut self, command: Command, net: &mut Net<Connection>) {
        match command {
            Command::Use(snapshot, limits) => {
                self.state.meter.forget_sites();
                self.delegation.reconfigure(&self.snapshot, &snapshot);
                self.snapshot = snapshot;
                net.set_limits(limits);
            }
            Command::Ready(is_ready) => {
                self.state.is_ready = is_ready;
                self.http.draining = !is_ready;
            }
            Command::Drain => {
                self.http.draining = true;
                let now = Instant::now();
                self.farewell.get_or_insert_with(|| Farewell::new(now));
                net.drain(now + DRAIN_TIME);
            }
            Command::Report(deliver) => {
                let mut tally = self.state.meter.take();
                let (connections, losses) = net.take_stock();
                let buffers = net.take_buffer_use();
                self.delegation.report(&mut tally);
                tally.count(Metric::BufferSize, &[], buffers.bytes as f64);
                tally.count(Metric::Connections, &[], connections as f64);
                for (reason, count) in [
                    ("connection-limit", losses.shed),
                    ("buffer-limit", buffers.closed),
                    ("stalled", losses.stalled),
                    ("send-failed", std::mem::take(&mut self.unsent)),
                ] {
                    tally.count(Metric::Drops, &[reason], count as f64);
                }
                deliver(tally);
            }
        }
    }

    /// Sends a request that has waited through its door again.
    fn resume(&mut self, waiter: Waiter, net: &mut Net<Connection>) {
        let routing = Routing {
            snapshot: &self.snapshot,
            delegation: &self.delegation,
            state: &self.state,
            history: Some(&waiter.history),
        };
        let Parked { bytes, return_path } = &waiter.parked;
        let reply = &mut self.reply;
        reply.clear();
        reply.shrink_to(http::KEPT_SIZE);
        let mut stream = None;
        let (id, progress) = match return_path {
            ReturnPath::Datagram { origin, sender } => {
                match dns::answer(&routing, bytes, *sender, Transport::Udp, reply) {
                    Ok(()) => return net.send_to(origin, |out| out.extend_from_slice(reply)),
                    Err(Pending) => return self.delegation.park_again(waiter),
                }
            }
            ReturnPath::DnsOverTcp { connection, sender } => (
                *connection,
                dns::answer_stream(&routing, bytes, *sender, reply),
            ),
            ReturnPath::Http {
                connection,
                role,
                http2_stream,
            } => {
                stream = *http2_stream;
                let mut framer = Framer::default();
                (
                    *connection,
                    self.http.answer(&routing, &mut framer, role, bytes, reply),
                )
            }
        };
        if let Progress::Deferred { .. } = progress {
            return self.delegation.park_again(waiter);
        }
        net.answer(id, |connection, out| {
            if let (Connection::Http(connection), Some(stream)) = (connection, stream) {
                self.http.finish(connection, stream, reply, out);
                return false;
            }
            out.extend_from_slice(reply);
            !matches!(progress, Progress::Done(_))
        });
    }

    /// Ends the holds on HTTP/2 responses that are due. Returns when the next one is.
    fn end_holds(&mut self, net: &mut Net<Connection>) -> Option<Instant> {
        let farewell = self.farewell.as_mut()?;
        let now = self.delegation.now;
        while let Some(hold) = farewell.next_due(now) {
            net.write(hold.connection, |connection, out| {
                if let Connection::Http(connection) = connection
                    && let Some(http2) = &mut connection.http2
                {
                    farewell.end_hold(hold, http2, now, out);
                }
            });
        }
        farewell.next_deadline()
    }

    /// Returns the length of the PROXY header that `input` starts with, and the real sender.
    #[inline]
    fn read_proxy_header(
        &self,
        door: ListenerKind,
        peer: IpAddr,
        input: &[u8],
    ) -> Result<(usize, IpAddr), Progress> {
        if !(self.snapshot.config.listen.proxy_protocol.contains(&door)
            && self.snapshot.proxies.contains(peer))
        {
            return Ok((0, peer));
        }
        match proxy::read(input) {
            proxy::Header::Incomplete => Err(Progress::Incomplete),
            proxy::Header::Invalid => Err(Progress::Abandon),
            proxy::Header::Whole(length, client) => Ok((length, client.unwrap_or(peer))),
        }
    }

    /// Reads a new connection's PROXY header, if one is due, and gives the connection to its door.
    fn open(
        &self,
        connection: &mut Connection,
        door: ListenerKind,
        peer: IpAddr,
        input: &[u8],
    ) -> Result<Progress, Progress> {
        let (length, client) = self.read_proxy_header(door, peer, input)?;
        let http = |role| Connection::Http(http::Connection::new(role));
        *connection = match door {
            ListenerKind::Dns => Connection::Dns(client),
            ListenerKind::Http => http(Role::viewer(&self.snapshot, client, Scheme::Http)),
            ListenerKind::Https => http(Role::viewer(&self.snapshot, client, Scheme::Https)),
            ListenerKind::Peers => http(Role::peer(client)),
        };
        let is_secure = door == ListenerKind::Https
            || (door == ListenerKind::Peers && self.snapshot.config.tls.peers.is_some());
        Ok(if is_secure {
            Progress::Secure(length)
        } else {
            Progress::Done(length)
        })
    }
}

impl Handler for Doors {
    type State = Connection;

    fn begin(&mut self, now: Instant) {
        self.delegation.now = now;
        self.state.rates.now = (now - self.started).as_nanos() as u64;
        self.http.date.set(SystemTime::now());
        self.delegation.unix_time = self.http.date.unix_time();
    }

    fn accept(&mut self, tag: usize, peer: SocketAddr) -> Option<Connection> {
        Some(Connection::New(ListenerKind::ALL[tag], peer.ip()))
    }

    /// Returns the key that the limit per source counts by. An IPv6 host has a whole /64.
    fn source(&self, peer: SocketAddr) -> Option<NonZeroU64> {
        let address = peer.ip().to_canonical();
        let is_exempt = address.is_loopback() || self.snapshot.proxies.contains(address);
        let host = || PrefixLengths { ipv4: 32, ipv6: 64 }.widen(address.into());
        (!is_exempt).then(|| NonZeroU64::MIN | self.hasher.hash_one(host()))
    }

    fn read(
        &mut self,
        id: StreamId,
        connection: &mut Connection,
        input: &[u8],
        output: &mut Vec<u8>,
    ) -> Progress {
        let routing = Routing::new(&self.snapshot, &self.delegation, &self.state);
        let (progress, parked) = match connection {
            &mut Connection::New(door, peer) => {
                return self
                    .open(connection, door, peer, input)
                    .unwrap_or_else(|stop| stop);
            }
            &mut Connection::Dns(sender) => {
                match dns::answer_stream(&routing, input, sender, output) {
                    progress @ Progress::Deferred { length, .. } => (
                        progress,
                        Parked {
                            bytes: input[..length].into(),
                            return_path: ReturnPath::DnsOverTcp {
                                connection: id,
                                sender,
                            },
                        },
                    ),
                    progress => return progress,
                }
            }
            Connection::Http(connection) => {
                let now = self.delegation.now;
                if let (Some(farewell), Some(http2)) = (&self.farewell, &mut connection.http2) {
                    farewell.before_frame(http2, now, output);
                }
                let result = self.http.read(&routing, connection, input, output);
                if let (Some(farewell), Some(http2)) = (&mut self.farewell, &connection.http2) {
                    farewell.after_frame(id, http2, now);
                }
                match result {
                    (progress, Some(deferred)) => {
                        let return_path = ReturnPath::Http {
                            connection: id,
                            role: connection.role.clone(),
                            http2_stream: deferred.http2_stream,
                        };
                        (
                            progress,
                            Parked {
                                bytes: deferred.bytes,
                                return_path,
                            },
                        )
                    }
                    (progress, None) => return progress,
                }
            }
            Connection::Link(link) => {
                return self
                    .delegation
                    .client
                    .read(id, link, input, self.delegation.now);
            }
        };
        self.delegation.park(parked);
        progress
    }

    fn tls(&self, connection: &Connection) -> Option<Arc<ServerConfig>> {
        match connection {
            Connection::Http(http::Connection {
                role: Role::Peer(..),
                ..
            }) => self.snapshot.config.tls.peers.clone(),
            _ => self.snapshot.config.tls.viewers.clone(),
        }
    }

    fn secured(&mut self, connection: &mut Connection, handshake: &Handshake<'_>) {
        if let Connection::Http(connection) = connection {
            connection.secured(handshake, self.delegation.now);
        }
    }

    fn is_busy(&self, connection: &Connection) -> bool {
        let Connection::Http(http::Connection {
            http2: Some(http2),
            secured_at: Some(secured_at),
            ..
        }) = connection
        else {
            return false;
        };
        let now = self.delegation.now;
        let is_awaited = |farewell: &Farewell| farewell.awaits_request(http2, *secured_at, now);
        http2.is_busy() || self.farewell.as_ref().is_some_and(is_awaited)
    }

    #[inline]
    fn held_bytes(&self, connection: &Connection) -> usize {
        match connection {
            Connection::Http(http::Connection {
                http2: Some(http2), ..
            }) => http2.held_bytes(),
            _ => 0,
        }
    }

    fn discard(&mut self, connection: &mut Connection) {
        if let Connection::Http(connection) = connection {
            connection.http2 = None;
        }
    }

    fn part(&mut self, connection: &mut Connection, output: &mut Vec<u8>) {
        if let Connection::Http(http::Connection {
            http2: Some(http2), ..
        }) = connection
        {
            http2.close(output);
        }
    }

    fn closed(&mut self, id: StreamId, connection: Connection, result: io::Result<()>) {
        if let Connection::Link(link) = connection {
            let now = self.delegation.now;
            self.delegation.client.closed(id, *link, result, now);
        }
    }

    fn datagram(&mut self, origin: &Origin, payload: &[u8], output: &mut Vec<u8>) {
        let routing = Routing::new(&self.snapshot, &self.delegation, &self.state);
        let Ok((header, sender)) =
            self.read_proxy_header(ListenerKind::Dns, origin.peer().ip(), payload)
        else {
            return;
        };
        if dns::answer(&routing, &payload[header..], sender, Transport::Udp, output).is_err() {
            self.delegation.park(Parked {
                bytes: payload[header..].into(),
                return_path: ReturnPath::Datagram {
                    origin: *origin,
                    sender,
                },
            });
        }
    }

    fn shorten_datagram(&mut self, payload: &[u8], output: &mut Vec<u8>) {
        dns::truncate(payload, output);
    }

    fn datagram_error(&mut self, _socket: usize, _error: io::Error) {
        self.unsent += 1;
    }

    fn turn(&mut self, net: &mut Net<Connection>) -> Option<Instant> {
        self.state.meter.time(self.delegation.now);
        while let Ok(command) = self.commands.try_recv() {
            self.obey(command, net);
        }
        net.set_buffer_limit(self.snapshot.config.limits.buffer_size);
        while let Some(waiter) = self.delegation.next_ready(net) {
            let since = waiter.since;
            self.resume(waiter, net);
            self.state.meter.time(since);
        }
        let hold_due = self.end_holds(net);
        let log_due = self
            .state
            .meter
            .access
            .get_mut()
            .flush(self.delegation.now, self.http.draining);
        let deadline = self
            .delegation
            .next_deadline()
            .filter(|_| !self.http.draining || self.delegation.has_waiters());
        deadline.into_iter().chain(log_due).chain(hold_due).min()
    }
}
