//! How a `Location` is put together (RFC 8804 §2.5).

use std::fmt;
use std::str::FromStr;

use crate::syntax::name::Endpoint;
use crate::syntax::uri::Scheme;

/// A server to send HTTP viewers to, and the form of their URL there.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct HttpTarget {
    /// The server.
    pub host: Endpoint,
    /// The form of the URL.
    pub shape: UrlShape,
}

impl HttpTarget {
    /// The URL for a viewer who asked `host` for `target`, a path and query that are kept as they are.
    #[inline]
    pub fn location<'a>(&'a self, scheme: Scheme, host: &'a str, target: &'a str) -> Location<'a> {
        let shape = &self.shape;
        let (host, slash) = if shape.include_redirecting_host {
            (host, "/")
        } else {
            ("", "")
        };
        Location([
            shape.scheme.unwrap_or(scheme).as_str(),
            "://",
            self.host.authority(),
            shape.path_prefix.as_str(),
            host,
            slash,
            target.strip_prefix('/').unwrap_or(target),
        ])
    }
}

/// The properties of an HttpTarget other than its host.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct UrlShape {
    /// The scheme of the URL. `None` keeps the viewer's.
    pub scheme: Option<Scheme>,
    /// The prefix that is put before the viewer's path.
    pub path_prefix: PathPrefix,
    /// Whether the host that the viewer asked for follows the prefix, as a segment of its own.
    pub include_redirecting_host: bool,
}

/// An absolute path that ends in a slash. The default is `/`, which adds nothing.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct PathPrefix(Box<str>);

/// The error for a text that is not a valid [`PathPrefix`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a path prefix; start and end it with one '/', as in \"/cache/1/\", \
     and percent-encode what a path cannot hold"
)]
pub struct PathPrefixError(String);

impl PathPrefix {
    /// The prefix, with both its slashes.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for PathPrefix {
    fn default() -> Self {
        Self("/".into())
    }
}

impl FromStr for PathPrefix {
    type Err = PathPrefixError;

    fn from_str(text: &str) -> Result<Self, PathPrefixError> {
        if text.is_empty() {
            return Ok(Self::default());
        }
        // RFC 3986 §3.3: path-absolute.
        let legal =
            |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~!$&'()*+,;=:@%".contains(&byte);
        let is_escape = |rest: &str| {
            rest.get(..2)
                .is_some_and(|hex| hex.bytes().all(|b| b.is_ascii_hexdigit()))
        };
        let valid = text.starts_with('/')
            && !text.starts_with("//")
            && text.ends_with('/')
            && text.bytes().all(legal)
            && text.split('%').skip(1).all(is_escape);
        if valid {
            Ok(Self(text.into()))
        } else {
            Err(PathPrefixError(text.into()))
        }
    }
}

/// A URL as borrowed pieces, so that writing it allocates nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Location<'a>([&'a str; 7]);

impl<'a> Location<'a> {
    /// A URL that is in one piece already.
    pub fn whole(url: &'a str) -> Self {
        Self([url, "", "", "", "", "", ""])
    }

    /// The pieces, in order.
    pub fn parts(&self) -> &[&'a str] {
        &self.0
    }

    /// Whether the URL's scheme is `https`, in any letter case.
    #[inline]
    pub(crate) fn is_https(&self) -> bool {
        let start = self.0[0].get(.."https".len());
        start.is_some_and(|scheme| scheme.eq_ignore_ascii_case("https"))
    }
}

impl fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|part| f.write_str(part))
    }
}
