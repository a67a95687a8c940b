//! Pools of our own surrogates, and the choice among them.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrayvec::ArrayVec;

use crate::balance::health::{Health, HealthFilter};
use crate::balance::rendezvous::{Candidate, RANKED, Ranking, Slot};
use crate::geo::area::Area;
use crate::geo::footprint::Footprint;
use crate::model::records::RecordKinds;
use crate::model::redirect::{Addresses, Target};
use crate::model::refusal::Refusal;
use crate::model::target::{HttpTarget, UrlShape};
use crate::syntax::name::{Endpoint, Server};
use crate::syntax::uri::Scheme;

/// One server of a pool.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Surrogate {
    /// The surrogate's name in a `Location`, and its identity in the hash.
    pub host: Endpoint,
    /// The addresses in a DNS answer. Without any, the answer is `host`.
    pub addresses: Vec<IpAddr>,
    /// The surrogate's share of the paths, relative to the others.
    pub weight: NonZeroU32,
}

/// Surrogates that serve one footprint.
#[derive(Debug)]
pub struct Pool {
    name: Box<str>,
    area: Area,
    /// Whether `area` is the whole of both address families.
    is_everywhere: bool,
    members: Vec<Member>,
    ranking: Ranking,
    counts: MemberCounts,
}

/// How many members of a pool have an address of each family, and how many have none.
#[derive(Debug)]
struct MemberCounts {
    ipv4: usize,
    ipv6: usize,
    name_only: usize,
}

/// How the requests for one object are shared among its best surrogates.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Spread {
    /// How many surrogates share the object.
    pub width: usize,
    /// The client's number, which picks one of them.
    pub draw: usize,
}

impl Spread {
    /// The best surrogate takes every request.
    pub const NONE: Self = Self { width: 1, draw: 0 };
}

#[derive(Debug, Clone)]
struct Member {
    candidate: Candidate,
    http: HttpTarget,
    addresses: Vec<IpAddr>,
    /// The bits of a [`Health`], shared with the pools that are picked from this one.
    health: Arc<AtomicU64>,
}

impl Pool {
    /// A pool that serves `area`, with URLs of the given `shape`. All its surrogates are up.
    pub fn new(name: &str, area: Area, surrogates: Vec<Surrogate>, shape: &UrlShape) -> Self {
        let members = surrogates
            .into_iter()
            .map(|surrogate| Member::new(surrogate, shape));
        Self::from_members(name, area, members.collect())
    }

