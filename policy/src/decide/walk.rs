//! One request's walk along a route.

use std::cell::Cell;

use crate::balance::health::HealthFilter;
use crate::decide::context::{Context, Trace};
use crate::decide::overflow::Overflow;
use crate::decide::pool_step::ShedKeys;
use crate::geo::prefix_map::Verdict;
use crate::model::client::Client;
use crate::model::redirect::{Addresses, Redirect, Target};
use crate::model::refusal::Refusal;
use crate::model::request::{Protocol, Request};
use crate::model::target::HttpTarget;
use crate::ri::question::Question;
use crate::route::site::{Gate, Original, Site};
use crate::route::step::Step;
use crate::syntax::name::Server;
use crate::syntax::uri::Scheme;

/// Picks the refusal to report: that of the first step that covered the client.
pub(super) fn more_specific(earlier: Refusal, later: Refusal) -> Refusal {
    if earlier == Refusal::NotCovered {
        later
    } else {
        earlier
    }
}

/// The state of one request on its way along a route. Every step that is tried narrows the client's
/// scope, even one that declines.
pub(super) struct Walk<'a, 'r> {
    pub(super) site: &'a Site,
    pub(super) request: &'r Request<'a>,
    pub(super) context: &'r Context<'a>,
    pub(super) client: Client,
    /// The redirect of the step that accepted last. It is large, so the steps write it here and do
    /// not hand it up through their callers.
    pub(super) redirect: Redirect<'a>,
    /// The number of seconds for which the metadata allows the request.
    pub(super) lifetime: u32,
    pub(super) fallback: Option<&'a HttpTarget>,
    /// The RI requests that must be answered before the present step can accept or decline.
    pub(super) questions: Vec<Question<'a>>,
    /// Whether a CDN whose answer is not known may be asked. If not, its step declines.
    pub(super) may_ask: bool,
    /// The detail of the refusal that the trace is shown next.
    pub(super) detail: Cell<&'a str>,
    pub(super) health_filter: HealthFilter,
    /// Whether CDNs that are down are tried too.
    pub(super) ignores_outages: bool,
    /// Whether a CDN has been passed over because it is down.
    pub(super) saw_cdn_down: bool,
    /// Whether a pool has declined because it is down.
    pub(super) saw_pool_down: bool,
    /// Whether a step has declined that would accept a query for the other address family.
    pub(super) has_family_mattered: bool,
    /// The redirect of the first step that declined for lack of the family that was asked for.
    pub(super) other_family: Option<Redirect<'a>>,
    pub(super) overflow: Overflow<'a>,
    /// What decides whether the request is shed, once a pool has needed it.
    pub(super) shed_keys: Option<ShedKeys>,
}

/// The result of trying a step. One that accepts has set [`Walk::redirect`].
pub(super) type Outcome = Result<(), Refusal>;

impl<'a, 'r> Walk<'a, 'r> {
    /// Starts a walk, with the client's scope as wide as the site allows.
    #[inline]
    pub(super) fn new(site: &'a Site, request: &'r Request<'a>, context: &'r Context<'a>) -> Self {
        let mut client = Client::of(request, site);
        client.narrow(site.widest_scope.of(client.address));
        Self {
            site,
            request,
            context,
            client,
            redirect: Redirect::blank(),
            lifetime: u32::MAX,
            fallback: site.fallback.as_ref(),
            questions: Vec::new(),
            may_ask: true,
            detail: Cell::default(),
            health_filter: HealthFilter::Healthy,
            ignores_outages: false,
            saw_cdn_down: false,
            saw_pool_down: false,
            has_family_mattered: false,
            other_family: None,
            overflow: Overflow::default(),
            shed_keys: None,
        }
    }

    /// Checks access, and then tries `steps`.
    #[inline]
    pub(super) fn run(&mut self, steps: &mut std::slice::Iter<'a, Step>) -> Outcome {
        if let Err(refusal) = self.check_access() {
            self.trace("access", "", Some(refusal));
            return Err(refusal);
        }
        self.route(steps)
    }

