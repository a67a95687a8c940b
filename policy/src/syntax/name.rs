//! Host names, endpoints and provider IDs, checked once where they enter.

use std::borrow::Borrow;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use arrayvec::ArrayString;

use crate::syntax::scan::{any_byte, has_double};

/// Why a text is not the kind of name that was wanted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// The text is not a host name.
    #[error(
        "{0:?} is not a host name; use labels of 1 to 63 letters, digits, '-' or '_', \
         joined by dots, with no scheme or path"
    )]
    Host(String),
    /// The endpoint's port is not valid.
    #[error("{0:?} has no valid port; use a number from 1 to 65535 after the colon")]
    Port(String),
    /// The text is not a CDN Provider ID.
    #[error(
        "{0:?} is not a provider ID; write \"AS\", the AS number, a colon and a qualifier: \"AS64496:0\""
    )]
    ProviderId(String),
}

/// A DNS host name, in lower case and without a trailing dot. One in Unicode is read as its A-labels.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Host(Box<str>);

impl Host {
    /// The name as text.
    #[inline]
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Host {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let ascii = if text.is_ascii() {
            None
        } else {
            idna::domain_to_ascii(text).ok()
        };
        HostKey::new(ascii.as_deref().unwrap_or(text))
            .map(|key| Self(key.as_str().into()))
            .ok_or_else(|| NameError::Host(text.into()))
    }
}

impl Borrow<str> for Host {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A request's host in the form that tables are keyed by. It lives on the stack.
#[derive(Debug, Clone, Default)]
pub struct HostKey(ArrayString<MAX_NAME>);

impl HostKey {
    /// Normalises a host name; `None` if it is not one.
    pub fn new(name: &str) -> Option<Self> {
        let name = name.strip_suffix('.').unwrap_or(name);
        let is_normal = !any_byte(name, |byte| !is_in_normal_name(byte));
        if !is_normal && any_byte(name, |byte| !is_in_normal_name(byte.to_ascii_lowercase())) {
            return None;
        }
        if !has_valid_labels(name) {
            return None;
        }
        let mut key = Self::default();
        key.0.try_push_str(name).ok()?;
        if !is_normal {
            key.0.make_ascii_lowercase();
        }
        Some(key)
    }

    /// Whether `text` is a key as it stands, as nearly every host is. It then needs no copy.
    #[inline]
    pub fn is_key(text: &str) -> bool {
        text.len() <= MAX_NAME
            && !any_byte(text, |byte| !is_in_normal_name(byte))
            && has_valid_labels(text)
    }

    /// Normalises the host of `host[:port]`, which may be an IPv6 address in brackets.
    pub fn from_authority(authority: &str) -> Option<Self> {
        if !any_byte(authority, |byte| byte == b':') {
            return Self::new(authority);
        }
        let (host, port) = split_port(authority);
        if !port.is_none_or(|port| port.bytes().all(|byte| byte.is_ascii_digit())) {
            return None;
        }
        match bracketed(host) {
            Some(_) => ArrayString::from(host).ok().map(Self),
            None => Self::new(host),
        }
    }

    /// The key as text.
    #[inline]
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// A host, or with a leading `*.` every name below one.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum HostPattern {
    /// The pattern matches this name alone.
    Exact(Host),
    /// The pattern matches every name below this one, at any depth.
    Below(Host),
}

impl FromStr for HostPattern {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        match text.strip_prefix("*.") {
            Some(parent) => parent.parse().map(Self::Below),
            None => text.parse().map(Self::Exact),
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(host) => host.fmt(f),
            Self::Below(host) => write!(f, "*.{host}"),
        }
    }
}

/// What an [`Endpoint`] names, without its port.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Server {
    /// A host name.
    Name(Host),
    /// A literal address.
    Address(IpAddr),
}

/// A host name or address with an optional port (RFC 8006 §4.3.3).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Endpoint {
    server: Server,
    port: Option<u16>,
    authority: Box<str>,
}

impl Endpoint {
    /// The name or address.
    pub fn server(&self) -> &Server {
        &self.server
    }

    /// The port, if one was written.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The endpoint as it stands in a URI.
    pub fn authority(&self) -> &str {
        &self.authority
    }
}

