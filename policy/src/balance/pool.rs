//! Pools of our own surrogates, and the choice among them.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrayvec::ArrayVec;

use crate::balance::health::{Health, Heed};
use crate::balance::rendezvous::{Candidate, RANKED, Ranking, Slot};
use crate::geo::area::Area;
use crate::geo::footprint::Footprint;
use crate::model::redirect::{Addresses, Target};
use crate::model::refusal::Refusal;
use crate::model::target::{HttpTarget, UrlShape};
use crate::syntax::name::{Endpoint, Server};

/// One server of a pool.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Surrogate {
    /// Its name in a `Location`, and its identity in the hash.
    pub host: Endpoint,
    /// What DNS answers with. Without any, the answer is `host`.
    pub addresses: Vec<IpAddr>,
    /// Its share of the paths, relative to the others.
    pub weight: NonZeroU32,
}

/// Surrogates that serve one footprint.
#[derive(Debug)]
pub struct Pool {
    name: Box<str>,
    area: Area,
    members: Vec<Member>,
    ranking: Ranking,
    /// How many members have an IPv4 address, an IPv6 one, and none.
    counts: [usize; 3],
}

#[derive(Debug, Clone)]
struct Member {
    candidate: Candidate,
    http: HttpTarget,
    addresses: Vec<IpAddr>,
    /// Shared with the pools that are picked from this one.
    health: Arc<AtomicU64>,
}

impl Pool {
    /// A pool that serves `area`, with URLs of the given `shape`. All its surrogates are up.
    pub fn new(name: &str, area: Area, surrogates: Vec<Surrogate>, shape: &UrlShape) -> Self {
        let member = |Surrogate {
                          host,
                          mut addresses,
                          weight,
                      }| {
            if let (true, Server::Address(address)) =
                (Vec::is_empty(&addresses), Endpoint::server(&host))
            {
                addresses.push(*address);
            }
            let candidate = Candidate::new(host.authority(), weight);
            Member {
                candidate,
                http: HttpTarget {
                    host,
                    shape: shape.clone(),
                },
                addresses,
                health: Arc::default(),
            }
        };
        Self::of(name, area, surrogates.into_iter().map(member).collect())
    }

    /// A pool for everywhere, of other pools' surrogates, each by its position there. They keep their health.
    pub fn picked<'a>(name: &str, surrogates: impl IntoIterator<Item = (&'a Self, usize)>) -> Self {
        let members = surrogates
            .into_iter()
            .filter_map(|(pool, at)| pool.members.get(at).cloned());
        Self::of(name, Area::new(&Footprint::everywhere()), members.collect())
    }

    /// The name that routes know it by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The health of each surrogate.
    pub fn health(&self) -> impl Iterator<Item = Health> {
        self.members.iter().map(|member| member.health(Heed::All))
    }

    /// Sets that of the surrogate at this position. It holds from the next decision on.
    pub fn set_health(&self, at: usize, health: Health) {
        // A write, even of the same value, would take the line from every reader's cache.
        if let Some(member) = self
            .members
            .get(at)
            .filter(|member| member.health(Heed::All) != health)
        {
            member.health.store(health.0, Ordering::Relaxed);
        }
    }

    /// Whether any surrogate is.
    pub fn is_up(&self) -> bool {
        self.health().any(Health::is_up)
    }

    pub(crate) fn area(&self) -> &Area {
        &self.area
    }

    /// Of the best `spread` surrogates for the slot, the one that `draw` picks.
    #[inline]
    pub(crate) fn http_target(
        &self,
        slot: impl FnOnce() -> Slot,
        (spread, draw): (usize, usize),
        ipv6: bool,
        heed: Heed,
    ) -> Option<&HttpTarget> {
        let serves = |member: &Member| member.health(heed).serves(ipv6);
        if let [only] = &self.members[..] {
            return serves(only).then_some(&only.http);
        }
        let best = self.best(slot(), spread, serves);
        best.get(draw.checked_rem(best.len())?)
            .map(|member| &member.http)
    }

    /// The answer for `name`, with both families. `ipv6` says which of them must not be down.
    pub(crate) fn dns_target(
        &self,
        name: &str,
        ipv6: bool,
        may_alias: bool,
        heed: Heed,
    ) -> Result<Target<'_>, Refusal> {
        let slot = Slot::of(name);
        if may_alias
            && self.counts[2] > 0
            && let Some(first) = self
                .best(slot, 1, |member| member.health(heed).is_up())
                .first()
            && let (true, Server::Name(alias)) =
                (first.addresses.is_empty(), first.http.host.server())
        {
            return Ok(Target::Alias(alias.as_str()));
        }
        let mut addresses = Addresses::default();
        for family in [false, true] {
            let (count, before) = (self.counts[usize::from(family)], addresses.len());
            let ranked = self.best(slot, count.min(PER_FAMILY), |member| {
                member.live(family, heed).next().is_some()
            });
            addresses.extend(
                ranked
                    .into_iter()
                    .flat_map(|member| member.live(family, heed))
                    .take(PER_FAMILY),
            );
            if family == ipv6 && count > 0 && addresses.len() == before {
                return Err(Refusal::OutOfCapacity);
            }
        }
        match addresses.is_empty() {
            false => Ok(Target::Addresses(addresses)),
            true if !may_alias && self.counts[2] == self.members.len() => {
                Err(Refusal::RedirectionProtocol)
            }
            true => Err(Refusal::OutOfCapacity),
        }
    }

    fn of(name: &str, area: Area, members: Vec<Member>) -> Self {
        let count = |has: fn(&[IpAddr]) -> bool| {
            members
                .iter()
                .filter(|member| has(&member.addresses))
                .count()
        };
        let counts = [
            count(|all| all.iter().any(IpAddr::is_ipv4)),
            count(|all| all.iter().any(IpAddr::is_ipv6)),
            count(<[_]>::is_empty),
        ];
        let ranking = Ranking::new(
            &members
                .iter()
                .map(|member| member.candidate)
                .collect::<Vec<_>>(),
        );
        Self {
            name: name.into(),
            area,
            members,
            ranking,
            counts,
        }
    }

    fn best(
        &self,
        slot: Slot,
        wanted: usize,
        is_eligible: impl Fn(&Member) -> bool,
    ) -> ArrayVec<&Member, RANKED> {
        if let [only] = &self.members[..] {
            return ArrayVec::from_iter(is_eligible(only).then_some(only));
        }
        let listed = self
            .ranking
            .of(slot)
            .map(|at| &self.members[at])
            .filter(|member| is_eligible(member));
        let best: ArrayVec<_, RANKED> = listed.take(wanted).collect();
        if best.len() == wanted {
            return best;
        }
        slot.rank(
            self.members.iter().filter(|member| is_eligible(member)),
            wanted,
            |member| &member.candidate,
        )
    }
}

impl Member {
    fn health(&self, heed: Heed) -> Health {
        heed.apply(Health(self.health.load(Ordering::Relaxed)))
    }

    fn live(&self, ipv6: bool, heed: Heed) -> impl Iterator<Item = IpAddr> {
        let health = self.health(heed);
        self.addresses
            .iter()
            .enumerate()
            .filter(move |(at, address)| address.is_ipv6() == ipv6 && health.has_address(*at))
            .map(|(_, address)| *address)
    }
}

/// More addresses than this only make the answer longer: clients try the first few.
const PER_FAMILY: usize = 4;