    /// Finds a redirect for a client that no step has accepted, unless a CDN must be asked first.
    #[inline(never)]
    pub(super) fn without_a_step(&mut self, refusal: Refusal) -> Outcome {
        if !self.questions.is_empty() {
            return Err(refusal);
        }
        if self.other_family.is_none()
            && let Some(target) = self.fallback_target(refusal)
        {
            self.accept(target, "fallback");
            return Ok(());
        }
        // An upstream CDN that asks over the RI may know a better place than a strained pool.
        if !self.request.chain.is_recursive
            && let Some(winner) = self.overflow.winner()
        {
            let outcome = self.place_overflow(winner);
            if outcome.is_ok() {
                return outcome;
            }
        }
        // With an empty answer, an IPv6 viewer can still reach a live server by IPv4. Many viewers
        // have no IPv6, so an empty answer for IPv4 would leave them with nothing.
        let wants_ipv6 = matches!(self.request.protocol, Protocol::Dns(dns) if dns.wants_ipv6);
        let has_live_ipv4 = wants_ipv6 && self.other_family.is_some();
        if !has_live_ipv4 && self.try_last_resort() {
            return Ok(());
        }
        if !self.questions.is_empty() {
            return Err(refusal);
        }
        self.redirect = self.other_family.take().ok_or(refusal)?;
        self.redirect.scope = self.client.scope();
        Ok(())
    }

    /// Checks the site's gates and the upstream CDN's metadata: may the viewer be served at all?
    #[inline]
    fn check_access(&mut self) -> Result<(), Refusal> {
        let client = self.client.address;
        for gate in &self.site.gates {
            let is_let_in = match gate {
                Gate::Allow(areas) => areas.iter().any(|area| self.holds(area.contains(client))),
                Gate::Deny(area) => !self.holds(area.contains(client)),
            };
            if !is_let_in {
                return Err(Refusal::Denied);
            }
        }
        if self.site.is_acquisition && self.request.chain.is_circling {
            return Err(Refusal::Loop);
        }
        if let Some(index) = &self.site.metadata {
            let host = (self.site.original != Original::Unknown).then_some(self.request.host);
            let admission = index.admit(
                host,
                &self.request.protocol,
                &mut self.client,
                self.context.unix_time,
            );
            if host.is_some() || !self.site.has_hosts_without_metadata {
                self.fallback = admission.fallback.or(self.fallback);
            }
            self.detail.set(admission.unenforceable);
            self.lifetime = admission.lifetime?;
        }
        match self.request.protocol {
            Protocol::Http(http) if !self.site.delivers[http.scheme as usize] => {
                Err(Refusal::DeliveryProtocol)
            }
            _ => Ok(()),
        }
    }

    /// Tries `steps` in order, and leaves the iterator after the one that accepts.
    #[inline]
    pub(super) fn route(&mut self, steps: &mut std::slice::Iter<'a, Step>) -> Outcome {
        let chain = &self.request.chain;
        let refusal = match chain.max_hops {
            _ if chain.has_returned => Refusal::Loop,
            Some(most) if !chain.is_recursive && chain.cdn_path.len() >= most as usize => {
                Refusal::TooManyHops
            }
            _ => Refusal::NotCovered,
        };
        self.first_accepting(steps, Self::step)
            .map_err(|reason| more_specific(refusal, reason))
    }

