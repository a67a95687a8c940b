//! Writing successful responses (RFC 7975 §4.4.2, §4.5.2, §4.6).

use crate::model::redirect::{Redirect, Target};
use crate::model::request::Protocol;
use crate::ri::dialect::Dialect;
use crate::ri::request::Message;
use crate::syntax::json::{write_address, write_array, write_number, write_prefix, write_string};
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
            out.extend_from_slice(br#"{"http":{"sc-status":"#);
            write_number(out, redirect.status);
            if dialect != Dialect::Draft01 {
                out.extend_from_slice(br#","sc-version":"#);
                write_string(out, &[http.version]);
                out.extend_from_slice(br#","sc-reason":"#);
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

    let (open, close) = if dialect == Dialect::Svta {
        ("[", "]")
    } else {
        (r#"{"iprange":["#, "]}")
    };
    out.extend_from_slice(br#"},"scope":"#);
    out.extend_from_slice(open.as_bytes());
    write_prefix(out, redirect.scope.network);
    out.extend_from_slice(close.as_bytes());

    out.extend_from_slice(br#","cdn-path":"#);
    // §4.2: a transit CDN leaves the path as the last CDN wrote it.
    let ours = message.cdn_path.iter().copied().chain([own.as_str()]);
    let theirs = redirect
        .answer
        .map_or(&[][..], |answer| &answer.cdn_path)
        .iter()
        .map(|id| &**id);
    let our_length = message.cdn_path.len() + 1;
    let continues_ours = theirs.clone().take(our_length).eq(ours.clone());
    let further = theirs.skip(our_length).filter(|_| continues_ours);
    write_array(out, ours.chain(further), |out, id| write_string(out, &[id]));
    out.push(b'}');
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
