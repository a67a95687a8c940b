//! Absolute `http` and `https` URIs, split without copying or normalising.

use std::borrow::Cow;
use std::str::FromStr;

use crate::syntax::scan::{any_byte, position};

/// The two schemes that a viewer can be redirected with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Scheme {
    /// Plain HTTP.
    Http,
    /// HTTP over TLS.
    Https,
}

/// A scheme other than `http` or `https`.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a usable scheme; write \"http\" or \"https\"")]
pub struct SchemeError(String);

impl Scheme {
    /// Reads a scheme in any letter case.
    #[inline]
    pub fn new(text: &str) -> Option<Self> {
        let (start, rest) = text.as_bytes().split_first_chunk::<4>()?;
        // Only a letter's two cases become that letter when this bit is set.
        let lower = u32::from_ne_bytes(*start) | 0x2020_2020;
        match (&lower.to_ne_bytes(), rest) {
            (b"http", []) => Some(Self::Http),
            (b"http", [b's' | b'S']) => Some(Self::Https),
            _ => None,
        }
    }

    /// The scheme in lower case.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::Https => "https",
        }
    }
}

impl FromStr for Scheme {
    type Err = SchemeError;

    fn from_str(text: &str) -> Result<Self, SchemeError> {
        Self::new(text).ok_or_else(|| SchemeError(text.into()))
    }
}

/// The parts of an absolute URI.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Uri<'a> {
    /// The scheme.
    pub scheme: Scheme,
    /// The host and port, as written.
    pub authority: &'a str,
    /// The path and query, as written. It may be empty, or start with `?`.
    pub target: &'a str,
}

impl<'a> Uri<'a> {
    /// Splits `text`. Spaces and control characters, which could end a header, make it no URI.
    pub fn parse(text: &'a str) -> Option<Self> {
        if any_byte(text, |byte| (byte <= b' ') | (byte == 0x7f)) {
            return None;
        }
        let is_plain = text.as_bytes().get("http".len()) == Some(&b':');
        let length = if is_plain {
            "http".len()
        } else {
            "https".len()
        };
        let (scheme, rest) = text.split_at_checked(length)?;
        let rest = rest.strip_prefix("://")?;
        let end =
            position(rest.as_bytes(), |byte| (byte == b'/') | (byte == b'?')).unwrap_or(rest.len());
        let (authority, target) = rest.split_at(end);
        Some(Self {
            scheme: Scheme::new(scheme)?,
            authority,
            target,
        })
    }

    /// The URI in normal form, which is the same for all equivalent URIs (RFC 3986 §6.2.2, §6.2.3).
    pub fn normalised(&self) -> String {
        let usual_port = if self.scheme == Scheme::Https {
            ":443"
        } else {
            ":80"
        };
        let authority = self
            .authority
            .strip_suffix(usual_port)
            .unwrap_or(self.authority)
            .trim_end_matches(':');
        let mut uri = String::with_capacity(9 + authority.len() + self.target.len());
        uri.extend([self.scheme.as_str(), "://", authority]);
        uri.make_ascii_lowercase();
        uri + &normalise_target(self.target)
    }
}

/// Normalises a path and query, as [`Uri::normalised`] does.
pub fn normalise_target(target: &str) -> Cow<'_, str> {
    match split_query(target) {
        (path, None) => normalise_path(path),
        (path, Some(query)) => [&normalise_path(path), "?", &normalise_escapes(query)]
            .concat()
            .into(),
    }
}

/// The path of a target, and its query if it has one.
pub(crate) fn split_query(target: &str) -> (&str, Option<&str>) {
    let (path, query) = target
        .split_once('?')
        .map_or((target, None), |(path, query)| (path, Some(query)));
    (if path.is_empty() { "/" } else { path }, query)
}

/// Gives the escapes of `path` one form, and removes its dot segments (RFC 3986 §6.2.2).
pub fn normalise_path(path: &str) -> Cow<'_, str> {
    normal_path(path, false)
}

/// The path of a request target, in the form that path patterns are matched against.
#[inline]
pub(crate) fn path_for_matching(target: &str) -> Cow<'_, str> {
    let (path, _query) = split_query(target);
    normal_path(path, true)
}

/// Normalises as [`normalise_path`] does, and can also merge slashes: most servers do, so an access
/// rule must. It allocates only for a path that may need changing.
pub(crate) fn normal_path(path: &str, merge_slashes: bool) -> Cow<'_, str> {
    let path = normalise_escapes(path);
    if !(path.contains("/.") || (merge_slashes && path.contains("//"))) {
        return path;
    }
    let mut kept = Vec::new();
    let mut segments = path.split('/').peekable();
    kept.extend(segments.next());
    while let Some(segment) = segments.next() {
        if segment == ".." && kept.len() > 1 {
            kept.pop();
        }
        let is_dropped = matches!(segment, "." | "..") || (merge_slashes && segment.is_empty());
        if !is_dropped {
            kept.push(segment);
        } else if segments.peek().is_none() {
            kept.push("");
        }
    }
    kept.join("/").into()
}

pub(crate) fn normalise_escapes(text: &str) -> Cow<'_, str> {
    if !text.contains('%') {
        return text.into();
    }
    let mut pieces = text.split('%');
    let mut normal = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let Some(byte) = escaped_byte(piece.as_bytes()) else {
            normal.extend(["%", piece]);
            continue;
        };
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            normal.push(byte.into());
        } else {
            normal.extend(["%", &piece[..2].to_ascii_uppercase()]);
        }
        normal += &piece[2..];
    }
    normal.into()
}

/// The byte that the two hexadecimal digits at the start of `digits` stand for.
pub(crate) fn escaped_byte(digits: &[u8]) -> Option<u8> {
    let [high, low] = digits
        .first_chunk()?
        .map(|digit| char::from(digit).to_digit(16));
    Some((high? * 16 + low?) as u8)
}

/// Returns text that was meant as a URL or a reference, without its user, password and query.
pub fn redact_url(text: &str) -> String {
    let (shown, query) = text.split_at(text.find(['?', '#']).unwrap_or(text.len()));
    let start = shown.find("//").map_or(0, |at| at + 2);
    let (scheme, rest) = shown.split_at(start);
    if query.contains('@') || scheme.contains('@') {
        // There is no telling a password with `?` in it from a query with `@` in it.
        return "…".into();
    }
    match rest.rsplit_once('@') {
        Some((_, host_and_path)) => format!("{scheme}…@{host_and_path}"),
        None => shown.into(),
    }
}
