//! The steps that hand a viewer to another CDN.

use crate::decide::walk::{Outcome, Walk};
use crate::fci::coverage::{Coverage, Offer};
use crate::fci::needs::Checks;
use crate::fci::outage::Outage;
use crate::model::answer::Destination;
use crate::model::delivery::Delivery;
use crate::model::marks::{Marks, Stamp};
use crate::model::redirect::{Addresses, Target};
use crate::model::refusal::Refusal;
use crate::model::request::Protocol;
use crate::model::target::Location;
use crate::ri::cache::Hit;
use crate::ri::question::{Question, Recall, Recursion};
use crate::route::site::Original;
use crate::route::step::Downstream;
use crate::syntax::name::{ProviderId, Server};
use crate::syntax::uri::Scheme;

impl<'a> Walk<'a, '_> {
    /// Delegates recursively if the CDN can be asked about this client, and else iteratively.
    #[inline]
    pub(super) fn downstream(&mut self, downstream: &'a Downstream) -> Outcome {
        let client = self.client.address;
        let mut recursion = downstream.recursion.as_ref();
        if let Some(outage) = &downstream.outage
            && !self.ignores_outages
        {
            self.check_outage(downstream, outage)?;
            recursion = recursion.filter(|_| !outage.is_ri_down);
        }
        let Some(recursion) = recursion else {
            return self.delegate_iteratively(downstream);
        };
        if let Some(coverage) = &downstream.coverage {
            let mode = match self.request.protocol {
                Protocol::Dns(_) => Offer::DnsRecursive,
                Protocol::Http(_) => Offer::HttpRecursive,
            };
            if !self.holds(coverage.offers(mode, client)) {
                return self.delegate_iteratively(downstream);
            }
            self.require(
                coverage.is_worth_asking(self.request.host, client),
                Refusal::NotCovered,
            )?;
            self.check_delivery(downstream, coverage, None)?;
        }
        self.delegate_recursively(downstream, recursion)
    }

    /// Refuses if the CDN is down for this client. That holds for its answers over the RI too,
    /// cached or not.
    #[cold]
    fn check_outage(&mut self, downstream: &Downstream, outage: &Outage) -> Result<(), Refusal> {
        let host = self.request.host;
        let client = self.client.address;
        let is_target_up = match (&downstream.coverage, self.request.protocol) {
            _ if outage.is_stale => Some(false),
            (None, _) => None,
            (Some(coverage), Protocol::Dns(_)) => {
                let (target, scope) = coverage.dns_target(host, client);
                self.client.narrow(scope);
                target.map(|target| outage.dns_health(target).serves_as_alias())
            }
            (Some(coverage), Protocol::Http(http)) => {
                let (target, scope) = coverage.http_target(host, client);
                self.client.narrow(scope);
                let health = target.map(|target| outage.http_health(target));
                health.map(|health| health.serves_by(client.is_ipv6(), http.scheme))
            }
        };
        self.saw_cdn_down |= outage.is_ri_down || is_target_up == Some(false);
        if is_target_up.unwrap_or(!outage.is_ri_down) {
            Ok(())
        } else {
            Err(Refusal::OutOfCapacity)
        }
    }

    /// Checks that the CDN offers the delivery protocol, meets the host's needs and has capacity.
    /// `scheme` is the one that the viewer will be told to use, if not their own.
    #[inline(always)]
    fn check_delivery(
        &mut self,
        downstream: &'a Downstream,
        coverage: &Coverage,
        scheme: Option<Scheme>,
    ) -> Result<(), Refusal> {
        let client = self.client.address;
        let is_offered = match self.request.protocol {
            Protocol::Http(http) if scheme.unwrap_or(http.scheme) == Scheme::Http => {
                self.holds(coverage.offers(Offer::Http, client))
            }
            Protocol::Http(http) => {
                self.holds(coverage.offers(Offer::Https, client))
                    || self.offers_any(coverage, Delivery::spoken_over_tls(http.version))
            }
            Protocol::Dns(_) => {
                self.holds(coverage.offers(Offer::Http, client))
                    || self.offers_any(coverage, &Delivery::ALL)
            }
        };
        if !is_offered {
            return Err(Refusal::DeliveryProtocol);
        }
        if let Some(checks) = &downstream.checks {
            self.check_needs(checks)?;
        }
        self.require(coverage.has_room(client), Refusal::OutOfCapacity)
    }

    #[inline(never)]
    fn offers_any(&mut self, coverage: &Coverage, protocols: &[Delivery]) -> bool {
        let client = self.client.address;
        protocols
            .iter()
            .any(|&protocol| self.holds(coverage.offers(protocol.into(), client)))
    }

    /// Checks that the CDN supports, for this client, what the host's metadata needs.
    #[inline(never)]
    fn check_needs(&mut self, checks: &'a Checks) -> Result<(), Refusal> {
        let client = self.client.address;
        let host = (self.site.original != Original::Unknown).then_some(self.request.host);
        for check in checks.of(host) {
            if !check
                .any_of
                .iter()
                .any(|it| self.holds(it.contains(client)))
            {
                self.detail.set(&check.subject);
                return Err(check.refusal);
            }
        }
        Ok(())
    }

    /// Tells the trace if the CDN does not cover the client because it has withdrawn a target.
    #[cold]
    pub(super) fn note_withdrawal(&self, downstream: &Downstream) {
        let Some(coverage) = &downstream.coverage else {
            return;
        };
        let host = self.request.host;
        let client = self.client.address;
        let by_dns = matches!(self.request.protocol, Protocol::Dns(_));
        let has_target = if by_dns {
            coverage.dns_target(host, client).0.is_some()
        } else {
            coverage.http_target(host, client).0.is_some()
        };
        if !has_target && coverage.is_withdrawn(by_dns, host, client) {
            self.detail.set("its target is withdrawn");
        }
    }

    /// Redirects to the target that the CDN advertises, with loop marks if it takes them.
    fn delegate_iteratively(&mut self, downstream: &'a Downstream) -> Outcome {
        let host = self.request.host;
        let client = self.client.address;
        let coverage = downstream.coverage.as_ref().ok_or(Refusal::NotCovered)?;
        let via = &downstream.name;
        match &self.request.protocol {
            Protocol::Dns(dns) => {
                let (server, scope) = coverage.dns_target(host, client);
                let server = self.covered(server, scope)?;
                self.require(
                    coverage.offers(Offer::DnsIterative, client),
                    Refusal::RedirectionProtocol,
                )?;
                self.check_delivery(downstream, coverage, None)?;
                match server {
                    // RFC 7975 §4.4.2: an advertised target may be a router, which dns-only forbids.
                    _ if dns.surrogates_only => return Err(Refusal::RedirectionProtocol),
                    Server::Name(_) if dns.at_apex => return Err(Refusal::RedirectionProtocol),
                    Server::Name(alias) => self.accept(Target::Alias(alias.as_str()), via),
                    Server::Address(address) => {
                        self.accept(Target::Addresses(Addresses::from_iter([*address])), via)
                    }
                }
            }
            Protocol::Http(http) => {
                let (to, scope) = coverage.http_target(host, client);
                let to = self.covered(to, scope)?;
                self.require(
                    coverage.offers(Offer::HttpIterative, client),
                    Refusal::RedirectionProtocol,
                )?;
                self.check_delivery(downstream, coverage, to.shape.scheme)?;
                let url = to.location(http.scheme, host, http.target);
                self.accept(Target::Location(url), via);
            }
        }
        let max_hops = self.check_hand_over(downstream)?;
        match &downstream.loop_marks {
            Some(own) => self.add_marks(own, max_hops),
            None => Ok(()),
        }
    }

    /// Gives the redirect the loop marks of the CDN `own`, unless there is no room for them.
    fn add_marks(&mut self, own: &'a ProviderId, max_hops: Option<u32>) -> Outcome {
        let passed = self.request.chain.cdn_path;
        let count = max_hops
            .unwrap_or(Marks::MAX_COUNT)
            .saturating_sub(passed.len() as u32)
            .min(Marks::MAX_COUNT);
        let stamp = Stamp { passed, own, count };
        let target = &self.redirect.target;
        if count == 0 || matches!(target, Target::Alias(alias) if !stamp.fits_before(alias)) {
            return Err(Refusal::TooManyHops);
        }
        self.redirect.marks = Some(stamp);
        Ok(())
    }

    /// Relays the CDN's answer if it is known, and else records the question to ask.
    #[inline(never)]
    fn delegate_recursively(
        &mut self,
        downstream: &'a Downstream,
        recursion: &'a Recursion,
    ) -> Outcome {
        let max_hops = self.check_hand_over(downstream)?;
        let passed_on = self.client.pass_on_subnet(self.request);
        let question = Question {
            to: &downstream.name,
            recursion,
            request: *self.request,
            subnet: passed_on.or(self.client.subnet()),
            is_subnet_foreign: passed_on.is_some(),
            max_hops,
        };
        let recall = match self.context.answers {
            Some(answers) => answers.recall(&question),
            None => Recall::Unknown,
        };
        match recall {
            Recall::Answered(hit) => {
                // The answer cannot depend on bits of the address that the CDN was not told.
                let told_bits = recursion.mask.of(self.client.address);
                self.client.narrow(hit.scope.min(told_bits));
                // A resolver must not reuse for other clients what we may not reuse ourselves.
                if hit.answer.max_age == 0 {
                    self.client.narrow(question.same_question_scope());
                }
                self.relay(hit, &downstream.name)
            }
            Recall::Declined(refusal) => {
                self.client.narrow(question.same_question_scope());
                Err(refusal)
            }
            Recall::Suspended => Err(Refusal::DownstreamFailed),
            Recall::Unknown if !self.may_ask => Err(Refusal::NotCovered),
            Recall::Unknown => {
                self.questions.push(question);
                Err(Refusal::NotCovered)
            }
        }
    }

    /// Turns a downstream CDN's answer into our redirect.
    fn relay(&mut self, hit: Hit<'a>, via: &'a str) -> Outcome {
        let answer = hit.answer;
        match (&answer.destination, self.request.protocol) {
            (&Destination::Addresses { ref addresses, ttl }, Protocol::Dns(dns)) => {
                // The family that was asked for goes first, so that the other cannot crowd it out.
                let wanted = addresses.iter().filter(|it| it.is_ipv6() == dns.wants_ipv6);
                let kept = wanted.chain(addresses).copied().collect();
                self.accept(Target::Addresses(kept), via);
                self.redirect.ttl = ttl.min(self.lifetime);
            }
            (&Destination::Alias { ref alias, ttl }, Protocol::Dns(dns)) if !dns.at_apex => {
                self.accept(Target::Alias(alias.as_str()), via);
                self.redirect.ttl = ttl.min(self.lifetime);
            }
            (Destination::Location { url, status }, Protocol::Http(http)) => {
                self.accept(Target::Location(Location::whole(url)), via);
                self.redirect.status = http.redirect_status(*status);
            }
            (Destination::Nowhere(refusal), _) => return Err(*refusal),
            _ => return Err(Refusal::RedirectionProtocol),
        }
        self.redirect.max_age = self.redirect.max_age.min(hit.max_age);
        self.redirect.answer = Some(answer);
        Ok(())
    }

    /// Checks for a loop and for too many hops (RFC 7975 §4.8), and returns the `max-hops` that
    /// holds from here on.
    #[inline]
    fn check_hand_over(&self, downstream: &Downstream) -> Result<Option<u32>, Refusal> {
        let chain = &self.request.chain;
        let has_been_there = |id: &ProviderId| chain.cdn_path.iter().any(|seen| id.matches(seen));
        if chain.has_returned || downstream.provider_id.as_ref().is_some_and(has_been_there) {
            return Err(Refusal::Loop);
        }
        let received = chain
            .max_hops
            .map(|hops| hops.saturating_sub(chain.counts_receiver.into()));
        match received.into_iter().chain(self.site.max_hops).min() {
            Some(most) if chain.cdn_path.len() >= most as usize => Err(Refusal::TooManyHops),
            most => Ok(most),
        }
    }
}
