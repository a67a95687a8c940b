//! From a query's bytes to its reply's.

use std::net::IpAddr;

use cdni_io::Progress;
use cdni_policy::{Chain, DnsRequest, Protocol, Request, Site, Target};

use super::query::{Query, Question};
use super::reply::{Rcode, Reply, Transport};
use crate::base::dns_codes::{A, AAAA, ANY};
use crate::base::dns_name::Name;
use crate::observe::Door;
use crate::shard::request::Pending;
use crate::shard::routing::{Account, Routing, Stripped};
use crate::snapshot::Snapshot;
use crate::snapshot::zones::{Found, Owner, RecordSets};

/// Appends the reply to `message`, if it is one that gets a reply.
#[inline(never)] // Profiles and instruction counts tell the stages of a request apart by function.
pub fn answer(
    routing: &Routing<'_>,
    message: &[u8],
    sender: IpAddr,
    transport: Transport,
    out: &mut Vec<u8>,
) -> Result<(), Pending> {
    let (mut name, start) = (Name::default(), out.len());
    let conclude = |name: &str, reason| routing.conclude(Door::Dns, sender, name, || reason);
    let Some(query) = Query::parse(message, &mut name) else {
        conclude("", "not-a-query");
        return Ok(());
    };
    let (mut reply, name) = (Reply::begin(&query, transport, out), name.as_str());
    if !routing.is_within_rate(if transport == Transport::Udp {
        Account::Datagrams(sender)
    } else {
        Account::Streams(sender)
    }) {
        // A truncated reply is no larger than its query, and sends a real resolver to TCP.
        match transport {
            Transport::Tcp => reply.finish(Rcode::Refused),
            Transport::Udp if fastrand::bool() => reply.truncated().finish(Rcode::NoError),
            Transport::Udp => out.truncate(start),
        }
        conclude(name, "rate-limited");
        return Ok(());
    }
    let rcode = match query.question {
        Ok(question) => Lookup {
            routing,
            query: &query,
            question,
            name,
            sender,
        }
        .resolve(&mut reply),
        Err(rcode) => Ok(rcode),
    };
    let rcode = rcode
        .inspect(|&rcode| reply.finish(rcode))
        .inspect_err(|_| out.truncate(start))?;
    conclude(
        name,
        match rcode {
            Rcode::NoError => "static",
            Rcode::NameError | Rcode::Refused => "unknown-host",
            _ => "malformed",
        },
    );
    Ok(())
}

/// RFC 1035 §4.2.2: over TCP, each message follows its length.
pub fn answer_stream(
    routing: &Routing<'_>,
    input: &[u8],
    sender: IpAddr,
    out: &mut Vec<u8>,
) -> Progress {
    let Some((&length, rest)) = input.split_first_chunk() else {
        return Progress::Incomplete;
    };
    let Some(message) = rest.get(..u16::from_be_bytes(length).into()) else {
        return Progress::Incomplete;
    };
    let (start, length) = (out.len(), 2 + message.len());
    out.extend_from_slice(&[0; 2]);
    let answered = answer(routing, message, sender, Transport::Tcp, out);
    if let written @ 1.. = (out.len() - start - 2) as u16 {
        out[start..start + 2].copy_from_slice(&written.to_be_bytes());
        return Progress::Done(length);
    }
    out.truncate(start);
    // RFC 7766 §6.2.1.1: later queries need not wait for this one.
    if answered.is_err() {
        Progress::Deferred {
            length,
            in_order: false,
        }
    } else {
        Progress::Abandon
    }
}

/// RFC 1034 §4.3.2, with routed names beside the static ones.
struct Lookup<'a> {
    routing: &'a Routing<'a>,
    query: &'a Query<'a>,
    question: Question,
    name: &'a str,
    sender: IpAddr,
}

