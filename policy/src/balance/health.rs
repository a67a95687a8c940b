//! What is known of a surrogate's health, in a word that every thread can read.

use std::net::IpAddr;

use crate::syntax::uri::Scheme;

/// Which viewers a surrogate can serve, and at which of its addresses.
// A set bit means "down": one bit for each address, then IPv4, IPv6, those two for HTTPS
// alone, and drained.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Health(pub(crate) u64);

impl Health {
    /// The surrogate serves everyone.
    pub const UP: Self = Self(0);
    /// The surrogate serves only as a last resort.
    pub const DOWN: Self = Self(!DRAINED_BIT);
    /// The surrogate serves only as a last resort, and after those that are merely down.
    pub const DRAINED: Self = Self(u64::MAX);
    /// The number of addresses with a bit of their own. Further ones share the last bit.
    const ADDRESS_BITS: usize = 59;

    /// Builds the health from whether each address answers, in the order that the surrogate lists
    /// them. If it has no address in a viewer's family, the other family decides.
    pub fn of(addresses: &[(IpAddr, bool)]) -> Self {
        let mut bits = 0;
        for (at, (_, is_up)) in addresses.iter().enumerate() {
            if !is_up {
                bits |= 1 << at.min(Self::ADDRESS_BITS - 1);
            }
        }
        for ipv6 in [false, true] {
            let has_family = addresses
                .iter()
                .any(|(address, _)| address.is_ipv6() == ipv6);
            let serves = addresses
                .iter()
                .any(|(address, is_up)| *is_up && (address.is_ipv6() == ipv6 || !has_family));
            if !serves {
                bits |=
                    Self::viewer_bit(ipv6, Scheme::Http) | Self::viewer_bit(ipv6, Scheme::Https);
            }
        }
        Self(bits)
    }

    /// Combines two reports: whatever is down in either is down in the result.
    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Keeps what this health says of viewers with a `Location`, and takes every address to be up.
    pub fn for_locations(self) -> Self {
        Self(self.0 >> Self::ADDRESS_BITS << Self::ADDRESS_BITS)
    }

    /// Keeps what this health says of viewers with an `https` URL, and takes all else to be up.
    pub fn for_https(self) -> Self {
        let bits = Self::viewer_bit(false, Scheme::Https) | Self::viewer_bit(true, Scheme::Https);
        Self(self.0 & bits)
    }

    /// Whether the surrogate serves IPv6 viewers, or else IPv4 ones.
    pub fn serves(self, ipv6: bool) -> bool {
        self.serves_by(ipv6, Scheme::Http)
    }

    /// Whether the surrogate serves the viewers of one family that have asked by `scheme`.
    #[inline]
    pub(crate) fn serves_by(self, ipv6: bool, scheme: Scheme) -> bool {
        self.0 & Self::viewer_bit(ipv6, scheme) == 0
    }

    #[inline]
    pub(crate) fn serves_viewers(self, viewers: Viewers) -> bool {
        self.serves_by(viewers.ipv6, viewers.scheme)
    }

    /// Whether the surrogate may be the target of a CNAME. Resolvers use that for both families,
    /// and many viewers have only IPv4.
    pub(crate) fn serves_as_alias(self) -> bool {
        self.serves(false)
    }

    #[inline]
    fn viewer_bit(ipv6: bool, scheme: Scheme) -> u64 {
        1 << (Self::ADDRESS_BITS + Viewers::new(ipv6, scheme).index())
    }

    /// Whether the surrogate serves viewers of either family.
    pub fn is_up(self) -> bool {
        self.serves(false) || self.serves(true)
    }

    pub(crate) fn is_address_up(self, at: usize) -> bool {
        self.0 >> at.min(Self::ADDRESS_BITS - 1) & 1 == 0
    }
}

/// The viewers of one address family who ask by one scheme. A surrogate may be down for them alone.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Viewers {
    ipv6: bool,
    scheme: Scheme,
}

impl Viewers {
    pub const ALL: [Self; 4] = [
        Self::new(false, Scheme::Http),
        Self::new(true, Scheme::Http),
        Self::new(false, Scheme::Https),
        Self::new(true, Scheme::Https),
    ];

    pub const fn new(ipv6: bool, scheme: Scheme) -> Self {
        Self { ipv6, scheme }
    }

    /// The position of these viewers in [`ALL`](Self::ALL).
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.ipv6) + 2 * usize::from(self.scheme == Scheme::Https)
    }
}

/// The surrogates that may serve in one pass over a route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HealthFilter {
    /// Only surrogates that are up may serve.
    Healthy,
    /// Surrogates that are down may serve too, unless they are drained.
    NotDrained,
    /// Every surrogate may serve.
    Any,
}

impl HealthFilter {
    /// Returns the health that the surrogate counts as having under this filter.
    pub fn apply(self, health: Health) -> Health {
        match self {
            Self::Healthy => health,
            Self::NotDrained if health == Health::DRAINED => health,
            Self::NotDrained | Self::Any => Health::UP,
        }
    }
}

const DRAINED_BIT: u64 = 1 << 63;
