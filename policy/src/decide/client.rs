//! Which address a request is routed on: its client subnet, or its sender.

use crate::geo::footprint::{canonical, private_block};
use crate::geo::prefix_map::PrefixMap;
use crate::model::client::{Client, Subnet};
use crate::model::request::{DnsRequest, Protocol, Request};
use crate::route::site::{Gate, Site};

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
}
