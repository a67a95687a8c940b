//! `GET /fci` and `GET /mi`: each caller's own document.

use std::sync::Arc;

use cdni_io::http1;

use super::peers::field;
use super::reply::Reply;
use crate::shard::request::Pending;
use crate::shard::routing::Routing;
use crate::snapshot::Publication;
use crate::snapshot::Snapshot;

/// `names` are those in the caller's certificate, if the connection is TLS.
pub fn answer(
    routing: &Routing<'_>,
    request: &http1::Request<'_>,
    names: Option<&[String]>,
    reply: Reply<'_>,
) -> Result<(), Pending> {
    let publication = match find(routing.snapshot, request, names) {
        Ok(publication) => publication,
        Err((status, cause)) => return reply.refuse(status, cause),
    };
    let Some(written) = publication.get() else {
        if routing.delegation.is_full() {
            return reply.refuse(503, "too many requests are waiting");
        }
        routing.delegation.need_time();
        return Err(Pending);
    };
    let is_refusal = |coding: &[u8]| {
        coding
            .rsplit(|&byte| byte == b'=')
            .next()
            .is_some_and(|q| q.iter().all(|it| b"0.".contains(it)))
    };
    let takes_gzip = http1::elements(request.fields, "accept-encoding")
        .any(|coding| coding.starts_with(b"gzip") && !is_refusal(coding));
    let is_current = http1::elements(request.fields, "if-none-match")
        .any(|tag| tag == b"*" || tag.windows(16).any(|part| part == written.etag.as_bytes()));
    let reply = reply
        .status(if is_current { 304 } else { 200 })
        .field(
            "ETag",
            &[
                "\"",
                &written.etag,
                if takes_gzip { "-gzip\"" } else { "\"" },
            ],
        )
        .field("Cache-Control", &["private, max-age=30"])
        .field("Vary", &["Accept-Encoding"]);
    match (is_current, takes_gzip) {
        (true, _) => reply.end(),
        (_, true) => reply
            .field("Content-Encoding", &["gzip"])
            .body(publication.media_type, &[&written.gzip]),
        _ => reply.body(publication.media_type, &[&written.plain]),
    }
    Ok(())
}

fn find<'a>(
    snapshot: &'a Snapshot,
    request: &http1::Request<'_>,
    names: Option<&[String]>,
) -> Result<&'a Arc<Publication>, (u16, &'static str)> {
    let (path, query) = request
        .target
        .split_once('?')
        .unwrap_or((request.target, ""));
    let (config, authorization) = (&snapshot.config, || field(request, "authorization"));
    // Each peer that the caller could be: its ID, its name, and its document.
    let candidates: Vec<_> = match (request.method, path) {
        ("GET" | "HEAD", "/fci" | "/OC/FCI/advertisement") => {
            let ucdns = config
                .ucdns
                .iter()
                .zip(&snapshot.advertisements)
                .filter(|(ucdn, _)| ucdn.accepts(names, authorization));
            ucdns
                .map(|(ucdn, document)| (Some(&ucdn.provider_id), "", document))
                .collect()
        }
        ("GET" | "HEAD", "/mi") => {
            let dcdns = config
                .dcdns
                .iter()
                .zip(&snapshot.host_indexes)
                .filter(|(dcdn, _)| dcdn.accepts(names));
            dcdns
                .map(|(dcdn, document)| (dcdn.provider_id.as_ref(), dcdn.name.as_str(), document))
                .collect()
        }
        _ => {
            return Err((
                405,
                "the RI takes POST requests; the documents are at GET /fci and GET /mi",
            ));
        }
    };
    let in_query = form_urlencoded::parse(query.as_bytes())
        .find(|(key, _)| ["provider-id", "name", "ucdn", "dcdn"].contains(&&**key));
    let named = |said: &str| {
        candidates.iter().find(|(id, name, _)| {
            id.is_some_and(|id| id.value.matches(said)) || (*name == said && !said.is_empty())
        })
    };
    match (&candidates[..], in_query) {
        (_, Some((_, said))) => named(&said).ok_or(UNKNOWN),
        ([], _) => Err(UNKNOWN),
        ([only], _) => Ok(only),
        _ => field(request, "cdn-provider-id")
            .and_then(named)
            .ok_or((400, "say who is asking, like: ?provider-id=AS64496:0")),
    }
    .map(|&(.., document)| document)
}

const UNKNOWN: (u16, &str) = (
    403,
    "the caller is not a known peer: /fci is for a [[ucdn]], and /mi for a [[dcdn]]",
);
