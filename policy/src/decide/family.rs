//! What the two address families mean for a DNS answer.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::decide::context::Context;
use crate::decide::walk::{Outcome, Walk};
use crate::model::redirect::Target;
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
    pub(super) fn require_family(&mut self, dns: &DnsRequest) -> Outcome {
        if let Target::Addresses(addresses) = &self.redirect.target
            && !addresses.iter().any(|it| it.is_ipv6() == dns.wants_ipv6)
            && !(dns.wants_ipv6 && self.site.allows_empty_aaaa)
            && self.site.record_kinds.can_answer(dns.wants_ipv6)
        {
            self.has_family_mattered = true;
            if self.other_family.is_none() {
                self.other_family = Some(self.redirect.clone());
            }
            return Err(Refusal::AddressFamily);
        }
        Ok(())
    }

    /// Keeps an alias out of caches if a query for the other family would not get it.
    ///
    /// A resolver answers queries of every type from a cached CNAME record.
    #[inline]
    pub(super) fn keep_alias_in_family(&mut self) {
        if self.has_family_mattered && matches!(self.redirect.target, Target::Alias(_)) {
            self.redirect.ttl = 0;
        }
    }

    /// Narrows a client subnet's scope from 0 to 1, unless clients of the other family get the redirect too.
    ///
    /// Resolvers use an answer with scope 0 for the clients of both families (RFC 7871 §7.3.1),
    /// but a look-up speaks only of one.
    #[inline]
    pub(super) fn keep_scope_in_family(&mut self) {
        if self.redirect.scope.subnet_length == 0
            && self.client.subnet().is_some()
            && !self.request.chain.is_recursive
            && !self.is_first_pool_for_all()
            && !self.other_family_gets()
        {
            self.redirect.scope.subnet_length = 1;
        }
    }

    /// Whether nothing but a pool without a footprint has had a say in the redirect.
    fn is_first_pool_for_all(&self) -> bool {
        self.site.gates.is_empty()
            && self.site.metadata.is_none()
            && matches!(self.site.route.first(), Some(Step::Pool(pool))
                if pool.is_everywhere() && std::ptr::eq(pool.name(), self.redirect.via))
    }

    /// Walks the route for one client of the other family. Its scope says whether it speaks for all.
    #[inline(never)]
    fn other_family_gets(&self) -> bool {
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
        let outcome = walk
            .run(&mut self.site.route.iter())
            .or_else(|refusal| walk.without_a_step(refusal));
        outcome.is_ok()
            && walk.redirect.scope.subnet_length == 0
            && walk.redirect.target == self.redirect.target
    }
}

/// Stands in for the downstream CDNs, where none may be asked.
struct AllDecline;

impl Answers for AllDecline {
    fn recall(&self, _question: &Question<'_>) -> Recall<'_> {
        Recall::Declined(Refusal::NotCovered)
    }
}