impl FromStr for Endpoint {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let (host, port) = if text.parse::<Ipv6Addr>().is_ok() {
            (text, None)
        } else {
            split_port(text)
        };
        let server = match bracketed(host)
            .map(IpAddr::V6)
            .or_else(|| host.parse().ok())
        {
            Some(address) => Server::Address(address),
            None if text.contains('/') => return Err(NameError::Host(text.into())),
            None => Server::Name(host.parse()?),
        };
        let port = port
            .map(|port| {
                port.parse()
                    .ok()
                    .filter(|&port| port != 0)
                    .ok_or_else(|| NameError::Port(text.into()))
            })
            .transpose()?;
        let host = match &server {
            Server::Name(name) => name.to_string(),
            Server::Address(IpAddr::V4(address)) => address.to_string(),
            Server::Address(IpAddr::V6(address)) => format!("[{address}]"),
        };
        let authority = match port {
            Some(port) => format!("{host}:{port}").into(),
            None => host.into(),
        };
        Ok(Self {
            server,
            port,
            authority,
        })
    }
}

/// A CDN Provider ID such as `AS64496:0` (RFC 7975 §4.8).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ProviderId(Box<str>);

impl ProviderId {
    /// The ID as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether `text` is this ID, in any letter case.
    #[inline]
    pub fn matches(&self, text: &str) -> bool {
        // Two IDs begin alike, so they are compared from the end.
        let mut pairs = self.0.bytes().rev().zip(text.bytes().rev());
        *self.0 == *text
            || (self.0.len() == text.len()
                && pairs.all(|(ours, theirs)| ours == theirs || ours.eq_ignore_ascii_case(&theirs)))
    }

    pub(crate) fn is_valid(text: &str) -> bool {
        let [b'A' | b'a', b'S' | b's', rest @ ..] = text.as_bytes() else {
            return false;
        };
        let mut rest = rest;
        let mut system = 0;
        while let [digit @ b'0'..=b'9', after @ ..] = rest {
            system = system * 10 + u64::from(digit - b'0');
            if system > u32::MAX.into() {
                return false;
            }
            rest = after;
        }
        let has_number = rest.len() < text.len() - "AS".len();
        let Some(qualifier) = rest.strip_prefix(b":") else {
            return false;
        };
        has_number
            && (1..=MAX_LABEL).contains(&qualifier.len())
            && qualifier.iter().all(u8::is_ascii_graphic)
    }
}

impl FromStr for ProviderId {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        if !Self::is_valid(text) {
            return Err(NameError::ProviderId(text.into()));
        }
        Ok(Self(format!("AS{}", &text[2..]).into()))
    }
}

impl fmt::Display for ProviderId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Whether a host name in lower case may have `byte`. It has no branch, so that it can be vectorised.
#[inline]
fn is_in_normal_name(byte: u8) -> bool {
    let is_within = |first: u8, last: u8| byte.wrapping_sub(first) <= last - first;
    is_within(b'a', b'z') | is_within(b'0', b'9') | is_within(b'-', b'.') | (byte == b'_')
}

/// Whether no label of `name` is empty or too long.
#[inline]
fn has_valid_labels(name: &str) -> bool {
    !matches!(name.as_bytes(), [] | [b'.', ..] | [.., b'.'])
        && !has_double(name, b'.')
        && (name.len() <= MAX_LABEL || name.split('.').all(|label| label.len() <= MAX_LABEL))
}

fn split_port(authority: &str) -> (&str, Option<&str>) {
    match authority
        .bytes()
        .rposition(|byte| byte == b':' || byte == b']')
    {
        Some(at) if authority.as_bytes()[at] == b':' => {
            (&authority[..at], Some(&authority[at + 1..]))
        }
        _ => (authority, None),
    }
}

fn bracketed(host: &str) -> Option<Ipv6Addr> {
    host.strip_prefix('[')?.strip_suffix(']')?.parse().ok()
}

/// The longest name as text, which is 255 bytes on the wire (RFC 1035 §2.3.4).
const MAX_NAME: usize = 253;
const MAX_LABEL: usize = 63;
