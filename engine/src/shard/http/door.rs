//! Framing HTTP requests, and handing each to the door that it came for.

use cdni_io::Progress;
use cdni_io::http1::{self, Fields, Framed, Framer, Sizes};
use cdni_io::http2::{self, Event};
use cdni_io::tls::Handshake;

use super::reply::Date;
use super::{documents, viewers};
use crate::shard::request::{Role, Viewer};

use super::peers::Peers;
use super::reply::Reply;
use crate::observe::Door;
use crate::shard::request::Pending;
use crate::shard::routing::{Account, Routing};

/// What a shard keeps for all its HTTP connections.
#[derive(Default)]
pub struct Http {
    pub date: Date,
    /// Whether every reply closes its connection.
    pub draining: bool,
    peers: Peers,
    scratch: http2::Scratch,
    response: Vec<u8>,
}

pub struct Connection {
    framer: Framer,
    pub http2: Option<Box<http2::Connection>>,
    pub role: Role,
}

impl Connection {
    pub fn new(role: Role) -> Self {
        Self {
            framer: Framer::default(),
            http2: None,
            role,
        }
    }

    pub fn secured(&mut self, handshake: &Handshake<'_>) {
        if let Role::Peer(_, names) = &mut self.role {
            *names = Some(handshake.peer_names().into());
        }
        if handshake.protocol == Some(b"h2") {
            self.speak_http2();
        }
    }

    pub fn speak_http2(&mut self) {
        self.http2 = Some(Box::default());
        if let Role::Viewer(viewer) = &mut self.role {
            viewer.is_http2 = true;
        }
    }
}

/// A request that must wait, as HTTP/1, and its stream if it came by HTTP/2.
pub type Deferred = (Box<[u8]>, Option<u32>);

impl Http {
    /// Handles what comes first in `input`, in the connection's version.
    #[inline]
    pub fn read(
        &mut self,
        routing: &Routing<'_>,
        connection: &mut Connection,
        input: &[u8],
        out: &mut Vec<u8>,
    ) -> (Progress, Option<Deferred>) {
        let Connection {
            framer,
            http2,
            role,
        } = connection;
        let Some(http2) = http2 else {
            return match self.answer(routing, framer, role, input, out) {
                progress @ Progress::Deferred { length, .. } => {
                    (progress, Some((input[..length].into(), None)))
                }
                progress => (progress, None),
            };
        };
        if self.draining {
            http2.leave(out);
        }
        let clock = (
            routing.delegation.now,
            routing.snapshot.config.limits.sockets.transfer,
        );
        let (length, stream) = match http2.read(input, clock, &mut self.scratch, out) {
            Event::Incomplete => return (Progress::Incomplete, None),
            Event::Failed => return (Progress::Abandon, None),
            Event::Frame(length, None) => return (Progress::Done(length), None),
            Event::Frame(length, Some(stream)) => (length, stream),
        };
        let (request, mut response) = (
            std::mem::take(&mut self.scratch.request),
            std::mem::take(&mut self.response),
        );
        response.clear();
        let result = if let Progress::Deferred { .. } = self.answer(
            routing,
            &mut Framer::default(),
            role,
            &request,
            &mut response,
        ) {
            (
                Progress::Deferred {
                    length,
                    in_order: false,
                },
                Some((request[..].into(), Some(stream))),
            )
        } else {
            http2.respond(stream, &response, &mut self.scratch, out);
            (Progress::Done(length), None)
        };
        response.clear();
        response.shrink_to(KEPT_SIZE);
        (self.scratch.request, self.response) = (request, response);
        result
    }

    /// Sends the response to a request that has waited.
    pub fn finish(
        &mut self,
        connection: &mut Connection,
        stream: u32,
        response: &[u8],
        out: &mut Vec<u8>,
    ) {
        connection
            .http2
            .iter_mut()
            .for_each(|http2| http2.respond(stream, response, &mut self.scratch, out));
    }

    /// Answers the first HTTP/1 request in `input`.
    #[inline(never)] // Profiles and instruction counts tell the stages of a request apart by function.
    pub fn answer(
        &mut self,
        routing: &Routing<'_>,
        framer: &mut Framer,
        role: &Role,
        input: &[u8],
        out: &mut Vec<u8>,
    ) -> Progress {
        let (mut fields, start) = (Fields::default(), out.len());
        let conclude = |out: &[u8]| match *role {
            Role::Viewer(Viewer { address, .. }) => {
                routing.conclude(Door::Http, address, "", || reason_in(&out[start..]))
            }
            Role::Peer(address, _) => {
                routing.conclude(Door::Ri, address, "", || reason_in(&out[start..]))
            }
        };
        let (request, length) = match framer.request(input, &mut fields, &Sizes::default()) {
            Ok(Framed::Message(request, length)) => (request, length),
            Ok(Framed::Incomplete) => return Progress::Incomplete,
            Ok(Framed::Continue) => {
                out.extend_from_slice(b"HTTP/1.1 100 Continue\r\n\r\n");
                return Progress::Incomplete;
            }
            Err(error) => {
                let _ =
                    Reply::closing(&self.date, out).refuse(status_of(error), &error.to_string());
                conclude(out);
                return Progress::Abandon;
            }
        };
        let persists = request.persists && !self.draining;
        let reply = Reply::to(&request, persists, &self.date, out);
        let answered = match role {
            Role::Viewer(viewer) if !routing.is_within_rate(Account::Streams(viewer.address)) => {
                reply.refuse(429, "too many requests from this network")
            }
            Role::Viewer(viewer) => viewers::answer(routing, &request, viewer, reply),
            Role::Peer(_, names) if request.method != "POST" => {
                documents::answer(routing, &request, names.as_deref(), reply)
            }
            Role::Peer(_, names) => self
                .peers
                .answer(routing, &request, names.as_deref(), reply),
        };
        if let Err(Pending) = answered {
            return Progress::Deferred {
                length,
                in_order: true,
            };
        }
        conclude(out);
        match (request.body, persists) {
            (None, _) => Progress::Abandon,
            (_, true) => Progress::Done(length),
            // The client does not expect this close, and may already have sent more.
            (_, false) if request.persists => Progress::Abandon,
            (_, false) => Progress::Last(length),
        }
    }
}

/// The `reason` label of a response that no route has led to.
fn reason_in(response: &[u8]) -> &'static str {
    match response.get(9..12).unwrap_or_default() {
        [b'2' | b'3', ..] => "static",
        b"403" => "denied",
        b"404" => "unknown-host",
        b"413" | b"414" | b"431" => "too-large",
        b"429" | b"503" => "rate-limited",
        _ => "malformed",
    }
}

fn status_of(error: http1::Error) -> u16 {
    match error {
        http1::Error::Malformed(_) => 400,
        http1::Error::BodyTooLong => 413,
        http1::Error::TargetTooLong => 414,
        http1::Error::HeadTooLong => 431,
        http1::Error::UnknownCoding => 501,
        http1::Error::Version => 505,
    }
}

/// A buffer that has held a large document shrinks to this.
pub const KEPT_SIZE: usize = 64 << 10;
