//! Trying one step, and those that it is made of.

use std::sync::Arc;

use crate::balance::health::HealthFilter;
use crate::balance::pool::Pool;
use crate::balance::rendezvous::Slot;
use crate::decide::walk::{Outcome, Walk, more_specific};
use crate::geo::coverage_zones::CoverageZones;
use crate::geo::footprint::PrefixLengths;
use crate::geo::nearest::Places;
use crate::model::redirect::Target;
use crate::model::refusal::Refusal;
use crate::model::request::Protocol;
use crate::route::step::{Downstream, Share, Step};

impl<'a> Walk<'a, '_> {
    #[inline]
    pub(super) fn step(&mut self, step: &'a Step) -> Outcome {
        match step {
            Step::Pool(pool) => self.pool(pool),
            Step::Downstream(downstream) => self.other_cdn(downstream),
            _ => self.compound_step(step),
        }
    }

    /// Tries `choices` until one accepts. A choice that must ask a CDN
    /// stops the walk.
    #[inline]
    pub(super) fn first_accepting<T>(
        &mut self,
        choices: impl Iterator<Item = T>,
        attempt: impl Fn(&mut Self, T) -> Outcome,
    ) -> Outcome {
        let mut refusal = Refusal::NotCovered;
        for choice in choices {
            match attempt(self, choice) {
                Err(reason) if self.questions.is_empty() => {
                    refusal = more_specific(refusal, reason)
                }
                outcome => return outcome,
            }
        }
        Err(refusal)
    }

    #[inline(never)]
    fn compound_step(&mut self, step: &'a Step) -> Outcome {
        let (kind, outcome) = match step {
            Step::Pool(_) | Step::Downstream(_) => return self.step(step),
            Step::Race(downstreams) => ("race", self.race(downstreams)),
            Step::Weighted(shares) => ("weighted", self.weighted(shares)),
            Step::Coverage(zones, pools) => ("coverage", self.coverage_zone(zones, pools)),
            Step::Nearest(places, pools) => ("nearest", self.nearest(places, pools)),
            Step::Fastest(ranking, steps) => return self.fastest(ranking, steps),
        };
        self.trace(kind, "", outcome.err());
        outcome
    }

    /// Tries each CDN. A question does not stop the walk here, so that all are asked at once.
    fn race(&mut self, downstreams: &'a [Arc<Downstream>]) -> Outcome {
        let mut refusal = Refusal::NotCovered;
        for downstream in downstreams {
            match self.other_cdn(downstream) {
                Err(reason) => refusal = more_specific(refusal, reason),
                accepted => return accepted,
            }
        }
        Err(refusal)
    }

    /// Tries the shares in the order that the client's network draws by weight.
    fn weighted(&mut self, shares: &'a [Share]) -> Outcome {
        let client = self.client.address;
        if shares.len() > 1 {
            self.client.narrow(PrefixLengths::NETWORK.of(client));
        }
        let slot = Slot::of_network(client);
        let order =
            slot.rank::<_, { Share::MAX }>(shares.iter(), shares.len(), |share| &share.candidate);
        self.first_accepting(order.into_iter().map(|share| &share.step), Self::step)
    }

    /// Tries the pool of the client's coverage zone.
    fn coverage_zone(&mut self, zones: &CoverageZones, pools: &'a [Option<Arc<Pool>>]) -> Outcome {
        let zone = zones.map.get(self.client.address);
        let pool = zone.index().and_then(|at| pools.get(at)?.as_ref());
        let pool = self.covered(pool, zone.scope)?;
        self.pool(pool)
    }

    /// Tries the pools by distance. The order of the others has a narrower scope than the closest
    /// pool has, so it is looked up only if that pool declines.
    fn nearest(&mut self, places: &Places, pools: &'a [Arc<Pool>]) -> Outcome {
        let client = self.client.address;
        let closest = places.closest(client);
        let pool = closest.index().and_then(|at| pools.get(at));
        let first_refusal = match self
            .covered(pool, closest.scope)
            .and_then(|pool| self.pool(pool))
        {
            Err(refusal) => refusal,
            accepted => return accepted,
        };
        let (others, scope) = places.others(client);
        self.client.narrow(scope);
        let others = others.filter_map(|at| pools.get(at));
        self.first_accepting(others, |walk, pool| walk.pool(pool))
            .map_err(|later| more_specific(first_refusal, later))
    }

    /// Tries a downstream CDN.
    #[inline(always)]
    fn other_cdn(&mut self, downstream: &'a Downstream) -> Outcome {
        let mut kind = "dcdn";
        if self.overflow.is_placing {
            return Err(Refusal::NotCovered);
        }
        if self.health_filter != HealthFilter::Healthy {
            // A CDN with no outage has declined for a reason that still holds.
            if !self.ignores_outages || downstream.outage.is_none() {
                return Err(Refusal::NotCovered);
            }
            kind = "last resort";
        }
        let outcome = self.downstream(downstream);
        if self.context.trace.is_some() && matches!(outcome, Err(Refusal::NotCovered)) {
            self.note_withdrawal(downstream);
        }
        let outcome = outcome.and_then(|()| self.require_usable());
        self.trace(kind, &downstream.name, outcome.err());
        outcome
    }

    /// Refuses a target that is of no use to the request.
    #[inline(always)]
    pub(super) fn require_usable(&mut self) -> Outcome {
        match (&self.request.protocol, &self.redirect.target) {
            (Protocol::Dns(dns), _) => self.require_family(dns),
            (Protocol::Http(http), Target::Location(url)) if http.https_only && !url.is_https() => {
                Err(Refusal::DeliveryProtocol)
            }
            (Protocol::Http(_), _) => Ok(()),
        }
    }
}
