//! Writing the records that answer one question.

use std::net::IpAddr;

use cdni_policy::{Chain, DnsRequest, Protocol, Redirect, Request, Site, Target};

use super::query::Query;
use super::reply::{Rcode, Reply};
use super::resolution::Resolution;
use crate::base::dns_codes::{A, AAAA, ANY};
use crate::shard::reason::{Outcome, Reason};
use crate::shard::request::Pending;
use crate::shard::routing::{Routing, Stripped};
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
            wants_ipv6: self.kind == AAAA,
            at_apex: owner.is_apex,
            surrogates_only: false,
        };
        let request = Request {
            host,
            sender: self.sender,
            protocol: Protocol::Dns(dns),
            chain: Chain::default(),
        };
        self.routing
            .route(site, &request, stripped, |decision| match decision {
                Ok(routed) => {
                    self.write_redirect(routed.redirect, owner, reply);
                    Rcode::NoError
                }
                Err(_) if self.write_static(owner, reply) => Rcode::NoError,
                Err(refusal) if refusal.is_denial() => Rcode::Refused,
                Err(_) => Rcode::ServerFailure,
            })
    }

    #[inline]
    fn write_redirect(&self, redirect: &Redirect<'_>, owner: &Owner<'_>, reply: &mut Reply<'_>) {
        let has_records = match &redirect.target {
            Target::Alias(alias) => {
                reply.alias(
                    alias,
                    redirect.ttl,
                    self.routing.snapshot.zones.cut_above(alias),
                );
                true
            }
            Target::Addresses(addresses)
                if self.write_addresses(addresses, redirect.ttl, reply) =>
            {
                true
            }
            _ => self.write_static(owner, reply),
        };
        if has_records {
            reply.set_scope(redirect.scope.subnet_length);
        } else {
            // RFC 7871 §7.4: a negative answer has scope 0.
            reply.denial(owner.soa);
        }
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
