//! The three ways in which CDNs spell the same messages.

/// The media type of a request (RFC 7975 §4.3).
pub const REQUEST_TYPE: &str = "application/cdni; ptype=redirection-request";
/// The media type of a response (RFC 7975 §4.3).
pub const RESPONSE_TYPE: &str = "application/cdni; ptype=redirection-response";

/// A variant of the RI's message format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dialect {
    /// The format of RFC 7975.
    #[default]
    Rfc7975,
    /// draft-ietf-cdni-redirection-01: other media types and keys, a hop count that takes in the
    /// receiver, and scopes of which the longest prefix wins.
    Draft01,
    /// Open Caching: `scope` and `c-subnet` are bare lists.
    Svta,
}

impl Dialect {
    /// Each dialect with its name.
    pub const NAMED: [(&str, Self); 3] = [
        ("rfc7975", Self::Rfc7975),
        ("draft-01", Self::Draft01),
        ("svta", Self::Svta),
    ];

    /// The dialect of a request, by its `Content-Type`, its `Accept` and the path that it is posted to.
    /// `None` if it is no RI request.
    pub fn of_request(
        content_type: Option<&str>,
        accept: Option<&str>,
        path: &str,
    ) -> Option<Self> {
        let standard = if path.starts_with("/OC/") {
            Self::Svta
        } else {
            Self::Rfc7975
        };
        if content_type == Some(REQUEST_TYPE) {
            return Some(standard);
        }
        let is_draft = |name: &str| {
            let name = name.to_ascii_lowercase();
            name.starts_with("application/cdni.redirection")
                || name.starts_with("application/vnd.cdni.")
        };
        // The draft's examples have only an Accept.
        let Some(content_type) = content_type else {
            return accept.is_some_and(is_draft).then_some(Self::Draft01);
        };
        let mut parts = content_type.split(';').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let is_request = |(key, value): (&str, &str)| {
            key.eq_ignore_ascii_case("ptype")
                && value
                    .trim_matches('"')
                    .eq_ignore_ascii_case("redirection-request")
        };
        if name.eq_ignore_ascii_case("application/cdni") {
            parts
                .filter_map(|parameter| parameter.split_once('='))
                .any(is_request)
                .then_some(standard)
        } else if name == Self::Draft01.request_type() || is_draft(name) {
            Some(Self::Draft01)
        } else {
            (standard == Self::Svta && name.eq_ignore_ascii_case("application/json"))
                .then_some(standard)
        }
    }

    /// The media type of a request.
    pub fn request_type(self) -> &'static str {
        self.standard_or_draft(REQUEST_TYPE, "application/cdni.redirectionrequest")
    }

    /// The media type of a response.
    #[inline]
    pub fn response_type(self) -> &'static str {
        self.standard_or_draft(RESPONSE_TYPE, "application/cdni.redirectionresponse")
    }

    /// Spells an HTTP version. RFC 7230 §2.6, which RFC 7975 cites, demands a minor version; Open
    /// Caching writes none for HTTP/2 and HTTP/3.
    pub(super) fn http_version(self, version: &str) -> &str {
        match (version, self) {
            ("HTTP/2" | "HTTP/2.0", Self::Svta) => "HTTP/2",
            ("HTTP/3" | "HTTP/3.0", Self::Svta) => "HTTP/3",
            ("HTTP/2", _) => "HTTP/2.0",
            ("HTTP/3", _) => "HTTP/3.0",
            _ => version,
        }
    }

    pub(super) fn standard_or_draft<T>(self, standard: T, draft: T) -> T {
        if self == Self::Draft01 {
            draft
        } else {
            standard
        }
    }
}

/// The header that a key such as `cs-(cookie)`, `cs(Cookie)` or `sc-location` names.
pub(super) fn header_name<'a>(key: &'a str, prefix: &str) -> Option<&'a str> {
    let rest = key.strip_prefix(prefix)?;
    match rest.strip_prefix('-').unwrap_or(rest).strip_prefix('(') {
        Some(name) => name.strip_suffix(')'),
        None => rest
            .strip_prefix('-')
            .filter(|name| prefix == "sc" && !["status", "version", "reason"].contains(name)),
    }
}