    /// Builds a pool for all clients out of other pools' surrogates, each given by its position
    /// there. A surrogate has one health in both pools.
    pub fn picked<'a>(name: &str, surrogates: impl IntoIterator<Item = (&'a Self, usize)>) -> Self {
        let members = surrogates
            .into_iter()
            .filter_map(|(pool, at)| pool.members.get(at).cloned());
        Self::from_members(name, Area::new(&Footprint::everywhere()), members.collect())
    }

    /// The name that routes know the pool by.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn includes_redirecting_host(&self) -> bool {
        self.members
            .iter()
            .any(|member| member.http.shape.include_redirecting_host)
    }

    /// The health of each surrogate.
    pub fn health(&self) -> impl Iterator<Item = Health> {
        self.members
            .iter()
            .map(|member| member.health(HealthFilter::Healthy))
    }

    /// Sets the health of the surrogate at position `at`, from the next decision on.
    pub fn set_health(&self, at: usize, health: Health) {
        // A write, even of the same value, would take the line from every reader's cache.
        if let Some(member) = self
            .members
            .get(at)
            .filter(|member| member.health(HealthFilter::Healthy) != health)
        {
            member.health.store(health.0, Ordering::Relaxed);
        }
    }

    /// Whether any surrogate is up.
    pub fn is_up(&self) -> bool {
        self.health().any(Health::is_up)
    }

    /// The kinds of DNS record that the pool's surrogates give.
    pub fn record_kinds(&self) -> RecordKinds {
        RecordKinds {
            ipv4: self.counts.ipv4 > 0,
            ipv6: self.counts.ipv6 > 0,
            alias: self.counts.name_only > 0,
        }
    }

    pub(crate) fn is_everywhere(&self) -> bool {
        self.is_everywhere
    }

    pub(crate) fn area(&self) -> &Area {
        &self.area
    }

    /// Chooses one of the best healthy surrogates for the slot. A pool of one does not compute the
    /// slot.
    #[inline]
    pub(crate) fn http_target(
        &self,
        slot: impl FnOnce() -> Slot,
        spread: Spread,
        ipv6: bool,
        scheme: Scheme,
        health_filter: HealthFilter,
    ) -> Option<&HttpTarget> {
        let serves = |member: &Member| member.health(health_filter).serves_by(ipv6, scheme);
        if let [only] = &self.members[..] {
            return serves(only).then_some(&only.http);
        }
        let best = self.best(slot(), spread.width, serves);
        best.get(spread.draw.checked_rem(best.len())?)
            .map(|member| &member.http)
    }

    /// Builds the DNS answer for `name`, with addresses of both families. It refuses if all
    /// addresses of the family that was asked for are down.
    pub(crate) fn dns_target(
        &self,
        name: &str,
        wants_ipv6: bool,
        may_alias: bool,
        health_filter: HealthFilter,
    ) -> Result<Target<'_>, Refusal> {
        let slot = Slot::of(name);
        if may_alias
            && self.counts.name_only > 0
            && let Some(first) = self
                .best(slot, 1, |member| member.may_lead_answer(health_filter))
                .first()
            && first.addresses.is_empty()
            && let Server::Name(alias) = first.http.host.server()
        {
            return Ok(Target::Alias(alias.as_str()));
        }
        let mut addresses = Addresses::default();
        for is_ipv6 in [false, true] {
            let count = if is_ipv6 {
                self.counts.ipv6
            } else {
                self.counts.ipv4
            };
            let before = addresses.len();
            let ranked = self.best(slot, count.min(PER_FAMILY), |member| {
                member
                    .live_addresses(is_ipv6, health_filter)
                    .next()
                    .is_some()
            });
            addresses.extend(
                ranked
                    .into_iter()
                    .flat_map(|member| member.live_addresses(is_ipv6, health_filter))
                    .take(PER_FAMILY),
            );
            if is_ipv6 == wants_ipv6 && count > 0 && addresses.len() == before {
                return Err(Refusal::OutOfCapacity);
            }
        }
        if !addresses.is_empty() {
            Ok(Target::Addresses(addresses))
        } else if !may_alias && self.counts.name_only == self.members.len() {
            Err(Refusal::RedirectionProtocol)
        } else {
            Err(Refusal::OutOfCapacity)
        }
    }

    fn from_members(name: &str, area: Area, members: Vec<Member>) -> Self {
        let count = |has: fn(&[IpAddr]) -> bool| {
            members
                .iter()
                .filter(|member| has(&member.addresses))
                .count()
        };
        let counts = MemberCounts {
            ipv4: count(|all| all.iter().any(IpAddr::is_ipv4)),
            ipv6: count(|all| all.iter().any(IpAddr::is_ipv6)),
            name_only: count(<[_]>::is_empty),
        };
        let candidates: Vec<_> = members.iter().map(|member| member.candidate).collect();
        let ranking = Ranking::new(&candidates);
        Self {
            name: name.into(),
            is_everywhere: area == Area::new(&Footprint::everywhere()),
            area,
            members,
            ranking,
            counts,
        }
    }

    /// Returns up to `wanted` eligible members, in the slot's order.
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
    fn new(surrogate: Surrogate, shape: &UrlShape) -> Self {
        let Surrogate {
            host,
            mut addresses,
            weight,
        } = surrogate;
        if addresses.is_empty()
            && let Server::Address(address) = host.server()
        {
            addresses.push(*address);
        }
        Self {
            candidate: Candidate::new(host.authority(), weight),
            http: HttpTarget {
                host,
                shape: shape.clone(),
            },
            addresses,
            health: Arc::default(),
        }
    }

    fn health(&self, health_filter: HealthFilter) -> Health {
        health_filter.apply(Health(self.health.load(Ordering::Relaxed)))
    }

    /// Whether the member may decide between a CNAME and addresses.
    fn may_lead_answer(&self, health_filter: HealthFilter) -> bool {
        let health = self.health(health_filter);
        health.serves_as_alias() || (health.is_up() && !self.addresses.is_empty())
    }

    fn live_addresses(
        &self,
        ipv6: bool,
        health_filter: HealthFilter,
    ) -> impl Iterator<Item = IpAddr> {
        let health = self.health(health_filter);
        self.addresses
            .iter()
            .enumerate()
            .filter(move |(at, address)| address.is_ipv6() == ipv6 && health.is_address_up(*at))
            .map(|(_, address)| *address)
    }
}

/// The most addresses of one family in an answer. More would only make it longer: clients try the
/// first few.
const PER_FAMILY: usize = 4;
