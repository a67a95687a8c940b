//! The URLs that the router calls, and the addresses behind them.

use std::fmt;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;

use cdni_io::tls::rustls::pki_types::ServerName;
use cdni_policy::{Endpoint, Scheme, Server, Uri, normalise_path, redact_url};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// An `http` or `https` URL that keeps its port and its target as they were written.
///
/// Saved documents are named by a hash of the whole text, and peers may sign their URLs. The
/// `url` crate drops a default port and rewrites targets, so its type is not what is kept here.
///
/// It is displayed without its query, which may hold a key.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Url {
    pub scheme: Scheme,
    pub endpoint: Endpoint,
    /// The path and query.
    pub target: String,
}

impl Url {
    /// Returns the port, or else the scheme's default.
    pub fn port(&self) -> u16 {
        let default = if self.scheme == Scheme::Https {
            443
        } else {
            80
        };
        self.endpoint.port().unwrap_or(default)
    }

    /// Returns the whole URL, with its query. It is not for labels, pages or logs.
    pub fn with_query(&self) -> String {
        let authority = self.endpoint.authority();
        format!("{}://{authority}{}", self.scheme.as_str(), self.target)
    }

    /// Tells whether requests to this URL leave the host without TLS.
    pub fn is_exposed(&self) -> bool {
        let is_loopback = |address: &SocketAddr| address.ip().to_canonical().is_loopback();
        let addresses = self.known_addresses();
        self.scheme == Scheme::Http && !addresses.is_some_and(|all| all.iter().all(is_loopback))
    }

    pub fn same_origin(&self, other: &Self) -> bool {
        self.same_server(other) && self.port() == other.port()
    }

    /// Tells whether two URLs have the same scheme and host, whatever their ports.
    pub fn same_server(&self, other: &Self) -> bool {
        self.scheme == other.scheme && self.endpoint.server() == other.endpoint.server()
    }

    /// Returns the URL that `reference` means in a document at this one (RFC 3986 §5.2). This
    /// URL's query is never inherited, and a reference that names a host is taken as it stands.
    pub fn join(&self, reference: &str) -> Result<Self, String> {
        let scheme = self.scheme.as_str();
        let first_segment = reference.split(['/', '?']).next().unwrap_or_default();
        if first_segment.contains(':') {
            return reference.parse();
        }
        if reference.starts_with("//") {
            return format!("{scheme}:{reference}").parse();
        }
        let origin = format!("{scheme}://{}", self.endpoint.authority());
        // Dot segments could remove a character for which the reference must be refused.
        let separator = if reference.starts_with('/') { "" } else { "/" };
        format!("{origin}{separator}{reference}").parse::<Self>()?;

        let (own_path, _) = split_path(&self.target);
        let (path, rest) = split_path(reference);
        let path = join_paths(own_path, path)
            .map_err(|error| format!("{:?} is not a URL: {error}", redact_url(reference)))?;
        format!("{origin}{}{rest}", normalise_path(&path)).parse()
    }

    pub fn server_name(&self) -> io::Result<ServerName<'static>> {
        match self.endpoint.server() {
            Server::Name(name) => name.to_string().try_into().map_err(io::Error::other),
            Server::Address(address) => Ok((*address).into()),
        }
    }

    /// Returns the server's addresses, if they can be had without a resolver.
    pub fn known_addresses(&self) -> Option<Vec<SocketAddr>> {
        let addresses = match self.endpoint.server() {
            Server::Address(address) => vec![*address],
            // RFC 6761 §6.3.
            Server::Name(name) if name.as_str().rsplit('.').next() == Some("localhost") => {
                vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
            }
            Server::Name(_) => return None,
        };
        Some(
            addresses
                .into_iter()
                .map(|address| (address, self.port()).into())
                .collect(),
        )
    }

    /// Returns the server's addresses. It blocks for as long as the system's resolver takes.
    pub fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        match (self.known_addresses(), self.endpoint.server()) {
            (None, Server::Name(name)) => {
                Ok((name.as_str(), self.port()).to_socket_addrs()?.collect())
            }
            (known, _) => Ok(known.unwrap_or_default()),
        }
    }
}

impl FromStr for Url {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let uri = Uri::parse(text.split('#').next().unwrap_or_default())
            .filter(|uri| uri.target.is_ascii() && !uri.authority.contains('@'));
        let refusal = || {
            format!(
                "{:?} is not a URL; \
                 write it like \"https://host.example:8443/path\", without a user name",
                redact_url(text)
            )
        };
        let uri = uri.ok_or_else(refusal)?;
        let endpoint = match uri.authority.parse() {
            Ok(endpoint) => endpoint,
            // What was taken for the port may be the start of a password with a slash in it.
            Err(_) if text.contains('@') => return Err(refusal()),
            Err(error) => return Err(format!("{error}")),
        };
        let target = if uri.target.starts_with('/') {
            uri.target.into()
        } else {
            format!("/{}", uri.target)
        };
        Ok(Self {
            scheme: uri.scheme,
            endpoint,
            target,
        })
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{}{}",
            self.scheme.as_str(),
            self.endpoint.authority(),
            split_path(&self.target).0
        )
    }
}

/// Checks a path that the operator gives.
pub fn path(text: &str) -> Result<String, &'static str> {
    let valid = text.starts_with('/') && !text.contains(|it: char| it == ' ' || it.is_control());
    valid
        .then(|| text.into())
        .ok_or("start it with '/', and percent-encode spaces")
}

