//! The protocols by which content is delivered (RFC 8006 §4.3.2).

/// A delivery protocol. HTTP/2 and HTTP/3 always run over TLS.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Delivery {
    Http,
    Https,
    Http2,
    Http3,
}

impl Delivery {
    pub const ALL: [Self; 4] = [Self::Http, Self::Https, Self::Http2, Self::Http3];

    /// Reads a protocol's name, such as `https/1.1` or `http/2`.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        let (scheme, version) = name.split_once('/').unwrap_or((&name, "1"));
        let major = version.split('.').next().unwrap_or_default();
        match (scheme.trim(), major.trim()) {
            ("http", "1") => Some(Self::Http),
            ("https", "1") => Some(Self::Https),
            ("http" | "https", "2") | ("h2", _) => Some(Self::Http2),
            ("http" | "https", "3") | ("h3", _) => Some(Self::Http3),
            _ => None,
        }
    }

    /// The protocols that a viewer of this HTTP `version` is known to speak over TLS, its own first.
    pub fn spoken_over_tls(version: &str) -> &'static [Self] {
        match version.as_bytes().get("HTTP/".len()) {
            Some(b'3') => &[Self::Http3, Self::Http2, Self::Https],
            Some(b'2') => &[Self::Http2, Self::Https],
            _ => &[Self::Https],
        }
    }
}
