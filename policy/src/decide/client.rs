//! Which address a request is routed on: its client subnet, or its sender.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::geo::footprint::{canonical, private_block};
use crate::geo::prefix_map::{PrefixMap, Verdict};
use crate::model::client::{Client, Subnet};
use crate::model::request::{DnsRequest, Protocol, Request};
use crate::route::site::{Gate, Site};

impl Client {
    /// Chooses the address that `request` is routed on.
    #[inline]
    pub fn of(request: &Request<'_>, site: &Site) -> Self {
        let Protocol::Dns(DnsRequest {
            subnet: Some(sent), ..
        }) = &request.protocol
        else {
            return Self::by_sender(request, 0);
        };
        // RFC 7871 §7.1.2: a source length of 0 asks us not to use the address.
        if sent.prefix_len() == 0 {
            return Self::by_sender(request, 0);
        }
        let subnet = canonical(*sent);
        let offset = sent.prefix_len() - subnet.prefix_len();
        let client = Self {
            address: subnet.addr(),
            scope: 0,
            subnet: Subnet::Used {
                offset,
                length: subnet.prefix_len(),
            },
        };
        let Some(block) = private_block(client.address) else {
            return client;
        };
        // RFC 7871 §10: a private address could be anywhere, unless a footprint of this route names it.
        match is_named(site, client.address, block) {
            Verdict { holds: true, scope } => Self { scope, ..client },
            Verdict { scope, .. } => Self::by_sender(request, scope + offset),
        }
    }

    #[inline]
    fn by_sender(request: &Request<'_>, scope: u8) -> Self {
        Self {
            address: request.sender.to_canonical(),
            scope: 0,
            subnet: Subnet::Ignored { scope },
        }
    }

    /// Returns the private subnet of an RI request, if the sender stands in for it here. A
    /// downstream CDN may know that network, so a transit CDN passes it on. Whatever follows then
    /// holds for this one request.
    #[inline]
    pub(super) fn pass_on_subnet(&mut self, request: &Request<'_>) -> Option<IpNet> {
        if !request.chain.is_recursive || matches!(self.subnet, Subnet::Used { .. }) {
            return None;
        }
        let Protocol::Dns(dns) = request.protocol else {
            return None;
        };
        let sent = dns.subnet.filter(|sent| sent.prefix_len() > 0)?;
        self.subnet = Subnet::PassedOn {
            length: sent.prefix_len(),
        };
        self.narrow(IpNet::from(self.address).prefix_len());
        Some(canonical(sent))
    }
}

/// Whether a footprint of `site` names `address`, which lies in a private block of the length `block`.
#[inline(never)]
fn is_named(site: &Site, address: IpAddr, block: u8) -> Verdict {
    let mut unnamed_scope = block;
    let mut named_scope = None;
    let mut visit = |private_space: &PrefixMap| {
        let named = private_space.contains(address);
        if named.holds {
            named_scope.get_or_insert(named.scope);
        } else {
            unnamed_scope = unnamed_scope.max(named.scope);
        }
    };
    for area in site.gates.iter().flat_map(Gate::areas) {
        visit(area.private_space());
    }
    for step in &site.route {
        step.visit_private_space(&mut visit);
    }
    Verdict {
        holds: named_scope.is_some(),
        scope: named_scope.unwrap_or(unnamed_scope),
    }
}
