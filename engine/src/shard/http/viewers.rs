//! The viewers' door: a request in, a redirect out.

use cdni_io::http1;
use cdni_policy::{Chain, Headers, HostKey, HttpRequest, Protocol, Request, Uri};

use super::cors::Grant;
use super::redirect::Answer;
use super::reply::Reply;
use crate::shard::request::Pending;
use crate::shard::request::Viewer;
use crate::shard::routing::{Routing, Stripped};

pub fn answer(
    routing: &Routing<'_>,
    message: &http1::Request<'_>,
    viewer: &Viewer,
    reply: Reply<'_>,
) -> Result<(), Pending> {
    if (message.method, message.target) == ("OPTIONS", "*") {
        reply.status(200).empty();
        return Ok(());
    }
    let snapshot = routing.snapshot;
    let (host, authority, target) = match locate(message) {
        Ok(located) => located,
        Err((status, cause)) => return reply.refuse(status, cause),
    };
    let Some(arrival) = snapshot
        .tables
        .arrive(host.as_str(), target)
        .filter(|it| it.site.by_http)
    else {
        return reply.refuse(404, UNKNOWN_HOST);
    };
    let settings = &snapshot.settings(arrival.site).response;
    let cors = settings.cors.as_ref().map(|cors| Grant::new(cors, message));
    if let Some(cors) = cors.as_ref().filter(|_| Grant::is_preflight(message)) {
        return cors.answer_preflight(reply);
    }
    let (sender, scheme) = if viewer.is_proxy {
        snapshot.proxies.viewer(viewer.address, message.fields)
    } else {
        (viewer.address, None)
    };
    let http = HttpRequest {
        scheme: scheme.unwrap_or(viewer.scheme),
        authority,
        target: arrival.target,
        method: message.method,
        version: if viewer.is_http2 {
            "HTTP/2"
        } else if message.http11 {
            "HTTP/1.1"
        } else {
            "HTTP/1.0"
        },
        https_only: false,
        headers: &Fields(message.fields),
    };
    let request = Request {
        host: host.as_str(),
        sender,
        protocol: Protocol::Http(http),
        chain: Chain::default(),
    };
    let request = arrival
        .host
        .as_ref()
        .map_or(request, |original| request.with_host(original.as_str()));
    let mut stripped = Stripped {
        front: Some((authority, &target[..target.len() - arrival.target.len()])),
        ..Stripped::default()
    };
    Fields(message.fields).each("cdn-provider-id", &mut |value| {
        stripped.marks.read_header(value)
    });
    routing.route(arrival.site, &request, &mut stripped, |outcome| {
        Answer {
            settings,
            cors,
            target,
        }
        .write(outcome, reply)
    })?
}

/// The host that is asked for, its authority as written, and the path with its query (RFC 9112 §3.2).
fn locate<'a>(
    message: &http1::Request<'a>,
) -> Result<(HostKey, &'a str, &'a str), (u16, &'static str)> {
    let (authority, target) = match (message.method, message.target) {
        ("CONNECT", _) => return Err((501, "this is not a proxy")),
        (_, target) if target.starts_with('/') => (
            str::from_utf8(message.host.unwrap_or_default()).or(Err(BAD_HOST))?,
            target,
        ),
        (_, target) => Uri::parse(target)
            .map(|uri| (uri.authority, uri.target))
            .ok_or((400, "the target is neither a path nor an http URI"))?,
    };
    let host = HostKey::from_authority(authority).ok_or(if authority.is_empty() {
        (404, UNKNOWN_HOST)
    } else {
        BAD_HOST
    })?;
    Ok((host, authority, target))
}

#[derive(Debug)]
struct Fields<'a>(&'a [http1::Header<'a>]);

impl Headers for Fields<'_> {
    fn each(&self, name: &str, take: &mut dyn FnMut(&str)) {
        http1::values(self.0, name)
            .filter_map(|value| str::from_utf8(value).ok())
            .for_each(take);
    }
}

const BAD_HOST: (u16, &str) = (400, "the host is not a valid name");
const UNKNOWN_HOST: &str = "this host is not routed here";
