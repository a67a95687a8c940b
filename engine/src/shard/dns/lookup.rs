//! Writing the records that answer one question.

use std::net::IpAddr;

use cdni_policy::{
    Chain, DnsRequest, Original, Protocol, Redirect, Refusal, Request, Site, Target,
};

use super::query::Query;
use super::reply::{Rcode, Reply};
use super::resolution::Resolution;
use crate::base::dns_codes::{A, AAAA, ANY};
use crate::shard::reason::{Outcome, Reason};
use crate::shard::request::Pending;
use crate::shard::routing::{Refused, Routing, Stripped};
use crate::snapshot::zones::Owner;

/// One well-formed question.
pub struct Lookup<'a> {
    pub routing: &'a Routing<'a>,
    pub query: &'a Query<'a>,
    pub name: &'a str,
    pub kind: u16,
    pub sender: IpAddr,
}

impl Lookup<'_> {
    /// Adds the records to `reply`, and returns its code.
    #[inline]
    pub fn answer(&self, reply: &mut Reply<'_>) -> (Rcode, Outcome) {
        let snapshot = self.routing.snapshot;
        let mut stripped = Stripped::default();
        let unknown = Outcome::Unrouted(Reason::UNKNOWN_HOST);
        match Resolution::of(snapshot, self.name, self.kind, &mut stripped.marks) {
            Resolution::Routed { owner, site, host } => {
                return match self.route(site, host, &mut stripped, &owner, reply) {
                    Ok(rcode) => (rcode, Outcome::Counted),
                    Err(Pending) => (Rcode::ServerFailure, Outcome::Pending),
                };
            }
            Resolution::Foreign if self.name == PROBE && self.routing.state.is_ready => {}
            Resolution::Foreign => return (Rcode::Refused, unknown),
            Resolution::Missing(soa) => {
                reply.denial(soa);
                return (Rcode::NameError, unknown);
            }
            Resolution::Delegated(cut) => reply.referral(cut),
            Resolution::Static(owner) => {
                if !self.write_static(&owner, reply) {
                    reply.denial(owner.soa);
                }
            }
            Resolution::Surrogate {
                alias: Some(alias),
                ttl,
                ..
            } => self.write_alias(alias, ttl, reply),
            Resolution::Surrogate {
                owner,
                addresses,
                ttl,
                ..
            } => {
                if !self.write_static(&owner, reply) && !self.write_addresses(addresses, ttl, reply)
                {
                    reply.denial(owner.soa);
                }
            }
            Resolution::ToRouter { owner, ttl } => {
                let has_records = self.write_static(&owner, reply)
                    || (!owner.records.has_address()
                        && self.write_addresses(snapshot.zones.router(), ttl, reply));
                if !has_records {
                    reply.denial(owner.soa);
                }
            }
        }
        (Rcode::NoError, Outcome::Unrouted(Reason::Static))
    }

    #[inline]
    fn route(
        &self,
        site: &Site,
        host: &str,
        stripped: &mut Stripped<'_>,
        owner: &Owner<'_>,
        reply: &mut Reply<'_>,
    ) -> Result<Rcode, Pending> {
        let dns = DnsRequest {
            subnet: self.query.subnet(),
            wants_ipv6: self.wants_ipv6(site),
            at_apex: owner.is_apex,
            surrogates_only: false,
        };
        let request = Request {
            host,
            sender: self.sender,
            protocol: Protocol::Dns(dns),
            chain: Chain::default(),
        };
        self.routing.route(
            site,
            &request,
            stripped,
            #[inline(always)]
            |decision| match decision {
                Ok(routed) => {
                    self.write_redirect(site, routed.redirect, owner, reply);
                    Rcode::NoError
                }
                Err(refused) => self.write_refusal(site, refused, owner, reply),
            },
        )
    }

    fn wants_ipv6(&self, site: &Site) -> bool {
        self.kind == AAAA || (self.kind == ANY && !site.record_kinds.can_answer(false))
    }

    #[inline(always)]
    fn write_redirect(
        &self,
        site: &Site,
        redirect: &Redirect<'_>,
        owner: &Owner<'_>,
        reply: &mut Reply<'_>,
    ) {
        let scope = redirect.scope.subnet_length;
        reply.set_scope(scope);
        match &redirect.target {
            Target::Alias(alias) => self.write_alias(alias, redirect.ttl, reply),
            Target::Addresses(addresses)
                if self.write_addresses(addresses, redirect.ttl, reply) => {}
            _ => self.write_unrouted(site, scope, owner, reply),
        }
    }

    /// Answers a client that the route sends nowhere, in a way that a resolver keeps from its other clients.
    #[inline(never)]
    fn write_refusal(
        &self,
        site: &Site,
        refused: Refused,
        owner: &Owner<'_>,
        reply: &mut Reply<'_>,
    ) -> Rcode {
        let Refused {
            refusal,
            subnet_scope,
        } = refused;
        let asks_for_address = matches!(self.kind, A | AAAA | ANY);
        let denied = &self.routing.snapshot.settings(site).denied;
        // RFC 7871 §7.3: after REFUSED, a resolver asks again without the subnet, and is let in.
        let has_subnet = self.query.subnet().is_some_and(|it| it.prefix_len() > 0);
        // Among several hosts' metadata, a refusal of another kind may stand for a denial too.
        let denies_client = refusal == Refusal::Denied
            || (refusal.is_denial() && site.original == Original::Unknown);
        if denies_client && (has_subnet || denied.target.is_some()) {
            reply.set_scope(subnet_scope);
            let addresses = denied.addresses(self.kind == AAAA);
            match denied.alias() {
                Some(alias) if !owner.is_apex => self.write_alias(alias, site.ttl, reply),
                _ if self.write_addresses(addresses, site.ttl, reply) => {}
                _ => self.write_unrouted(site, subnet_scope, owner, reply),
            }
            return Rcode::NoError;
        }
        // A certificate authority asks for CAA from wherever it is.
        let is_outside = matches!(refusal, Refusal::NotCovered | Refusal::Denied);
        if owner.records.answering(self.kind).is_some()
            || (is_outside && !asks_for_address)
            || (!refusal.is_denial() && self.is_empty_for_all(site, owner))
        {
            self.write_unrouted(site, subnet_scope, owner, reply);
            Rcode::NoError
        } else if refusal.is_denial() {
            Rcode::Refused
        } else {
            Rcode::ServerFailure
        }
    }

    /// Writes the zone's own records or an empty answer, for a client to whom the route gives no record.
    fn write_unrouted(&self, site: &Site, scope: u8, owner: &Owner<'_>, reply: &mut Reply<'_>) {
        reply.set_scope(scope);
        if self.write_static(owner, reply) {
            return;
        }
        if self.is_empty_for_all(site, owner) {
            reply.set_scope(0);
            reply.denial(owner.soa);
        } else {
            reply.brief_denial(owner.soa, site.ttl);
        }
    }

    /// Whether the question asks for an address family of which no client gets a record, be it denied or not.
    fn is_empty_for_all(&self, site: &Site, owner: &Owner<'_>) -> bool {
        let mut kinds = site.record_kinds;
        kinds.alias &= !owner.is_apex;
        matches!(self.kind, A | AAAA)
            && !kinds.can_answer(self.kind == AAAA)
            && site.gates.is_empty()
    }

    #[inline(always)]
    fn write_alias(&self, alias: &str, ttl: u32, reply: &mut Reply<'_>) {
        reply.alias(alias, ttl, self.routing.snapshot.zones.cut_above(alias));
    }

    /// Writes those of `addresses` that the question asks for, and returns whether there are any.
    fn write_addresses(&self, addresses: &[IpAddr], ttl: u32, reply: &mut Reply<'_>) -> bool {
        let wants_ipv6 = match self.kind {
            A => false,
            AAAA => true,
            // RFC 8482 §4.1: one set of records.
            ANY => addresses.iter().all(IpAddr::is_ipv6),
            _ => return false,
        };
        let mut has_records = false;
        for &address in addresses {
            if address.is_ipv6() == wants_ipv6 {
                reply.address(address, ttl);
                has_records = true;
            }
        }
        has_records
    }

    /// Writes the zone's records for the question, and returns whether there are any.
    fn write_static(&self, owner: &Owner<'_>, reply: &mut Reply<'_>) -> bool {
        let Some(set) = owner.records.answering(self.kind) else {
            return false;
        };
        reply.records(set);
        true
    }
}

/// This name answers as `/readyz` does, for load balancers that can ask only by DNS.
const PROBE: &str = "readyz.invalid";
