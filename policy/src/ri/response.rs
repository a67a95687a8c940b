//! Writing successful responses (RFC 7975 §4.4.2, §4.5.2, §4.6).

use ipnet::IpNet;

use crate::model::answer::Answer;
use crate::model::redirect::{Redirect, Target};
use crate::model::request::Protocol;
use crate::ri::dialect::Dialect;
use crate::ri::request::Message;
use crate::syntax::json::{
    write_address, write_array, write_characters, write_number, write_prefix, write_string,
};
use crate::syntax::name::ProviderId;

/// Appends the body of the response to `message`, as the CDN `own`.
pub fn write_redirect(
    out: &mut Vec<u8>,
    message: &Message<'_>,
    redirect: &Redirect<'_>,
    own: &ProviderId,
) {
    let dialect = message.dialect();
    match message.protocol {
        Protocol::Dns(_) => {
            out.extend_from_slice(br#"{"dns":{"rcode":0,"name":"#);
            write_string(out, &[message.subject]);
            out.extend_from_slice(br#","ttl":"#);
            write_number(out, redirect.ttl);
        }
        Protocol::Http(http) => {
            match redirect.status {
                302 => out.extend_from_slice(br#"{"http":{"sc-status":302"#),
                status => {
                    out.extend_from_slice(br#"{"http":{"sc-status":"#);
                    write_number(out, status);
                }
            }
            if dialect != Dialect::Draft01 {
                // The version is `HTTP/` and a token, so it needs no escape.
                out.extend_from_slice(br#","sc-version":""#);
                out.extend_from_slice(http.version.as_bytes());
                out.extend_from_slice(br#"","sc-reason":"#);
                out.extend_from_slice(quoted_reason(redirect.status).as_bytes());
            }
            out.extend_from_slice(br#","cs-uri":"#);
            write_string(out, &[message.subject]);
        }
    }
    write_target(out, &redirect.target, dialect);
    for (name, value) in redirect.headers() {
        out.push(b',');
        write_string(
            out,
            &dialect.standard_or_draft(["sc-(", name, ")"], ["sc-", name, ""]),
        );
        out.push(b':');
        write_string(out, &[value]);
    }

    out.push(b'}');
    if has_scope(message, redirect) {
        write_scope(out, redirect.scope.network, dialect);
    }
    write_cdn_path(out, message, redirect.answer, own);
    out.push(b'}');
}

/// Whether the redirect holds for other requests than this very one. In DNS any scope frees
/// `resolver-ip` too, so a transit CDN gives none where it was given none.
fn has_scope(message: &Message<'_>, redirect: &Redirect<'_>) -> bool {
    let Protocol::Dns(_) = message.protocol else {
        return true;
    };
    let holds_ours = |range: &IpNet| range.contains(&redirect.scope.network);
    !redirect.scope.is_for_one_request
        && redirect
            .answer
            .is_none_or(|answer| answer.scope.iter().any(holds_ours))
}

fn write_scope(out: &mut Vec<u8>, network: IpNet, dialect: Dialect) {
    if dialect == Dialect::Svta {
        out.extend_from_slice(br#","scope":["#);
        write_prefix(out, network);
        out.push(b']');
    } else {
        out.extend_from_slice(br#","scope":{"iprange":["#);
        write_prefix(out, network);
        out.extend_from_slice(b"]}");
    }
}

/// Reflects the path, which must end in the last dCDN (§4.2). So a transit CDN passes on the path
/// of the `relayed` answer as it is, or leaves it out. Only the draft demands one in every response.
fn write_cdn_path(
    out: &mut Vec<u8>,
    message: &Message<'_>,
    relayed: Option<&Answer>,
    own: &ProviderId,
) {
    let mut further = &[][..];
    if let Some(answer) = relayed {
        let ours = message.cdn_path.iter().copied().chain([own.as_str()]);
        match answer.cdn_path.split_at_checked(message.cdn_path.len() + 1) {
            Some((start, rest @ [_, ..])) if start.iter().map(|id| &**id).eq(ours) => {
                further = rest;
            }
            _ if message.dialect() == Dialect::Draft01 => {}
            _ => return,
        }
    }
    out.extend_from_slice(br#","cdn-path":[""#);
    for id in &message.cdn_path {
        write_characters(out, id);
        out.extend_from_slice(br#"",""#);
    }
    write_characters(out, own.as_str());
    for id in further {
        out.extend_from_slice(br#"",""#);
        write_characters(out, id);
    }
    out.extend_from_slice(br#""]"#);
}

fn write_target(out: &mut Vec<u8>, target: &Target<'_>, dialect: Dialect) {
    match target {
        // Both families, whichever was asked for: §4.4.2 allows no answer without any address.
        Target::Addresses(addresses) => {
            for (key, ipv6) in [(r#","a":"#, false), (r#","aaaa":"#, true)] {
                let mut family = addresses
                    .iter()
                    .filter(|address| address.is_ipv6() == ipv6)
                    .peekable();
                if family.peek().is_some() {
                    out.extend_from_slice(key.as_bytes());
                    write_array(out, family.copied(), write_address);
                }
            }
        }
        Target::Alias(alias) => {
            out.extend_from_slice(br#","cname":"#);
            write_array(out, [alias], |out, alias| write_string(out, &[alias]));
        }
        Target::Location(location) => {
            out.extend_from_slice(
                dialect
                    .standard_or_draft(r#","sc-(location)":"#, r#","sc-location":"#)
                    .as_bytes(),
            );
            write_string(out, location.parts());
        }
    }
}

fn quoted_reason(status: u16) -> &'static str {
    match status {
        301 => r#""Moved Permanently""#,
        303 => r#""See Other""#,
        307 => r#""Temporary Redirect""#,
        308 => r#""Permanent Redirect""#,
        _ => r#""Found""#,
    }
}
