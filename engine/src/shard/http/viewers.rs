//! The viewers' door: a request in, a redirect out.

use cdni_io::{as_text, http1};
use cdni_policy::{Chain, Headers, HostKey, HttpRequest, Protocol, Request, Uri};

use super::cors::Grant;
use super::error::HttpError;
use super::fields::Fields;
use super::redirect::Answer;
use super::reply::Reply;
use crate::shard::reason::{Outcome, Reason};
use crate::shard::request::{Pending, Viewer};
use crate::shard::routing::{Routing, Stripped};

pub fn answer(
    routing: &Routing<'_>,
    message: &http1::Request<'_>,
    viewer: &Viewer,
    reply: Reply<'_>,
) -> Outcome {
    if message.method == "OPTIONS" && message.target == "*" {
        reply.status(200).empty();
        return Outcome::Unrouted(Reason::Static);
    }
    let snapshot = routing.snapshot;
    let Resource { authority, target } = match Resource::of(message) {
        Ok(resource) => resource,
        Err(error) => return reply.refuse(error),
    };
    let key;
    let host = if HostKey::is_key(authority) {
        authority
    } else {
        key = HostKey::from_authority(authority);
        match &key {
            Some(key) => key.as_str(),
            None if authority.is_empty() => return reply.refuse(UNKNOWN_HOST),
            None => return reply.refuse(BAD_HOST),
        }
    };
    let arrival = snapshot.tables.arrive(host, target);
    let Some(arrival) = arrival.as_ref().filter(|it| it.site.by_http) else {
        return reply.refuse(UNKNOWN_HOST);
    };
    let settings = snapshot.settings(arrival.site);
    let cors = settings
        .response
        .cors
        .as_ref()
        .map(|cors| Grant::new(cors, message));
    if let Some(cors) = &cors
        && Grant::is_preflight(message)
    {
        return cors.answer_preflight(reply);
    }

    let (sender, forwarded_scheme) = if viewer.is_proxy {
        snapshot.proxies.viewer(viewer.address, message.fields)
    } else {
        (viewer.address, None)
    };
    let fields = Fields(message.fields);
    let http = HttpRequest {
        scheme: forwarded_scheme.unwrap_or(viewer.scheme),
        authority,
        target: arrival.target,
        method: message.method,
        version: version(message, viewer),
        https_only: false,
        headers: &fields,
    };
    let mut request = Request {
        host,
        sender,
        protocol: Protocol::Http(http),
        chain: Chain::default(),
    };
    if let Some(original) = &arrival.host {
        request = request.with_host(original.as_str());
    }
    let mut stripped = Stripped {
        authority: Some(authority),
        path_prefix: &target[..target.len() - arrival.target.len()],
        ..Stripped::default()
    };
    fields.each("cdn-provider-id", &mut |value| {
        stripped.marks.read_header(value)
    });

    let answer = Answer {
        settings: &settings.response,
        denied: &settings.denied,
        method: message.method,
        cors,
        target,
    };
    match routing.route(arrival.site, &request, &mut stripped, |decision| {
        answer.write(decision, reply)
    }) {
        Ok(()) => Outcome::Counted,
        Err(Pending) => Outcome::Pending,
    }
}

fn version(message: &http1::Request<'_>, viewer: &Viewer) -> &'static str {
    if viewer.is_http2 {
        "HTTP/2"
    } else if message.http11 {
        "HTTP/1.1"
    } else {
        "HTTP/1.0"
    }
}

/// What a request asks for, as the viewer wrote it (RFC 9112 §3.2).
struct Resource<'a> {
    authority: &'a str,
    /// The path and query.
    target: &'a str,
}

impl<'a> Resource<'a> {
    fn of(message: &http1::Request<'a>) -> Result<Self, HttpError<'static>> {
        if message.method == "CONNECT" {
            return Err(NOT_A_PROXY);
        }
        if message.target.starts_with('/') {
            let authority = as_text(message.host.unwrap_or_default()).ok_or(BAD_HOST)?;
            return Ok(Self {
                authority,
                target: message.target,
            });
        }
        let uri = Uri::parse(message.target).ok_or(BAD_TARGET)?;
        Ok(Self {
            authority: uri.authority,
            target: uri.target,
        })
    }
}

const BAD_HOST: HttpError<'_> =
    HttpError::new(400, Reason::Malformed, "the host is not a valid name");
const BAD_TARGET: HttpError<'_> = HttpError::new(
    400,
    Reason::Malformed,
    "the target is neither a path nor an http URI",
);
const NOT_A_PROXY: HttpError<'_> = HttpError::new(501, Reason::Malformed, "this is not a proxy");
const UNKNOWN_HOST: HttpError<'_> =
    HttpError::new(404, Reason::UNKNOWN_HOST, "this host is not routed here");
