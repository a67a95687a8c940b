//! From a request's fields to an HTTP/1.1 head (RFC 9113 §8).
//!
//! No byte gets through that could end a line, or a part of the request line.

use super::fields;
use crate::codec::http1::{Length, Sizes, split_list};

/// The fields of one header block, sorted by where they go in an HTTP/1.1 head. A pseudo-header
/// field that is empty here has not come, since none may be empty.
#[derive(Debug, Default)]
pub(super) struct Parts {
    method: Vec<u8>,
    scheme: Vec<u8>,
    path: Vec<u8>,
    authority: Vec<u8>,
    host: Vec<u8>,
    /// The values of all `cookie` fields, joined (§8.2.3).
    cookies: Vec<u8>,
    /// The other regular fields, as lines of HTTP/1.1.
    lines: Vec<u8>,
    declared: Option<usize>,
    expects_continue: bool,
    has_pseudo: bool,
    has_regular: bool,
    is_malformed: bool,
}

/// What the connection must know of a well-formed request's head.
#[derive(Debug, Clone, Copy)]
pub(super) struct Head {
    /// The request's Content-Length.
    pub declared: Option<usize>,
    pub expects_continue: bool,
    pub method: Method,
}

/// A method, as far as it changes the course of a stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Connect,
    Head,
    Other,
}

impl Parts {
    pub fn clear(&mut self) {
        self.method.clear();
        self.scheme.clear();
        self.path.clear();
        self.authority.clear();
        self.host.clear();
        self.cookies.clear();
        self.lines.clear();
        self.declared = None;
        self.expects_continue = false;
        self.has_pseudo = false;
        self.has_regular = false;
        self.is_malformed = false;
    }

    /// Takes the block's next field.
    ///
    /// Regular fields past the limit on heads are dropped unseen. Those before them make a head
    /// that is too long, which the handler refuses as it does over HTTP/1.1.
    pub fn add(&mut self, name: &[u8], value: &[u8]) {
        if self.is_malformed {
            return;
        }
        if name.starts_with(b":") {
            self.has_pseudo = true;
            self.is_malformed = self.has_regular || !self.add_pseudo(name, value);
        } else if self.cookies.len() + self.lines.len() <= Sizes::default().head {
            self.has_regular = true;
            self.is_malformed = !self.add_regular(name, value);
        }
    }

    /// Whether the fields are well-formed trailers (§8.1).
    pub fn are_trailers(&self) -> bool {
        !self.is_malformed && !self.has_pseudo
    }

    /// Replaces `request` with the head, but for Content-Length and the empty line. Returns `None`
    /// if the request is malformed.
    pub fn write_head(&self, request: &mut Vec<u8>) -> Option<Head> {
        let method = match &self.method[..] {
            b"CONNECT" => Method::Connect,
            b"HEAD" => Method::Head,
            _ => Method::Other,
        };
        if self.is_malformed || !is_token(&self.method) {
            return None;
        }
        let target = self.target(method)?;
        let host = self.host()?;
        request.clear();
        for part in [
            &self.method,
            &b" "[..],
            target,
            b" HTTP/1.1\r\nhost: ",
            host,
            b"\r\n",
            &self.lines,
        ] {
            request.extend_from_slice(part);
        }
        if !self.cookies.is_empty() {
            write_line(b"cookie", &self.cookies, request);
        }
        Some(Head {
            declared: self.declared,
            expects_continue: self.expects_continue,
            method,
        })
    }

    /// Returns whether the field is valid.
    fn add_pseudo(&mut self, name: &[u8], value: &[u8]) -> bool {
        let part = match name {
            b":method" => &mut self.method,
            b":scheme" => &mut self.scheme,
            b":path" => &mut self.path,
            b":authority" => &mut self.authority,
            _ => return false,
        };
        set_word(part, value)
    }

    /// Returns whether the field is valid.
    fn add_regular(&mut self, name: &[u8], value: &[u8]) -> bool {
        if !fields::is_allowed(name, value) {
            return false;
        }
        match name {
            b"host" => return set_word(&mut self.host, value),
            b"content-length" => {
                let Ok(Length::Exactly(length)) = Length::declared(value) else {
                    return false;
                };
                return self.declared.replace(length).is_none();
            }
            b"cookie" => {
                if !self.cookies.is_empty() {
                    self.cookies.extend_from_slice(b"; ");
                }
                self.cookies.extend_from_slice(value);
            }
            b"te" => {}
            _ => {
                self.expects_continue |= name == b"expect"
                    && split_list(value).any(|item| item.eq_ignore_ascii_case(b"100-continue"));
                write_line(name, value, &mut self.lines);
            }
        }
        true
    }

    /// Returns the request target, if the pseudo-header fields make one (§8.3.1, §8.5).
    fn target(&self, method: Method) -> Option<&[u8]> {
        if method == Method::Connect {
            let is_bare = self.scheme.is_empty() && self.path.is_empty();
            return (is_bare && !self.authority.is_empty()).then_some(&self.authority);
        }
        let is_path =
            self.path.starts_with(b"/") || (self.path == b"*" && self.method == b"OPTIONS");
        (is_path && is_scheme(&self.scheme)).then_some(&self.path)
    }

    /// Returns the value for Host, unless it has user information or is ambiguous (§8.3.1).
    fn host(&self) -> Option<&[u8]> {
        if self.authority.is_empty() {
            return Some(&self.host);
        }
        let default_port: &[u8] = if self.scheme == b"http" {
            b":80"
        } else {
            b":443"
        };
        let agrees = self.host.is_empty() || {
            let [host, authority] = [&self.host, &self.authority]
                .map(|name| name.strip_suffix(default_port).unwrap_or(name));
            host.eq_ignore_ascii_case(authority)
        };
        (agrees && !self.authority.contains(&b'@')).then_some(&self.authority)
    }
}

/// Sets `part` to `value`. Returns whether that is its first value, and is one word.
fn set_word(part: &mut Vec<u8>, value: &[u8]) -> bool {
    let is_first = part.is_empty();
    part.extend_from_slice(value);
    // Without an early exit, the compiler tests many bytes at a time.
    let has_no_space = value.iter().fold(true, |all, &byte| all & (byte > b' '));
    is_first && !value.is_empty() && has_no_space
}

fn write_line(name: &[u8], value: &[u8], out: &mut Vec<u8>) {
    for part in [name, b": ", value, b"\r\n"] {
        out.extend_from_slice(part);
    }
}

/// Whether `text` is a token (RFC 9110 §5.6.2).
fn is_token(text: &[u8]) -> bool {
    let is_valid = |byte: &u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(byte);
    !text.is_empty() && text.iter().all(is_valid)
}

/// Whether `text` is a URI's scheme (RFC 3986 §3.1).
fn is_scheme(text: &[u8]) -> bool {
    let is_valid = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    text.first().is_some_and(u8::is_ascii_alphabetic) && text.iter().all(is_valid)
}
