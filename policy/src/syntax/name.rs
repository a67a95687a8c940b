//! Host names, endpoints and provider IDs, checked once where they enter.

use std::borrow::Borrow;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use arrayvec::ArrayString;

use crate::syntax::scan::{any_byte, cut};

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
        // No dot may stand first, last, or beside another.
        let mut faults = 0;
        let mut last = DOT;
        for byte in name.bytes() {
            let class = BYTE_CLASSES[usize::from(byte)];
            faults |= class & (last | ILLEGAL);
            last = class;
        }
        if faults | last != 0
            || (name.len() > MAX_LABEL && name.split('.').any(|label| label.len() > MAX_LABEL))
        {
            return None;
        }
        let mut key = Self::default();
        key.0.try_push_str(name).ok()?;
        if any_byte(name, |byte| byte.is_ascii_uppercase()) {
            key.0.make_ascii_lowercase();
        }
        Some(key)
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
    pub fn matches(&self, text: &str) -> bool {
        *self.0 == *text || self.0.eq_ignore_ascii_case(text)
    }

    pub(crate) fn is_valid(text: &str) -> bool {
        let Some((system, qualifier)) = cut(text, b':') else {
            return false;
        };
        let Some((letters, number)) = system.split_at_checked(2) else {
            return false;
        };
        letters.eq_ignore_ascii_case("AS")
            && !number.starts_with('+')
            && number.parse::<u32>().is_ok()
            && (1..=MAX_LABEL).contains(&qualifier.len())
            && qualifier.bytes().all(|byte| byte.is_ascii_graphic())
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

const DOT: u8 = 1;
const ILLEGAL: u8 = 2;
/// The class of each byte: `DOT`, `ILLEGAL`, or 0 for those that a label may have.
const BYTE_CLASSES: [u8; 256] = {
    let mut classes = [ILLEGAL; 256];
    let mut byte = 0;
    while byte < 128 {
        classes[byte as usize] = match byte {
            b'.' => DOT,
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'_' => 0,
            _ => ILLEGAL,
        };
        byte += 1;
    }
    classes
};
