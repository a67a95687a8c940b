//! The other CDNs' door: the downstream side of the RI (RFC 7975).

use cdni_io::http1;
use cdni_policy::ri::{self, Dialect};

use super::reply::Reply;
use crate::shard::request::Pending;
use crate::shard::routing::{Account, Routing, Stripped};

/// A shard's buffers for this door.
#[derive(Default)]
pub struct Peers {
    reader: ri::Reader,
    dechunked: Vec<u8>,
    body: Vec<u8>,
}

/// Why a request gets no redirect, or none yet.
enum Stop {
    Error(ri::Error),
    Pending,
}

impl Peers {
    /// `names` are those in the caller's certificate, if the connection is TLS.
    pub fn answer(
        &mut self,
        routing: &Routing<'_>,
        message: &http1::Request<'_>,
        names: Option<&[String]>,
        reply: Reply<'_>,
    ) -> Result<(), Pending> {
        self.body.clear();
        let content_type = field(message, "content-type");
        let mut dialect = Dialect::of_request(
            content_type,
            content_type.or_else(|| field(message, "accept")),
            message.target,
        );
        let reply = match self.redirect(routing, message, names, &mut dialect) {
            Ok(max_age) => reply.status(200).field(
                "Cache-Control",
                &["public, max-age=", itoa::Buffer::new().format(max_age)],
            ),
            Err(Stop::Error(error)) => {
                error.write(dialect.unwrap_or_default(), &mut self.body);
                reply
                    .status(error.status)
                    .field("Cache-Control", &["private, no-cache"])
            }
            Err(Stop::Pending) => return Err(Pending),
        };
        reply.body(dialect.unwrap_or_default().response_type(), &[&self.body]);
        Ok(())
    }

    /// Writes the body of a successful response, and returns for how long it holds.
    fn redirect(
        &mut self,
        routing: &Routing<'_>,
        http: &http1::Request<'_>,
        names: Option<&[String]>,
        dialect: &mut Option<Dialect>,
    ) -> Result<u32, Stop> {
        let body = http.body.ok_or(TOO_LONG)?.content(&mut self.dechunked);
        let read = self.reader.request(body, dialect.ok_or(WRONG_TYPE)?);
        let message = read.as_ref().map_err(|&error| error)?;
        *dialect = Some(message.dialect());
        let (request, snapshot) = (message.request(), routing.snapshot);
        let is_caller = |id: &_| {
            snapshot
                .config
                .ucdn(id)
                .is_some_and(|ucdn| ucdn.accepts(names, || field(http, "authorization")))
        };
        let site = snapshot
            .tables
            .admit(request.host, request.chain, is_caller)
            .inspect_err(|refusal| routing.turn_away(&request, refusal.name()))?;
        if !routing.is_within_rate(Account::Upstream(site.tag)) {
            return Err(TOO_MANY.into());
        }
        let rendered = routing.route(site, &request, &mut Stripped::default(), |outcome| {
            let redirect = outcome?.redirect;
            ri::write_redirect(
                &mut self.body,
                message,
                redirect,
                snapshot.tables.provider_id(),
            );
            Ok(redirect.max_age)
        });
        rendered.map_err(|Pending| Stop::Pending)?
    }
}

impl<T: Into<ri::Error>> From<T> for Stop {
    fn from(error: T) -> Self {
        Self::Error(error.into())
    }
}

pub(super) fn field<'a>(message: &http1::Request<'a>, name: &str) -> Option<&'a str> {
    http1::values(message.fields, name)
        .next()
        .and_then(|value| str::from_utf8(value).ok())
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
