//! What the two address families mean for a DNS answer.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::decide::context::Context;
use crate::decide::walk::{Outcome, Walk};
use crate::model::redirect::{Redirect, Target};
use crate::model::refusal::Refusal;
use crate::model::request::{DnsRequest, Protocol, Request};
use crate::ri::question::{Answers, Question, Recall};
use crate::route::step::Step;

impl<'a> Walk<'a, '_> {
    /// Makes a step decline if it has no address of the family that was asked for.
    ///
    /// Resolvers may keep an empty answer for all their clients (RFC 7871 §7.4), so one is given only
    /// when no later step has an address either.
    #[inline]
    pub(super) fn require_family(&mut self, dns: &DnsRequest, outcome: &mut Outcome<'a>) {
        if let Ok(Redirect {
            target: Target::Addresses(addresses),
            ..
        }) = outcome
            && !addresses.iter().any(|it| it.is_ipv6() == dns.wants_ipv6)
            && !(dns.wants_ipv6 && self.site.allows_empty_aaaa)
            && self.site.record_kinds.can_answer(dns.wants_ipv6)
        {
            let declined = std::mem::replace(outcome, Err(Refusal::AddressFamily));
            self.has_family_mattered = true;
            if self.other_family.is_none() {
                self.other_family = declined.ok();
            }
        }
    }

    /// Keeps an alias out of caches if a query for the other family would not get it.
    ///
    /// A resolver answers queries of every type from a cached CNAME record.
    #[inline]
    pub(super) fn keep_alias_in_family(&self, redirect: &mut Redirect<'a>) {
        if self.has_family_mattered && matches!(redirect.target, Target::Alias(_)) {
            redirect.ttl = 0;
        }
    }

    /// Narrows a client subnet's scope from 0 to 1, unless clients of the other family get `redirect` too.
    ///
    /// Resolvers use an answer with scope 0 for the clients of both families (RFC 7871 §7.3.1),
    /// but a look-up speaks only of one.
    #[inline]
    pub(super) fn keep_scope_in_family(&self, redirect: &mut Redirect<'a>) {
        if redirect.scope.subnet_length == 0
            && self.client.subnet().is_some()
            && !self.request.chain.is_recursive
            && !self.is_first_pool_for_all(redirect)
            && !self.other_family_gets(redirect)
        {
            redirect.scope.subnet_length = 1;
        }
    }

    /// Whether nothing but a pool without a footprint has had a say in `redirect`.
    fn is_first_pool_for_all(&self, redirect: &Redirect<'a>) -> bool {
        self.site.gates.is_empty()
            && self.site.metadata.is_none()
            && matches!(self.site.route.first(), Some(Step::Pool(pool))
                if pool.is_everywhere() && std::ptr::eq(pool.name(), redirect.via))
    }

    /// Walks the route for one client of the other family. Its scope says whether it speaks for all.
    #[inline(never)]
    fn other_family_gets(&self, redirect: &Redirect<'a>) -> bool {
        let Protocol::Dns(dns) = self.request.protocol else {
            return true;
        };
        let client = match self.client.address {
            IpAddr::V4(_) => IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 0)),
            IpAddr::V6(_) => IpAddr::V4(Ipv4Addr::new(192, 0, 2, 0)),
        };
        let subnet = Some(IpNet::from(client));
        let request = Request {
            protocol: Protocol::Dns(DnsRequest { subnet, ..dns }),
            ..*self.request
        };
        let context = Context {
            answers: Some(&AllDecline),
            unix_time: self.context.unix_time,
            draw: self.context.draw,
            ..Context::default()
        };
        let mut walk = Walk::new(self.site, &request, &context);
        walk.run(&mut self.site.route.iter())
            .or_else(|refusal| walk.without_a_step(refusal))
            .is_ok_and(|other| other.scope.subnet_length == 0 && other.target == redirect.target)
    }
}

/// Stands in for the downstream CDNs, where none may be asked.
struct AllDecline;

impl Answers for AllDecline {
    fn recall(&self, _question: &Question<'_>) -> Recall<'_> {
        Recall::Declined(Refusal::NotCovered)
    }
}
