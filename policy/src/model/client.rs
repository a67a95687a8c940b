//! The client of a request, and how its scope narrows on the way to a decision.

use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::model::redirect::Scope;

/// The address that a request is routed on, and the scope of the answer so far.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Client {
    pub address: IpAddr,
    /// The length of the widest prefix around `address` that all look-ups so far treated alike.
    pub scope: u8,
    pub subnet: Subnet,
}

/// What became of the query's client subnet.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Subnet {
    /// The subnet is the client. `offset` is 96 if it came as IPv4-mapped IPv6, and else 0.
    Used { offset: u8, length: u8 },
    /// The sender stands in, as it would for any subnet within `scope` bits of this one.
    Ignored { scope: u8 },
    /// The sender stands in here, but a downstream CDN is told the subnet, which has this length.
    PassedOn { length: u8 },
}

impl Client {
    /// Records that a look-up holds only within `length` bits of the address.
    #[inline]
    pub fn narrow(&mut self, length: u8) {
        self.scope = self.scope.max(length);
    }

    /// The client subnet, unless the sender stands in for it.
    #[inline]
    pub fn subnet(&self) -> Option<IpNet> {
        match self.subnet {
            Subnet::Used { length, .. } => Some(IpNet::new_assert(self.address, length)),
            Subnet::Ignored { .. } | Subnet::PassedOn { .. } => None,
        }
    }

    /// The prefix that the scope stands for.
    #[inline(always)]
    fn network(&self) -> IpNet {
        let length = self.scope;
        match self.address {
            IpAddr::V4(address) => {
                let mask = (u64::MAX << 32 >> length.min(32)) as u32;
                Ipv4Net::new_assert((address.to_bits() & mask).into(), length).into()
            }
            IpAddr::V6(address) => Ipv6Net::new_assert(address, length).trunc().into(),
        }
    }

    #[inline(always)]
    pub fn scope(&self) -> Scope {
        Scope {
            network: self.network(),
            subnet_length: match self.subnet {
                Subnet::Used { offset, .. } => self.scope + offset,
                Subnet::Ignored { scope } => scope,
                Subnet::PassedOn { length } => length,
            },
            is_for_one_request: matches!(self.subnet, Subnet::PassedOn { .. }),
        }
    }
}
