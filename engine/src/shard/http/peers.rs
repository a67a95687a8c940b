//! The other CDNs' door: the downstream side of the RI (RFC 7975).

use cdni_io::http1;
use cdni_policy::ri::{self, Dialect};

use super::fields::field;
use super::reply::Reply;
use crate::observe::Door;
use crate::shard::reason::{Outcome, Reason};
use crate::shard::request::{Peer, Pending};
use crate::shard::routing::{Account, Routing, Stripped};

/// A shard's buffers for this door.
#[derive(Default)]
pub struct Peers {
    reader: ri::Reader,
    dechunked: Vec<u8>,
    body: Vec<u8>,
}

/// Why a request gets no redirect, or none yet.
enum NoRedirect {
    /// The request was turned away before routing, and has not been counted.
    Rejected(ri::Error, Reason),
    /// The request was refused, and has been counted.
    Refused(ri::Error),
    Pending,
}

impl Peers {
    pub fn answer(
        &mut self,
        routing: &Routing<'_>,
        message: &http1::Request<'_>,
        peer: &Peer,
        reply: Reply<'_>,
    ) -> Outcome {
        self.body.clear();
        let content_type = field(message, "content-type");
        let mut dialect = Dialect::of_request(
            content_type,
            content_type.or_else(|| field(message, "accept")),
            message.target,
        );
        let result = self.write_redirect(routing, message, peer, &mut dialect);
        let dialect = dialect.unwrap_or_default();
        let (error, outcome) = match result {
            Ok(max_age) => {
                reply
                    .status(200)
                    .field(
                        "Cache-Control",
                        &["public, max-age=", itoa::Buffer::new().format(max_age)],
                    )
                    .body(dialect.response_type(), &[&self.body]);
                return Outcome::Counted;
            }
            Err(NoRedirect::Rejected(error, reason)) => (error, Outcome::Unrouted(reason)),
            Err(NoRedirect::Refused(error)) => (error, Outcome::Counted),
            Err(NoRedirect::Pending) => return Outcome::Pending,
        };
        let request = message
            .body
            .map_or(&[][..], |body| body.content(&mut self.dechunked));
        let own = routing.snapshot.tables.provider_id();
        error.write_response_to(request, dialect, own, &mut self.reader, &mut self.body);
        reply
            .status(error.status)
            .field("Cache-Control", &["private, no-cache"])
            .body(dialect.response_type(), &[&self.body]);
        outcome
    }

    /// Writes the body of a successful response, and returns for how many seconds it holds.
    fn write_redirect(
        &mut self,
        routing: &Routing<'_>,
        http: &http1::Request<'_>,
        peer: &Peer,
        dialect: &mut Option<Dialect>,
    ) -> Result<u32, NoRedirect> {
        let body = http
            .body
            .ok_or(NoRedirect::Rejected(TOO_LONG, Reason::TooLarge))?;
        let announced = dialect.ok_or(NoRedirect::Rejected(WRONG_TYPE, Reason::Malformed))?;
        let mut room = None;
        let message = self
            .reader
            .request_in_place(body.content(&mut self.dechunked), announced, &mut room)
            .map_err(|error| NoRedirect::Rejected(error, Reason::Malformed))?;
        *dialect = Some(message.dialect());

        let request = message.request();
        let snapshot = routing.snapshot;
        let is_caller = |id: &_| {
            let names = peer.certificate_names.as_deref();
            snapshot
                .config
                .ucdn(id)
                .is_some_and(|ucdn| ucdn.accepts(names, || field(http, "authorization")))
        };
        let site = match snapshot
            .tables
            .admit(request.host, request.chain, is_caller)
        {
            Ok(site) => site,
            Err(refusal) => {
                routing.count_unrouted(
                    Door::Ri,
                    request.sender,
                    request.host,
                    Reason::Refused(refusal),
                );
                return Err(NoRedirect::Refused(refusal.into()));
            }
        };
        if !routing.is_within_rate(Account::Upstream(site.tag)) {
            return Err(NoRedirect::Rejected(TOO_MANY, Reason::RateLimited));
        }
        let rendered = routing.route(site, &request, &mut Stripped::default(), |decision| {
            let routed = decision.map_err(|it| NoRedirect::Refused(it.refusal.into()))?;
            ri::write_redirect(
                &mut self.body,
                message,
                routed.redirect,
                snapshot.tables.provider_id(),
            );
            Ok(routed.redirect.max_age)
        });
        rendered.map_err(|Pending| NoRedirect::Pending)?
    }
}

const TOO_LONG: ri::Error = ri::Error {
    status: 413,
    code: 400,
    reason: "The body is longer than 64 KiB",
};
const TOO_MANY: ri::Error = ri::Error {
    status: 429,
    code: 500,
    reason: "Too many requests from this CDN",
};
const WRONG_TYPE: ri::Error = ri::Error {
    status: 415,
    code: 400,
    reason: "Content-Type must be application/cdni; ptype=redirection-request",
};
