//! Finding the viewer behind trusted proxies.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use cdni_io::http1::{Header, elements, values};
use cdni_policy::Scheme;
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
            for text in list.rsplit(|&byte| byte == b',').map(<[u8]>::trim_ascii) {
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
fn node(text: &[u8]) -> Option<IpAddr> {
    if let Some(address) = dotted_quad(text) {
        return Some(address.into());
    }
    let text = str::from_utf8(text).ok()?;
    let with_port = || text.parse::<SocketAddr>().ok().map(|address| address.ip());
    let bracketed = || text.strip_prefix('[')?.split_once(']')?.0.parse().ok();
    text.parse().ok().or_else(with_port).or_else(bracketed)
}

/// Reads a bare IPv4 address, the usual form of a hop, at a third of the standard parser's cost.
fn dotted_quad(text: &[u8]) -> Option<Ipv4Addr> {
    let digit = |byte: u8| u32::from(byte - b'0');
    let mut bits = 0;
    let mut rest = text;
    for index in 0..4 {
        if index > 0 {
            rest = rest.strip_prefix(b".")?;
        }
        let (octet, length) = match *rest {
            [a @ b'1'..=b'2', b @ b'0'..=b'9', c @ b'0'..=b'9', ..] => {
                (100 * digit(a) + 10 * digit(b) + digit(c), 3)
            }
            [a @ b'1'..=b'9', b @ b'0'..=b'9', ..] => (10 * digit(a) + digit(b), 2),
            [a @ b'0'..=b'9', ..] => (digit(a), 1),
            _ => return None,
        };
        bits = bits << 8 | u32::from(u8::try_from(octet).ok()?);
        rest = &rest[length..];
    }
    rest.is_empty().then_some(Ipv4Addr::from_bits(bits))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_dotted_quad_is_read_as_the_standard_library_reads_it() {
        let octets = [
            "", "0", "00", "01", "9", "10", "99", "100", "255", "256", "300", "1000", "1a", "1.1",
            "1:80",
        ];
        for octet in octets {
            for text in [
                format!("{octet}.2.3.4"),
                format!("1.{octet}.3.4"),
                format!("1.2.3.{octet}"),
                format!("1.2.{octet}"),
            ] {
                assert_eq!(
                    super::dotted_quad(text.as_bytes()),
                    text.parse().ok(),
                    "{text}"
                );
            }
        }
    }
}
