//! The reading of `[listen]`.

use std::net::{IpAddr, SocketAddr};

use cdni_policy::parse_prefix;
use ipnet::IpNet;

use super::Token;
use super::reader::{Section, Value};

/// A kind of listener that the shards serve.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ListenerKind {
    Dns,
    Http,
    Https,
    Peers,
}

impl ListenerKind {
    pub const ALL: [Self; 4] = [Self::Dns, Self::Http, Self::Https, Self::Peers];

    /// Returns the listener's key within `[listen]`, such as `dns`.
    pub fn name(self) -> &'static str {
        &self.key()["listen.".len()..]
    }

    /// Returns the listener's whole key, such as `listen.dns`.
    pub fn key(self) -> &'static str {
        match self {
            Self::Dns => "listen.dns",
            Self::Http => "listen.http",
            Self::Https => "listen.https",
            Self::Peers => "listen.peers",
        }
    }
}

#[derive(Debug)]
pub struct Listen {
    pub doors: Vec<(ListenerKind, SocketAddr)>,
    pub admin: Option<SocketAddr>,
    /// The interfaces on which UDP queries come by AF_XDP.
    pub xdp: Vec<String>,
    pub trusted_proxies: Vec<IpNet>,
    /// The doors at which trusted proxies may send a PROXY header.
    pub proxy_protocol: Vec<ListenerKind>,
    /// Whether trusted proxies may send a PROXY header to the admin listener too.
    pub admin_takes_proxy_header: bool,
    pub admin_token: Option<Token>,
    public_addresses: Vec<IpAddr>,
}

impl Listen {
    pub(super) fn read(section: &Section<'_>, has_peer_tls: bool) -> Option<Self> {
        let insecure_peers = section.flag("insecure-peers").unwrap_or(false) || has_peer_tls;
        let mut taken = Vec::new();
        let mut doors = Vec::new();
        for door in ListenerKind::ALL {
            doors.extend(section.list(door.name(), |value| {
                let address = address(value, &mut taken)?;
                if door == ListenerKind::Peers
                    && !address.ip().to_canonical().is_loopback()
                    && !insecure_peers
                {
                    return value.refuse(format!(
                        "{address} would take RI requests from anyone, unencrypted; \
                         add [peer-tls], use a loopback address, or set insecure-peers = true"
                    ));
                }
                Some((door, address))
            }));
        }
        if taken.is_empty() && section.findings().errors.is_empty() {
            section.error(
                "there is nothing to listen on; add dns, http, https or peers, \
                 like: http = [\"127.0.0.1:8080\"]",
            );
        }
        let mut choices = Vec::from(ListenerKind::ALL.map(|door| (door.name(), Some(door))));
        // The admin listener is no door of the shards.
        choices.push(("admin", None));
        let proxy_protocol = section.list("proxy-protocol", |value| value.choice(&choices));
        if !proxy_protocol.is_empty() && !section.has("trusted-proxies") {
            section.error("proxy-protocol is taken only from trusted-proxies; list them");
        }
        let mut xdp = section.list("xdp", interface_name);
        xdp.sort_unstable();
        xdp.dedup();
        if !xdp.is_empty() && !section.has("dns") {
            section.error("xdp takes the queries for the dns addresses; list some");
        }
        Some(Self {
            doors,
            xdp,
            admin_takes_proxy_header: proxy_protocol.contains(&None),
            proxy_protocol: proxy_protocol.into_iter().flatten().collect(),
            admin_token: section.get("admin-token-file").and_then(Token::read),
            admin: section
                .get("admin")
                .and_then(|value| address(value, &mut taken)),
            trusted_proxies: section.list("trusted-proxies", |value| value.convert(parse_prefix)),
            public_addresses: section.list("public-addresses", ip_address),
        })
    }

    pub fn has(&self, door: ListenerKind) -> bool {
        self.doors.iter().any(|&(other, _)| other == door)
    }

    /// Returns the addresses at which the world reaches `door`, as far as they are known.
    pub fn public_addresses(&self, door: ListenerKind) -> Vec<IpAddr> {
        let bound = self
            .doors
            .iter()
            .filter(|&&(other, _)| {
                other == door || (other == ListenerKind::Https && door == ListenerKind::Http)
            })
            .map(|(_, address)| address.ip());
        let mut addresses = self.public_addresses.clone();
        if addresses.is_empty() {
            addresses.extend(bound.filter(|address| !address.is_unspecified()));
        }
        addresses.sort_unstable();
        addresses.dedup();
        addresses
    }

    /// Whether an IPv6 wildcard at `address` takes IPv4 too. It does unless an IPv4 listener has
    /// the same port.
    pub fn is_dual_stack(&self, address: SocketAddr) -> bool {
        !self
            .doors
            .iter()
            .any(|(_, other)| other.is_ipv4() && other.port() == address.port())
    }
}

/// Reads a listener's address and adds it to `taken`, unless it overlaps one of those.
fn address(value: Value<'_>, taken: &mut Vec<SocketAddr>) -> Option<SocketAddr> {
    let address: SocketAddr = value.convert(|text| {
        text.parse().map_err(|_| {
            format!(
                "{text:?} is no address and port; write it like \"127.0.0.1:8080\" or \"[::]:53\""
            )
        })
    })?;
    let overlaps = |other: &&SocketAddr| {
        other.port() == address.port()
            && other.is_ipv4() == address.is_ipv4()
            && (other.ip() == address.ip()
                || other.ip().is_unspecified()
                || address.ip().is_unspecified())
    };
    if let Some(other) = taken.iter().find(overlaps).filter(|_| address.port() != 0) {
        return value.refuse(format!(
            "{address} overlaps the listener on {other}; give each its own address or port"
        ));
    }
    taken.push(address);
    Some(address)
}

/// Reads a name that Linux allows for an interface. The interface need not exist on this host.
fn interface_name(value: Value<'_>) -> Option<String> {
    value.convert(|text| {
        let is_allowed = |it: char| !it.is_whitespace() && !it.is_control() && !"/:".contains(it);
        if (1..16).contains(&text.len()) && text.chars().all(is_allowed) {
            return Ok(text.to_owned());
        }
        Err(format!(
            "{text:?} is not the name of an interface; write it like \"eth0\""
        ))
    })
}

pub(super) fn ip_address(value: Value<'_>) -> Option<IpAddr> {
    value.convert(|text| {
        text.parse()
            .map_err(|_| format!("{text:?} is not an IP address; write one, without a port"))
    })
}
