//! Trying one step, and those that it is made of.

use crate::balance::hashing::Hashing;
use crate::balance::health::Heed;
use crate::balance::pool::Pool;
use crate::balance::rendezvous::{Slot, network_hash};
use crate::decide::walk::{Outcome, Walk, more_telling};
use crate::geo::footprint::PrefixLengths;
use crate::model::redirect::{Redirect, Target};
use crate::model::refusal::Refusal;
use crate::model::request::Protocol;
use crate::route::step::{Downstream, Share, Step};

impl<'a> Walk<'a, '_> {
    #[inline]
    pub(super) fn step(&mut self, step: &'a Step) -> Outcome<'a> {
        match step {
            Step::Pool(pool) => self.pool(pool),
            Step::Downstream(downstream) => self.other_cdn(downstream),
            _ => self.compound(step),
        }
    }

    /// The first of `choices` that accepts. One that must ask stops the walk.
    #[inline]
    pub(super) fn in_turn<T>(
        &mut self,
        choices: impl Iterator<Item = T>,
        attempt: impl Fn(&mut Self, T) -> Outcome<'a>,
    ) -> Outcome<'a> {
        let mut refusal = Refusal::NotCovered;
        for choice in choices {
            match attempt(self, choice) {
                Err(reason) if self.questions.is_empty() => refusal = more_telling(refusal, reason),
                outcome => return outcome,
            }
        }
        Err(refusal)
    }

    #[inline(never)]
    fn compound(&mut self, step: &'a Step) -> Outcome<'a> {
        let client = self.client.address;
        let (kind, outcome) = match step {
            Step::Pool(_) | Step::Downstream(_) => return self.step(step),
            Step::Race(all) => {
                let declined = Err(Refusal::NotCovered);
                (
                    "race",
                    all.iter().fold(declined, |so_far, one| {
                        so_far.or_else(|earlier| {
                            self.other_cdn(one)
                                .map_err(|later| more_telling(earlier, later))
                        })
                    }),
                )
            }
            Step::Weighted(shares) => {
                self.client.narrow(if shares.len() > 1 {
                    PrefixLengths::NETWORK.of(client)
                } else {
                    0
                });
                let order = Slot::of_network(client).rank::<_, { Share::MAX }>(
                    shares.iter(),
                    shares.len(),
                    |share| &share.candidate,
                );
                (
                    "weighted",
                    self.in_turn(order.into_iter().map(|share| &share.step), Self::step),
                )
            }
            Step::Coverage(zones, pools) => {
                let found = zones.map.get(client);
                let pool = (found.value as usize)
                    .checked_sub(1)
                    .and_then(|at| pools.get(at)?.as_ref());
                (
                    "coverage",
                    self.covered(pool, found.scope)
                        .and_then(|pool| self.pool(pool)),
                )
            }
            Step::Nearest(places, pools) => {
                let (closest, scope) = places.closest(client);
                let outcome = self
                    .covered(closest.and_then(|at| pools.get(at)), scope)
                    .and_then(|pool| self.pool(pool))
                    .or_else(|first| {
                        let (others, scope) = places.others(client);
                        self.client.narrow(scope);
                        self.in_turn(others.filter_map(|at| pools.get(at)), |walk, pool| {
                            walk.pool(pool)
                        })
                        .map_err(|later| more_telling(first, later))
                    });
                ("nearest", outcome)
            }
        };
        self.trace(kind, "", outcome.as_ref().err().copied());
        outcome
    }

    #[inline]
    fn other_cdn(&mut self, downstream: &'a Downstream) -> Outcome<'a> {
        if self.heed != Heed::All {
            return Err(Refusal::NotCovered);
        }
        let mut outcome = self.downstream(downstream);
        self.conclude("dcdn", &downstream.name, &mut outcome);
        outcome
    }

    fn pool(&mut self, pool: &'a Pool) -> Outcome<'a> {
        let mut outcome = self
            .surrogate(pool)
            .map(|target| self.redirect(target, pool.name()));
        self.saw_outage |= matches!(outcome, Err(Refusal::OutOfCapacity));
        self.conclude(
            if self.heed == Heed::All {
                "pool"
            } else {
                "last resort"
            },
            pool.name(),
            &mut outcome,
        );
        outcome
    }

    #[inline]
    fn surrogate(&mut self, pool: &'a Pool) -> Result<Target<'a>, Refusal> {
        let (host, client, hashing) = (self.request.host, self.client.address, &self.site.hashing);
        self.require(pool.area().locate(client), Refusal::NotCovered)?;
        let http = match &self.request.protocol {
            Protocol::Dns(dns) => {
                return pool.dns_target(host, dns.wants_ipv6, !dns.at_apex, self.heed);
            }
            Protocol::Http(http) => http,
        };
        let mut spread = (1, 0);
        if hashing.spread > 1 {
            self.client.narrow(PrefixLengths::NETWORK.of(client));
            spread = (
                hashing.spread.min(Hashing::MAX_SPREAD).into(),
                (network_hash(client) >> 32) as usize,
            );
        }
        let to = pool
            .http_target(
                || hashing.slot(http.target),
                spread,
                client.is_ipv6(),
                self.heed,
            )
            .ok_or(Refusal::OutOfCapacity)?;
        Ok(Target::Location(to.location(
            http.scheme,
            host,
            http.target,
        )))
    }

    #[inline]
    fn conclude(&self, kind: &'static str, name: &str, outcome: &mut Outcome<'a>) {
        if let Protocol::Http(http) = &self.request.protocol
            && http.https_only
            && let Ok(Redirect {
                target: Target::Location(url),
                ..
            }) = outcome
            && !url.parts()[0]
                .get(..5)
                .is_some_and(|scheme| scheme.eq_ignore_ascii_case("https"))
        {
            *outcome = Err(Refusal::DeliveryProtocol);
        }
        self.trace(kind, name, outcome.as_ref().err().copied());
    }
}
