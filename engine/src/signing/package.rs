//! Where a token stands in a URI (RFC 9246 §2, §2.1.15).

use std::ops::Range;

/// A URI Signing Package: a token, and its place in a path and query.
pub struct Package<'a> {
    pub token: &'a str,
    /// The bytes that go when the token is removed.
    pub cut: Range<usize>,
    /// The part of `cut` before the token.
    pub before: &'a str,
    /// The part of `cut` after the token.
    pub after: &'a str,
}

impl<'a> Package<'a> {
    /// Finds the first package in `target`. With `as_segment`, it may be a path segment of its own.
    pub fn find(target: &'a str, attribute: &str, as_segment: bool) -> Option<Self> {
        let bytes = target.as_bytes();
        let query = target.find('?').unwrap_or(target.len());
        let is_parameter = |&at: &usize| {
            let follows_delimiter = match at.checked_sub(1).map(|before| bytes[before]) {
                Some(b'?') => at == query + 1,
                Some(b'&') => at > query,
                Some(b';') => true,
                Some(b'/') => as_segment && at < query,
                _ => false,
            };
            follows_delimiter && bytes.get(at + attribute.len()) == Some(&b'=')
        };
        let name = memchr::memmem::find_iter(bytes, attribute).find(is_parameter)?;
        let start = name + attribute.len() + 1;
        // Anything else that follows is part of the token, and spoils it. Cut off, it would join
        // the path.
        let is_sub_delimiter = |byte: &u8| matches!(byte, b'!' | b'$' | b'&'..=b',' | b';' | b'=');
        let is_end =
            |byte: &u8| is_sub_delimiter(byte) || (name < query && matches!(byte, b'/' | b'?'));
        let end = bytes[start..]
            .iter()
            .position(is_end)
            .map_or(bytes.len(), |length| start + length);
        let cut = if bytes.get(end).is_some_and(is_sub_delimiter) {
            name..end + 1
        } else {
            name - 1..end
        };
        Some(Self {
            token: &target[start..end],
            before: &target[cut.start..start],
            after: &target[end..cut.end],
            cut,
        })
    }
}

/// The tokens in a `Cookie` header.
pub fn in_cookies<'a>(cookies: &'a str, attribute: &'a str) -> impl Iterator<Item = &'a str> {
    cookies
        .split(';')
        .filter_map(move |cookie| cookie.trim().strip_prefix(attribute)?.strip_prefix('='))
}
