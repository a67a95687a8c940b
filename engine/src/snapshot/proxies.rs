//! Finding the viewer behind trusted proxies.

use std::net::{IpAddr, SocketAddr};

use cdni_io::http1::{Header, elements, values};
use cdni_policy::{Scheme, parse_address};
use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use ipnet::IpNet;

/// The proxies whose word about a viewer counts.
#[derive(Default)]
pub struct TrustedProxies {
    /// The single addresses, sorted. In the trie, each would cost a walk to its deepest level.
    hosts: Vec<IpAddr>,
    /// The wider networks, if there are any.
    networks: Option<IpNetworkTable<()>>,
}

/// Returns an IPv4-mapped prefix as IPv4, which is how addresses are looked up.
fn unmapped(prefix: &IpNet) -> IpNet {
    match (prefix, prefix.network().to_canonical()) {
        (IpNet::V6(_), address @ IpAddr::V4(_)) => {
            IpNet::new_assert(address, prefix.prefix_len() - 96)
        }
        _ => *prefix,
    }
}

/// One element of `X-Forwarded-For` or `Forwarded`.
struct Hop<'a> {
    text: &'a [u8],
    address: Option<IpAddr>,
}

impl TrustedProxies {
    pub fn new(trusted: &[IpNet]) -> Self {
        let mut this = Self::default();
        for prefix in trusted.iter().map(unmapped) {
            if prefix.prefix_len() == prefix.max_prefix_len() {
                this.hosts.push(prefix.addr());
            } else if let Ok(network) = IpNetwork::new(prefix.network(), prefix.prefix_len()) {
                this.networks.get_or_insert_default().insert(network, ());
            }
        }
        this.hosts.sort_unstable();
        this
    }

    #[inline]
    pub fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.hosts.binary_search(&address).is_ok()
            || self
                .networks
                .as_ref()
                .is_some_and(|table| table.longest_match(address).is_some())
    }

    /// Returns the viewer's address and scheme, for a request that the trusted `proxy` passed on.
    ///
    /// Only one of the two headers is read. A proxy passes on, as the viewer wrote it, the one that
    /// it does not maintain, and nearly all maintain `X-Forwarded-For`.
    pub fn viewer(&self, proxy: IpAddr, fields: &[Header<'_>]) -> (IpAddr, Option<Scheme>) {
        let mut hop = self.last_untrusted(values(fields, "x-forwarded-for"), node);
        let mut proto = None;
        if hop.is_none() {
            hop = self.last_untrusted(values(fields, "forwarded"), |text| {
                node(parameter(text, b"for")?)
            });
            proto = hop.as_ref().and_then(|hop| parameter(hop.text, b"proto"));
        }
        let address = hop.and_then(|hop| hop.address).unwrap_or(proxy);
        let scheme = proto
            .or_else(|| elements(fields, "x-forwarded-proto").next_back())
            .and_then(|text| Scheme::new(str::from_utf8(text).ok()?));
        (address, scheme)
    }

    /// Walks the hops in `lists` from the right to the first that is not trusted, and returns `None` if
    /// there is no hop. It stops at one that has no address, since what stands before that could be forged.
    fn last_untrusted<'a>(
        &self,
        lists: impl DoubleEndedIterator<Item = &'a [u8]>,
        address_of: impl Fn(&[u8]) -> Option<IpAddr>,
    ) -> Option<Hop<'a>> {
        let mut found = None;
        for list in lists.rev() {
            let mut rest = list;
            while !rest.is_empty() {
                let comma = last_comma(rest);
                let text = rest[comma.map_or(0, |at| at + 1)..].trim_ascii();
                rest = &rest[..comma.unwrap_or(0)];
                if text.is_empty() {
                    continue;
                }
                let address = address_of(text);
                let hop = Some(Hop { text, address });
                match address {
                    None => return found.or(hop),
                    Some(address) if !self.contains(address) => return hop,
                    Some(_) => found = hop,
                }
            }
        }
        found
    }
}

/// Finds the last comma, eight bytes at a time. On a hop's length, `memrchr` is slower.
#[inline]
fn last_comma(list: &[u8]) -> Option<usize> {
    let mut rest = list;
    while let Some((before, block)) = rest.split_last_chunk::<8>()
        && !block
            .iter()
            .fold(false, |found, &byte| found | (byte == b','))
    {
        rest = before;
    }
    rest.iter().rposition(|&byte| byte == b',')
}

/// Returns a parameter of one element of `Forwarded` (RFC 7239 §4), without its quotes.
fn parameter<'a>(hop: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    hop.split(|&byte| byte == b';').find_map(|pair| {
        let (key, value) = pair.trim_ascii().split_at_checked(name.len())?;
        let value = value
            .strip_prefix(b"=")
            .filter(|_| key.eq_ignore_ascii_case(name))?;
        Some(
            value
                .strip_prefix(b"\"")
                .and_then(|value| value.strip_suffix(b"\""))
                .unwrap_or(value),
        )
    })
}

/// Reads an address, which may be in brackets or with a port.
#[inline]
fn node(text: &[u8]) -> Option<IpAddr> {
    parse_address(text).or_else(|| decorated_node(str::from_utf8(text).ok()?))
}

fn decorated_node(text: &str) -> Option<IpAddr> {
    let bracketed = || text.strip_prefix('[')?.split_once(']')?.0.parse().ok();
    let with_port = text.parse::<SocketAddr>().ok();
    with_port.map(|address| address.ip()).or_else(bracketed)
}