impl Lookup<'_> {
    fn resolve(&self, reply: &mut Reply<'_>) -> Result<Rcode, Pending> {
        let Snapshot { zones, tables, .. } = self.routing.snapshot;
        let kind = self.question.kind;
        let mut stripped = Stripped::default();
        let (found, host) = zones.find_marked(self.name, kind, tables, &mut stripped.marks);
        let owner = match found {
            Found::Foreign if self.name == PROBE && self.routing.state.is_ready => {
                return Ok(Rcode::NoError);
            }
            Found::Foreign => return Ok(Rcode::Refused),
            Found::Delegated(cut) => {
                reply.referral(cut);
                return Ok(Rcode::NoError);
            }
            Found::Missing(soa) => {
                reply.denial(soa);
                return Ok(Rcode::NameError);
            }
            Found::Owner(owner) => owner,
        };
        let answered = match owner.site {
            site if site.map_or_else(|| tables.is_http_target(self.name), |site| !site.by_dns) => {
                let ttl = site.map_or(TARGET_TTL, |site| site.ttl);
                self.listed(owner.records, reply)
                    || (!owner.records.has_address() && self.addresses(zones.router(), ttl, reply))
            }
            // An apex has no alias, so routing has nothing to say about its other types.
            Some(site) if !owner.is_apex || matches!(kind, A | AAAA | ANY) => {
                match self.routed(site, host, &mut stripped, &owner, reply)? {
                    Ok(answered) => answered,
                    Err(rcode) => return Ok(rcode),
                }
            }
            _ => self.listed(owner.records, reply),
        };
        if !answered {
            reply.denial(owner.soa);
        }
        Ok(Rcode::NoError)
    }

    /// Whether there is an answer, or the error if there should be one and no step gives it.
    fn routed(
        &self,
        site: &Site,
        host: &str,
        stripped: &mut Stripped<'_>,
        owner: &Owner<'_>,
        reply: &mut Reply<'_>,
    ) -> Result<Result<bool, Rcode>, Pending> {
        let kind = self.question.kind;
        let dns = DnsRequest {
            subnet: self.query.subnet(),
            wants_ipv6: kind == AAAA,
            at_apex: owner.is_apex,
            surrogates_only: false,
        };
        let request = Request {
            host,
            sender: self.sender,
            protocol: Protocol::Dns(dns),
            chain: Chain::default(),
        };
        self.routing.route(site, &request, stripped, |outcome| {
            let redirect = match outcome {
                Ok(routed) => routed.redirect,
                Err(_) if self.listed(owner.records, reply) => return Ok(true),
                Err(refusal) => {
                    return Err(if refusal.is_denial() {
                        Rcode::Refused
                    } else {
                        Rcode::ServerFailure
                    });
                }
            };
            let answered = match &redirect.target {
                Target::Alias(alias) => {
                    reply.alias(
                        alias,
                        redirect.ttl,
                        self.routing.snapshot.zones.cut_above(alias),
                    );
                    true
                }
                Target::Addresses(addresses) if self.addresses(addresses, redirect.ttl, reply) => {
                    true
                }
                _ => self.listed(owner.records, reply),
            };
            // RFC 7871 §7.4: a negative answer has scope 0.
            if answered {
                reply.set_scope(redirect.scope.subnet_length);
            }
            Ok(answered)
        })
    }

    fn addresses(&self, addresses: &[IpAddr], ttl: u32, reply: &mut Reply<'_>) -> bool {
        let ipv6 = match self.question.kind {
            A => false,
            AAAA => true,
            // RFC 8482 §4.1: one set of records.
            ANY => addresses.iter().all(IpAddr::is_ipv6),
            _ => return false,
        };
        let family = addresses.iter().filter(|address| address.is_ipv6() == ipv6);
        family
            .clone()
            .for_each(|&address| reply.address(address, ttl));
        family.count() > 0
    }

    fn listed(&self, records: &RecordSets, reply: &mut Reply<'_>) -> bool {
        records
            .answering(self.question.kind)
            .map(|set| reply.records(set))
            .is_some()
    }
}

/// Of the addresses of an advertised HTTP target.
const TARGET_TTL: u32 = 300;
/// What `/readyz` says, for load balancers that can ask only by DNS.
const PROBE: &str = "readyz.invalid";
