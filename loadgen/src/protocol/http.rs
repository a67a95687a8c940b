//! This module writes a viewer's HTTP request, and checks the redirect.

use cdni_io::http1::{Response, values};

use super::{WrongAnswer, append};
use crate::workload::Request;

pub fn write(request: &Request<'_>, keep_alive: bool, out: &mut Vec<u8>) {
    out.extend_from_slice(b"GET ");
    request.write_path(out);
    append(out, &[" HTTP/1.1\r\nHost: ", request.host]);
    if let Some(client) = request.client {
        append(out, &["\r\nX-Forwarded-For: ", client.address()]);
    }
    end_head(keep_alive, out);
}

pub fn end_head(keep_alive: bool, out: &mut Vec<u8>) {
    append(
        out,
        &[if keep_alive {
            "\r\n\r\n"
        } else {
            "\r\nConnection: close\r\n\r\n"
        }],
    );
}

/// Appends the redirect's target to `targets`.
pub fn check(response: &Response<'_>, targets: &mut String) -> Result<(), WrongAnswer> {
    let mut locations = values(response.fields, "location");
    let location = locations
        .next()
        .filter(|_| locations.next().is_none())
        .and_then(|url| str::from_utf8(url).ok());
    check_redirect(response.status, location, targets)
}

pub fn check_redirect(
    status: u16,
    location: Option<&str>,
    targets: &mut String,
) -> Result<(), WrongAnswer> {
    if !matches!(status, 301..=303 | 307 | 308) {
        return Err(format!("status {status}").into());
    }
    let authority = location
        .and_then(authority)
        .ok_or("no Location that is an absolute http URL")?;
    targets.push_str(authority);
    targets.make_ascii_lowercase();
    Ok(())
}

fn authority(url: &str) -> Option<&str> {
    let (scheme, rest) = url.split_once(':')?;
    let rest = rest.strip_prefix("//")?;
    let authority = &rest[..rest
        .bytes()
        .position(|byte| matches!(byte, b'/' | b'?' | b'#'))
        .unwrap_or(rest.len())];
    let valid = (scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https"))
        && url.bytes().all(|byte| byte > b' ' && byte != 0x7f)
        && !authority.is_empty()
        && !authority.starts_with(':')
        && authority.bytes().all(|byte| {
            byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b':' | b'[' | b']')
        });
    valid.then_some(authority)
}
