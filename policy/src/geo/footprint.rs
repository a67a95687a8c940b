//! Footprints: the sets of clients that something serves.

use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::syntax::address::parse_address;

/// A set of clients, as prefixes. They may nest: where footprints overlap, the longer prefix counts.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Footprint(Vec<IpNet>);

impl Footprint {
    /// Every IPv4 and IPv6 client.
    pub fn everywhere() -> Self {
        Self(vec![Ipv4Net::default().into(), Ipv6Net::default().into()])
    }

    /// The prefixes, with host bits cleared.
    pub fn prefixes(&self) -> &[IpNet] {
        &self.0
    }

    /// Adds the clients of `other`.
    pub fn union(mut self, mut other: Self) -> Self {
        if self.0.is_empty() {
            return other;
        }
        self.0.append(&mut other.0);
        self
    }

    /// Keeps the clients that `other` has too.
    pub fn intersection(self, other: Self) -> Self {
        // Two prefixes either nest or are disjoint, so what they share is the longer one.
        let ours = self.outermost();
        let theirs = other.outermost();
        let within = |outer: &[IpNet], prefix: &IpNet| {
            let before = outer.partition_point(|net| net.addr() <= prefix.addr());
            before > 0 && outer[before - 1].contains(prefix)
        };
        let kept = self.0.into_iter().filter(|prefix| within(&theirs, prefix));
        Self(
            kept.chain(other.0.into_iter().filter(|prefix| within(&ours, prefix)))
                .collect(),
        )
    }

    /// The prefixes that lie in private address space.
    pub(crate) fn private_prefixes(&self) -> impl Iterator<Item = IpNet> {
        self.0.iter().copied().filter(|&prefix| is_private(prefix))
    }

    fn outermost(&self) -> Vec<IpNet> {
        let mut sorted = self.0.clone();
        sorted.sort_unstable_by_key(|net| (net.addr(), net.prefix_len()));
        sorted.dedup_by(|next, kept| kept.contains(&*next));
        sorted
    }
}

impl FromIterator<IpNet> for Footprint {
    fn from_iter<I: IntoIterator<Item = IpNet>>(prefixes: I) -> Self {
        Self(prefixes.into_iter().map(canonical).collect())
    }
}

/// Why a text is not a prefix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PrefixError {
    /// The text is not an address with an optional length.
    #[error("{0:?} is not an IP prefix; write it like \"192.0.2.0/24\" or \"2001:db8::/32\"")]
    Malformed(String),
    /// The length is more than the address family has bits.
    #[error("the prefix length in {text:?} exceeds {max}; use a length from 0 to {max}")]
    TooLong {
        /// The text as it was written.
        text: String,
        /// The longest length of the family: 32 or 128.
        max: u8,
    },
}

/// Reads a prefix, or an address as the prefix of that one host.
pub fn parse_prefix(text: &str) -> Result<IpNet, PrefixError> {
    if let Some(prefix) = try_prefix(text) {
        return Ok(prefix);
    }
    if let Some((address, length)) = text.split_once('/')
        && length.parse::<u32>().is_ok()
        && let Ok(address) = address.parse::<IpAddr>()
    {
        return Err(PrefixError::TooLong {
            text: text.into(),
            max: IpNet::from(address).max_prefix_len(),
        });
    }
    Err(PrefixError::Malformed(text.into()))
}

/// Reads a prefix as [`parse_prefix`] does, without the cost of an error.
pub(crate) fn try_prefix(text: &str) -> Option<IpNet> {
    match text.bytes().rposition(|byte| byte == b'/') {
        Some(slash) => {
            let address = parse_address(&text.as_bytes()[..slash])?;
            IpNet::new(address, text[slash + 1..].parse().ok()?).ok()
        }
        None => parse_address(text.as_bytes()).map(IpNet::from),
    }
}

/// Clears the host bits, and makes an IPv4-mapped prefix IPv4.
#[inline]
pub(crate) fn canonical(prefix: IpNet) -> IpNet {
    let prefix = prefix.trunc();
    match (prefix, prefix.addr().to_canonical()) {
        (IpNet::V6(_), address @ IpAddr::V4(_)) => {
            IpNet::new_assert(address, prefix.prefix_len() - 96)
        }
        _ => prefix,
    }
}

/// Whether `prefix` lies in private address space. A wider one, such as `0.0.0.0/0`, does not
/// count: it says nothing about whose private network is meant.
pub(crate) fn is_private(prefix: IpNet) -> bool {
    private_block(prefix.addr()).is_some_and(|length| prefix.prefix_len() >= length)
}

/// The length of the RFC 1918 or RFC 4193 block that holds `address`, if one does.
#[inline]
pub(crate) fn private_block(address: IpAddr) -> Option<u8> {
    match address {
        IpAddr::V4(address) => match address.octets() {
            [10, ..] => Some(8),
            [172, 16..=31, ..] => Some(12),
            [192, 168, ..] => Some(16),
            _ => None,
        },
        IpAddr::V6(address) => address.is_unique_local().then_some(7),
    }
}

/// A prefix length for each address family.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct PrefixLengths {
    /// The length for IPv4, up to 32.
    pub ipv4: u8,
    /// The length for IPv6, up to 128.
    pub ipv6: u8,
}

impl PrefixLengths {
    /// The lengths of single addresses.
    pub const WHOLE: Self = Self {
        ipv4: 32,
        ipv6: 128,
    };
    /// The lengths that one network usually has, and that resolvers send as the client subnet.
    pub const NETWORK: Self = Self { ipv4: 24, ipv6: 56 };

    /// The length for the family of `address`.
    pub fn of(self, address: IpAddr) -> u8 {
        if address.is_ipv4() {
            self.ipv4.min(32)
        } else {
            self.ipv6.min(128)
        }
    }

    /// Returns `prefix`, cut down to its family's length if it is longer.
    pub fn widen(self, prefix: IpNet) -> IpNet {
        IpNet::new_assert(
            prefix.addr(),
            prefix.prefix_len().min(self.of(prefix.addr())),
        )
        .trunc()
    }
}
