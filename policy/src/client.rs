//! Which address a request is routed on, and how its scope narrows on the way.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::footprint::{canonical, private_block};
use crate::prefix_map::PrefixMap;
use crate::{DnsRequest, Gate, Protocol, Request, Scope, Site};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Client {
    pub address: IpAddr,
    /// The length of the widest prefix around `address` that all look-ups so far treated alike.
    scope: u8,
    subnet: Subnet,
}

/// What became of the query's client subnet.
#[derive(Debug, Clone, Copy)]
enum Subnet {
    /// It is the client. `offset` is 96 if it came as IPv4-mapped IPv6, and else 0.
    Used { offset: u8, length: u8 },
    /// The sender stands in, as it would for any subnet within `scope` bits of this one.
    Ignored { scope: u8 },
}

impl Client {
    pub fn of(request: &Request<'_>, site: &Site) -> Self {
        let sender = |scope| Self {
            address: request.sender.to_canonical(),
            scope: 0,
            subnet: Subnet::Ignored { scope },
        };
        let Protocol::Dns(DnsRequest {
            subnet: Some(sent), ..
        }) = request.protocol
        else {
            return sender(0);
        };
        // RFC 7871 §7.1.2: a source length of 0 asks us not to use the address.
        if sent.prefix_len() == 0 {
            return sender(0);
        }
        let subnet = canonical(sent);
        let (address, offset) = (subnet.addr(), sent.prefix_len() - subnet.prefix_len());
        let used = |scope| Self {
            address,
            scope,
            subnet: Subnet::Used {
                offset,
                length: subnet.prefix_len(),
            },
        };
        let Some(mut scope) = private_block(address) else {
            return used(0);
        };

        // RFC 7871 §10: a private address could be anywhere, unless a footprint of this route names it.
        let mut named = None;
        let mut visit = |private: &PrefixMap| match private.get(address) {
            found if found.value != 0 => _ = named.get_or_insert(found.scope),
            found => scope = scope.max(found.scope),
        };
        site.gates
            .iter()
            .flat_map(Gate::areas)
            .for_each(|area| visit(area.private()));
        site.route
            .iter()
            .for_each(|step| step.each_private(&mut visit));
        named.map_or_else(|| sender(scope + offset), used)
    }

    /// Records that a look-up holds only within `length` bits of the address.
    pub fn narrow(&mut self, length: u8) {
        self.scope = self.scope.max(length);
    }

    /// The client subnet, unless the sender stands in for it.
    pub fn subnet(&self) -> Option<IpNet> {
        match self.subnet {
            Subnet::Used { length, .. } => Some(IpNet::new_assert(self.address, length)),
            Subnet::Ignored { .. } => None,
        }
    }

    pub fn scope(&self) -> Scope {
        Scope {
            network: IpNet::new_assert(self.address, self.scope).trunc(),
            subnet_length: match self.subnet {
                Subnet::Used { offset, .. } => self.scope + offset,
                Subnet::Ignored { scope } => scope,
            },
        }
    }
}