/// Splits a target or a relative reference before its query or fragment.
fn split_path(text: &str) -> (&str, &str) {
    text.split_at(text.find(['?', '#']).unwrap_or(text.len()))
}

/// Resolves the path `reference` against the path `base`.
///
/// The `url` crate follows browsers, which read a backslash as a slash and escape some characters.
/// It is given every such character escaped, and that is undone in its result.
fn join_paths(base: &str, reference: &str) -> Result<String, url::ParseError> {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.');
    let escape = |path: &str| {
        // RFC 3986 §2.3: an escaped dot is a dot, in a dot segment too.
        let path = path.replace("%2e", ".").replace("%2E", ".");
        utf8_percent_encode(&path, ESCAPED).to_string()
    };
    let base = url::Url::parse(&format!("http://host{}", escape(base)))?;
    let joined = base.join(&escape(reference))?;
    Ok(percent_decode_str(joined.path()).decode_utf8_lossy().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    const REFUSED: &str = "refused";

    fn shown(url: Result<Url, String>) -> String {
        url.map_or(REFUSED.into(), |url| url.with_query())
    }

    /// A change to any of these would orphan saved documents, or alter what a peer is sent.
    #[test]
    fn a_url_keeps_its_port_and_target_as_written() {
        for text in [
            "http://a.test:80/x",
            "https://a.test:443/x?",
            "https://[2001:db8::1]:8443/",
            "http://a.test/x/../%7e/%2e/y",
            r#"http://a.test/{x}\"y"?q='<z>'"#,
        ] {
            assert_eq!(shown(text.parse()), text);
        }
        for (text, want) in [
            ("HTTP://A.Test", "http://a.test/"),
            ("http://a.test?q#part", "http://a.test/?q"),
            ("http://a.test:080/", "http://a.test:80/"),
            ("http://bücher.test/", "http://xn--bcher-kva.test/"),
            ("http://2001:db8::1/", "http://[2001:db8::1]/"),
            ("http://user@a.test/", REFUSED),
            ("http://a.test:0/", REFUSED),
            ("http://a.test/x y", REFUSED),
            ("http://a.test/x\ny", REFUSED),
            ("http://a.test/é", REFUSED),
            ("http:a.test", REFUSED),
            ("http:///a.test", REFUSED),
            ("ftp://a.test/", REFUSED),
        ] {
            assert_eq!(shown(text.parse()), want, "{text}");
        }
    }

    #[test]
    fn no_password_or_query_is_shown() {
        let base: Url = "http://a.test/b?hush".parse().unwrap();
        assert_eq!(base.to_string(), "http://a.test/b");
        for text in [
            "http://user:hush@a.test/",
            "http://user:hush/hush@a.test/",
            "http://user:hush?hush@a.test/",
            "http://user:hush#hush@a.test/",
            "http://user:hush@hush@a.test/?hush",
            "http://a.test/x y?mail=a@hush&key=hush",
            "http://a.test:0?hush",
            "ftp://a.test/?hush",
            "user:hush@a.test//x",
            "//user:hush@a.test/",
            "x y?hush",
        ] {
            for error in [text.parse::<Url>(), base.join(text)].map(Result::unwrap_err) {
                assert!(!error.contains("hush"), "{text}: {error}");
            }
        }
    }

    #[test]
    fn a_reference_is_resolved_without_being_rewritten() {
        let base: Url = "http://a.test:80/b/c/d?q".parse().unwrap();
        for (reference, want) in [
            ("g", "http://a.test:80/b/c/g"),
            ("/g?x/../y#z", "http://a.test:80/g?x/../y"),
            ("", "http://a.test:80/b/c/d"),
            ("?y='%7e'", "http://a.test:80/b/c/d?y='%7e'"),
            ("..", "http://a.test:80/b/"),
            ("../../../g", "http://a.test:80/g"),
            ("%2e%2E/../g", "http://a.test:80/g"),
            ("%7e%2f{g}%7b", "http://a.test:80/b/c/~%2F{g}%7B"),
            (r"\\other.test\g", r"http://a.test:80/b/c/\\other.test\g"),
            ("g//../h", "http://a.test:80/b/c/g/h"),
            ("/..//g", "http://a.test:80//g"),
            ("//other.test/../g", "http://other.test/../g"),
            ("https://other.test:443", "https://other.test:443/"),
            ("http:g", REFUSED),
            ("//user@other.test/", REFUSED),
            ("g h/..", REFUSED),
            ("é", REFUSED),
        ] {
            assert_eq!(shown(base.join(reference)), want, "{reference}");
        }
    }

    /// RFC 3986 §5.2.3 and §5.2.4, for every path of up to five pieces.
    #[test]
    fn joining_merges_the_paths_and_removes_dot_segments() {
        const PIECES: [&str; 6] = ["", "/", "..", "%2e", "g", "\\"];
        for folder in ["/", "//", "/b/c/", "/b//", "/b/../c|/"] {
            let base: Url = format!("http://a.test{folder}d").parse().unwrap();
            for number in 1..PIECES.len().pow(5) {
                let reference: String = (0..5)
                    .map(|digit| PIECES[number / PIECES.len().pow(digit) % PIECES.len()])
                    .collect();
                let merged = match reference.as_bytes() {
                    [b'/', b'/', ..] => continue,
                    [b'/', ..] => reference.clone(),
                    _ => format!("{folder}{reference}"),
                };
                let joined = base.join(&reference).unwrap();
                assert_eq!(joined.target, normalise_path(&merged), "{base} {reference}");
            }
        }
    }
}