    /// Gives `take` up to `room` more redirects from `steps`, without asking any CDN.
    pub(super) fn alternatives(
        &mut self,
        steps: &'a [Step],
        mut room: usize,
        take: &mut dyn FnMut(&Redirect<'a>),
    ) {
        self.may_ask = false;
        let last_foreign = steps.iter().rposition(|step| !step.is_ours());
        let (others, ours) = steps.split_at(last_foreign.map_or(0, |at| at + 1));
        let mut ours = ours.iter();
        // Our own pools are tried first, to keep a place for them, but are listed in route order.
        let first_of_ours = self.route(&mut ours).is_ok().then(|| self.redirect.clone());
        room -= usize::from(first_of_ours.is_some());
        room -= self.list_accepting(others, room, take);
        if let Some(redirect) = &first_of_ours {
            take(redirect);
        }
        self.list_accepting(ours.as_slice(), room, take);
    }

    /// Gives `take` the redirects of up to `room` of `steps`, and returns how many it gave.
    fn list_accepting(
        &mut self,
        steps: &'a [Step],
        room: usize,
        take: &mut dyn FnMut(&Redirect<'a>),
    ) -> usize {
        let mut listed = 0;
        for step in steps {
            if listed == room {
                break;
            }
            if self.step(step).is_ok() {
                take(&self.redirect);
                listed += 1;
            }
        }
        listed
    }

    /// Returns the fallback target (RFC 8804 §3). An upstream CDN that asks over the RI still
    /// has the viewer, so it gets the refusal instead.
    fn fallback_target(&self, refusal: Refusal) -> Option<Target<'a>> {
        let to = self.fallback?;
        // The upstream CDN can serve what only we cannot enforce.
        let is_forbidden = refusal.is_denial() && refusal != Refusal::Unenforceable;
        if is_forbidden || self.request.chain.is_recursive {
            return None;
        }
        let target = match (self.request.protocol, to.host.server()) {
            // The viewer would only be sent here again.
            (_, Server::Name(name)) if name.as_str() == self.request.host => return None,
            (Protocol::Http(http), _)
                if http.https_only && to.shape.scheme == Some(Scheme::Http) =>
            {
                return None;
            }
            (Protocol::Http(http), _) => {
                Target::Location(to.location(http.scheme, "", http.target))
            }
            (Protocol::Dns(dns), Server::Name(_)) if dns.at_apex => return None,
            (Protocol::Dns(_), Server::Name(name)) => Target::Alias(name.as_str()),
            (Protocol::Dns(_), Server::Address(address)) => {
                Target::Addresses(Addresses::from_iter([*address]))
            }
        };
        self.trace("fallback", to.host.authority(), None);
        Some(target)
    }

    /// Tries the route again with surrogates that are down, then with CDNs that are, and then with
    /// drained surrogates, so that a broken probe cannot stop a service. Returns whether a step has accepted.
    fn try_last_resort(&mut self) -> bool {
        let route = self.site.route_for(&self.request.protocol);
        if !self.site.has_last_resort {
            return false;
        }
        let passes = [
            (self.saw_pool_down, HealthFilter::NotDrained, false),
            (self.saw_cdn_down, HealthFilter::NotDrained, true),
            (self.saw_pool_down, HealthFilter::Any, false),
        ];
        for (is_needed, filter, ignores_outages) in passes {
            if !is_needed || !self.questions.is_empty() {
                continue;
            }
            self.health_filter = filter;
            self.ignores_outages = ignores_outages;
            if self.route(&mut route.iter()).is_ok() {
                self.redirect.is_last_resort = true;
                return true;
            }
        }
        false
    }

    #[inline]
    pub(super) fn trace(&self, kind: &'static str, name: &str, refusal: Option<Refusal>) {
        if let Some(trace) = self.context.trace {
            trace(self.trace_of(kind, name, refusal));
        }
    }

    pub(super) fn trace_of<'t>(
        &'t self,
        kind: &'static str,
        name: &'t str,
        refusal: Option<Refusal>,
    ) -> Trace<'t> {
        Trace {
            kind,
            name,
            refusal,
            detail: self.detail.take(),
            scope: self.client.scope(),
            passed_over: &[],
            is_drawn: false,
        }
    }

    /// Redirects to `target` with the site's TTL and status, and the scope so far.
    #[inline(always)] // Only the bytes of the caller's kind of target are then written.
    pub(super) fn accept(&mut self, target: Target<'a>, via: &'a str) {
        let status = match &self.request.protocol {
            Protocol::Dns(_) => 0,
            Protocol::Http(http) => http.redirect_status(self.site.status),
        };
        let ttl = self.site.ttl.min(self.lifetime);
        self.redirect = Redirect {
            target,
            scope: self.client.scope(),
            ttl,
            max_age: ttl,
            status,
            via,
            surrogate: None,
            is_last_resort: false,
            marks: None,
            answer: None,
        };
    }

    /// Narrows the client's scope to that of `verdict`, and returns its answer.
    #[inline]
    pub(super) fn holds(&mut self, verdict: Verdict) -> bool {
        self.client.narrow(verdict.scope);
        verdict.holds
    }

    /// Narrows the client's scope, and refuses with `otherwise` unless `verdict` holds.
    #[inline]
    pub(super) fn require(&mut self, verdict: Verdict, otherwise: Refusal) -> Result<(), Refusal> {
        if self.holds(verdict) {
            Ok(())
        } else {
            Err(otherwise)
        }
    }

    /// Narrows the client's scope, and refuses as not covered if the look-up found nothing.
    #[inline]
    pub(super) fn covered<T>(&mut self, found: Option<T>, scope: u8) -> Result<T, Refusal> {
        self.client.narrow(scope);
        found.ok_or(Refusal::NotCovered)
    }
}
