//! The URLs that the router calls, and the addresses behind them.

use std::fmt;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;

use cdni_io::tls::rustls::pki_types::ServerName;
use cdni_policy::{Endpoint, Scheme, Server, Uri};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Url {
    pub scheme: Scheme,
    pub endpoint: Endpoint,
    /// The path and query.
    pub target: String,
}

impl Url {
    pub fn port(&self) -> u16 {
        self.endpoint
            .port()
            .unwrap_or(if self.scheme == Scheme::Https {
                443
            } else {
                80
            })
    }

    pub fn same_origin(&self, other: &Self) -> bool {
        (self.scheme, self.endpoint.server(), self.port())
            == (other.scheme, other.endpoint.server(), other.port())
    }

    /// The URL that `reference` means in a document at this one (RFC 3986 §5.2).
    pub fn join(&self, reference: &str) -> Result<Self, String> {
        let (scheme, path) = (
            self.scheme.as_str(),
            self.target.split('?').next().unwrap_or_default(),
        );
        let base = match reference.as_bytes() {
            _ if reference
                .split(['/', '?'])
                .next()
                .is_some_and(|first| first.contains(':')) =>
            {
                return reference.parse();
            }
            [b'/', b'/', ..] => return format!("{scheme}:{reference}").parse(),
            [b'/', ..] => "",
            [] | [b'?' | b'#', ..] => path,
            _ => path.trim_end_matches(|it| it != '/'),
        };
        let mut url: Self =
            format!("{scheme}://{}{base}{reference}", self.endpoint.authority()).parse()?;
        let end = url.target.find('?').unwrap_or(url.target.len());
        url.target = format!(
            "{}{}",
            cdni_policy::normalise_path(&url.target[..end]),
            &url.target[end..]
        );
        Ok(url)
    }

    pub fn server_name(&self) -> io::Result<ServerName<'static>> {
        match self.endpoint.server() {
            Server::Name(name) => name.to_string().try_into().map_err(io::Error::other),
            Server::Address(address) => Ok((*address).into()),
        }
    }

    /// The addresses, if they can be had without a resolver.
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

    /// It may block for as long as the system's resolver takes.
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
        let uri = uri.ok_or_else(|| {
            format!(
                "{text:?} is not a URL; write it like \"https://host.example:8443/path\", without a user name"
            )
        })?;
        let target = if uri.target.starts_with('/') {
            uri.target.into()
        } else {
            format!("/{}", uri.target)
        };
        Ok(Self {
            scheme: uri.scheme,
            endpoint: uri.authority.parse().map_err(|error| format!("{error}"))?,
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
            self.target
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
