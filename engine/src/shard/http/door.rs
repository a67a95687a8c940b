//! Framing HTTP requests, and handing each to the door that it came for.

use std::time::Instant;

use cdni_io::Progress;
use cdni_io::http1::{Fields, Framed, Framer, Sizes};
use cdni_io::http2::{self, Event};
use cdni_io::tls::Handshake;

use super::error::HttpError;
use super::reply::Date;
use super::{documents, viewers};
use crate::shard::request::Role;

use super::peers::Peers;
use super::reply::Reply;
use crate::observe::Door;
use crate::shard::reason::{Outcome, Reason};
use crate::shard::routing::{Account, Routing};

/// What a shard keeps for all its HTTP connections.
#[derive(Default)]
pub struct Http {
    pub date: Date,
    /// Whether every HTTP/1 reply closes its connection.
    pub draining: bool,
    peers: Peers,
    scratch: http2::Scratch,
    response: Vec<u8>,
}

pub struct Connection {
    framer: Framer,
    pub http2: Option<Box<http2::Connection>>,
    pub role: Role,
    /// When the TLS handshake ended.
    pub secured_at: Option<Instant>,
}

impl Connection {
    pub fn new(role: Role) -> Self {
        Self {
            framer: Framer::default(),
            http2: None,
            role,
            secured_at: None,
        }
    }

    pub fn secured(&mut self, handshake: &Handshake<'_>, now: Instant) {
        self.secured_at = Some(now);
        if let Role::Peer(peer) = &mut self.role {
            peer.certificate_names = Some(handshake.peer_names().into());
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

/// A request that must wait.
pub struct Deferred {
    /// The request as HTTP/1, whichever version it came by.
    pub bytes: Box<[u8]>,
    pub http2_stream: Option<u32>,
}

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
            ..
        } = connection;
        let Some(http2) = http2 else {
            return match self.answer(routing, framer, role, input, out) {
                progress @ Progress::Deferred { length, .. } => (
                    progress,
                    Some(Deferred {
                        bytes: input[..length].into(),
                        http2_stream: None,
                    }),
                ),
                progress => (progress, None),
            };
        };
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
        let request = std::mem::take(&mut self.scratch.request);
        let mut response = std::mem::take(&mut self.response);
        let progress = self.answer(
            routing,
            &mut Framer::default(),
            role,
            &request,
            &mut response,
        );
        let result = if let Progress::Deferred { .. } = progress {
            let deferred = Deferred {
                bytes: request[..].into(),
                http2_stream: Some(stream),
            };
            (
                Progress::Deferred {
                    length,
                    in_order: false,
                },
                Some(deferred),
            )
        } else {
            http2.respond(stream, &response, &mut self.scratch, out);
            (Progress::Done(length), None)
        };
        response.clear();
        response.shrink_to(KEPT_SIZE);
        self.scratch.request = request;
        self.response = response;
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
        if let Some(http2) = &mut connection.http2 {
            http2.respond(stream, response, &mut self.scratch, out);
        }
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
        let mut fields = Fields::default();
        let (request, length) = match framer.request(input, &mut fields, &Sizes::default()) {
            Ok(Framed::Message(request, length)) => (request, length),
            Ok(Framed::Incomplete) => return Progress::Incomplete,
            Ok(Framed::Continue) => {
                out.extend_from_slice(b"HTTP/1.1 100 Continue\r\n\r\n");
                return Progress::Incomplete;
            }
            Err(error) => {
                let cause = error.to_string();
                let outcome =
                    Reply::closing(&self.date, out).refuse(HttpError::of_framing(error, &cause));
                count(routing, role, outcome);
                return Progress::Abandon;
            }
        };
        let persists = request.persists && !self.draining;
        let reply = Reply::to(&request, persists, &self.date, out);
        let outcome = match role {
            Role::Viewer(viewer) if !routing.is_within_rate(Account::Streams(viewer.address)) => {
                reply.refuse(TOO_MANY)
            }
            Role::Viewer(viewer) => viewers::answer(routing, &request, viewer, reply),
            Role::Peer(peer) if request.method == "POST" => {
                self.peers.answer(routing, &request, peer, reply)
            }
            Role::Peer(peer) => documents::answer(routing, &request, peer, reply),
        };
        if let Outcome::Pending = outcome {
            return Progress::Deferred {
                length,
                in_order: true,
            };
        }
        count(routing, role, outcome);
        match (request.body, persists) {
            (None, _) => Progress::Abandon,
            (_, true) => Progress::Done(length),
            // The client does not expect this close, and may already have sent more.
            (_, false) if request.persists => Progress::Abandon,
            (_, false) => Progress::Last(length),
        }
    }
}

/// Counts a request, unless routing has done so.
#[inline]
fn count(routing: &Routing<'_>, role: &Role, outcome: Outcome) {
    let Outcome::Unrouted(reason) = outcome else {
        return;
    };
    match role {
        Role::Viewer(viewer) => routing.count_unrouted(Door::Http, viewer.address, "", reason),
        Role::Peer(peer) => routing.count_unrouted(Door::Ri, peer.address, "", reason),
    }
}

const TOO_MANY: HttpError<'_> = HttpError::new(
    429,
    Reason::RateLimited,
    "too many requests from this network",
);
/// A buffer that has held a large document shrinks to this.
pub const KEPT_SIZE: usize = 64 << 10;
