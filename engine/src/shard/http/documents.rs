//! `GET /fci` and `GET /mi`: each caller's own document.

use std::sync::Arc;

use cdni_io::http1;
use cdni_policy::ProviderId;

use super::error::HttpError;
use super::fields::field;
use super::reply::Reply;
use crate::shard::reason::{Outcome, Reason};
use crate::shard::request::Peer;
use crate::shard::routing::Routing;
use crate::snapshot::{Publication, Snapshot};

pub fn answer(
    routing: &Routing<'_>,
    request: &http1::Request<'_>,
    peer: &Peer,
    reply: Reply<'_>,
) -> Outcome {
    let publication = match find(routing.snapshot, request, peer) {
        Ok(publication) => publication,
        Err(error) => return reply.refuse(error),
    };
    let Some(written) = publication.get() else {
        if routing.delegation.is_full() {
            return reply.refuse(TOO_MANY_WAITING);
        }
        routing.delegation.need_time();
        return Outcome::Pending;
    };
    let takes_gzip = http1::elements(request.fields, "accept-encoding")
        .any(|coding| coding.starts_with(b"gzip") && !has_zero_quality(coding));
    let etag = written.etag.as_bytes();
    let is_current = http1::elements(request.fields, "if-none-match")
        .any(|tag| tag == b"*" || tag.windows(etag.len()).any(|part| part == etag));
    let etag_end = if takes_gzip { "-gzip\"" } else { "\"" };
    let reply = reply
        .status(if is_current { 304 } else { 200 })
        .field("ETag", &["\"", &written.etag, etag_end])
        .field("Cache-Control", &["private, max-age=30"])
        .field("Vary", &["Accept-Encoding"]);
    if is_current {
        reply.end();
    } else if takes_gzip {
        reply
            .field("Content-Encoding", &["gzip"])
            .body(publication.media_type, &[&written.gzip]);
    } else {
        reply.body(publication.media_type, &[&written.plain]);
    }
    Outcome::Unrouted(Reason::Static)
}

/// Returns whether an element of `Accept-Encoding` ends in `q=0`, which refuses the coding.
fn has_zero_quality(coding: &[u8]) -> bool {
    let quality = coding.rsplit(|&byte| byte == b'=').next();
    quality.is_some_and(|quality| quality.iter().all(|byte| b"0.".contains(byte)))
}

/// A configured peer that the caller could be.
struct Candidate<'a> {
    provider_id: Option<&'a ProviderId>,
    name: Option<&'a str>,
    document: &'a Arc<Publication>,
}

fn find<'a>(
    snapshot: &'a Snapshot,
    request: &http1::Request<'_>,
    peer: &Peer,
) -> Result<&'a Arc<Publication>, HttpError<'static>> {
    let (path, query) = request
        .target
        .split_once('?')
        .unwrap_or((request.target, ""));
    let names = peer.certificate_names.as_deref();
    let mut candidates = Vec::new();
    match (request.method, path) {
        ("GET" | "HEAD", "/fci" | "/OC/FCI/advertisement") => {
            for (ucdn, document) in snapshot.config.ucdns.iter().zip(&snapshot.advertisements) {
                if ucdn.accepts(names, || field(request, "authorization")) {
                    candidates.push(Candidate {
                        provider_id: Some(&ucdn.provider_id.value),
                        name: None,
                        document,
                    });
                }
            }
        }
        ("GET" | "HEAD", "/mi") => {
            for (dcdn, document) in snapshot.config.dcdns.iter().zip(&snapshot.host_indexes) {
                if dcdn.accepts(names) {
                    candidates.push(Candidate {
                        provider_id: dcdn.provider_id.as_ref().map(|id| &id.value),
                        name: Some(&dcdn.name),
                        document,
                    });
                }
            }
        }
        _ => return Err(NO_SUCH_DOCUMENT),
    }
    let named = |said: &str| {
        candidates.iter().find(|candidate| {
            candidate.provider_id.is_some_and(|id| id.matches(said)) || candidate.name == Some(said)
        })
    };
    let in_query = form_urlencoded::parse(query.as_bytes())
        .find(|(key, _)| ["provider-id", "name", "ucdn", "dcdn"].contains(&&**key));
    let caller = match (&candidates[..], in_query) {
        (_, Some((_, said))) => named(&said).ok_or(UNKNOWN_CALLER)?,
        ([], None) => return Err(UNKNOWN_CALLER),
        ([only], None) => only,
        (_, None) => field(request, "cdn-provider-id")
            .and_then(named)
            .ok_or(AMBIGUOUS_CALLER)?,
    };
    Ok(caller.document)
}

const UNKNOWN_CALLER: HttpError<'_> = HttpError::new(
    403,
    Reason::DENIED,
    "the caller is not a known peer: /fci is for a [[ucdn]], and /mi for a [[dcdn]]",
);
const AMBIGUOUS_CALLER: HttpError<'_> = HttpError::new(
    400,
    Reason::Malformed,
    "say who is asking, like: ?provider-id=AS64496:0",
);
const NO_SUCH_DOCUMENT: HttpError<'_> = HttpError::new(
    405,
    Reason::Malformed,
    "the RI takes POST requests; the documents are at GET /fci and GET /mi",
);
const TOO_MANY_WAITING: HttpError<'_> =
    HttpError::new(503, Reason::RateLimited, "too many requests are waiting");
