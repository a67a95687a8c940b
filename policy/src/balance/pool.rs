//! Pools of our own surrogates, and what the control side sets in them.

use std::net::IpAddr;
use std::sync::Arc;

use arrayvec::ArrayVec;

use crate::balance::condition::{Condition, Strain, WeightUp};
use crate::balance::dns_choice::DnsHash;
use crate::balance::health::{Health, HealthFilter, Viewers};
use crate::balance::member::{Member, Surrogate};
use crate::balance::rendezvous::{RANKED, Ranking, Slot, identity};
use crate::balance::wheel::Wheels;
use crate::geo::area::Area;
use crate::geo::footprint::Footprint;
use crate::model::records::RecordKinds;
use crate::model::target::UrlShape;
use crate::syntax::uri::Scheme;

/// Surrogates that serve one footprint.
#[derive(Debug)]
pub struct Pool {
    name: Box<str>,
    /// The pool's identity in the hash.
    pub(crate) identity: u64,
    area: Area,
    /// Whether `area` is the whole of both address families.
    is_everywhere: bool,
    pub(super) members: Vec<Member>,
    ranking: Ranking,
    pub(super) wheels: Wheels,
    pub(super) counts: MemberCounts,
    pub(super) dns_hash: DnsHash,
    min_up: f64,
    /// The condition of a pool that is picked from others is not kept, but worked out from its members.
    condition: Option<Arc<Condition>>,
    /// The conditions of the pools that this one is picked from.
    picked_from: Vec<Arc<Condition>>,
}

/// How many members of a pool have an address of each family, and how many have none.
#[derive(Debug)]
pub(super) struct MemberCounts {
    pub ipv4: usize,
    pub ipv6: usize,
    pub name_only: usize,
}

impl Pool {
    /// A pool that serves `area`, with URLs of the given `shape`. All its surrogates are up.
    pub fn new(name: &str, area: Area, surrogates: Vec<Surrogate>, shape: &UrlShape) -> Self {
        let weight = surrogates.iter().map(|it| u64::from(it.weight.get())).sum();
        let condition = Arc::new(Condition::new(surrogates.len(), weight));
        let members = surrogates
            .into_iter()
            .map(|surrogate| Member::new(surrogate, shape, condition.clone()))
            .collect();
        Self {
            condition: Some(condition),
            ..Self::from_members(name, area, members)
        }
    }

    /// Builds a pool for all clients out of other pools' surrogates, each given by its position
    /// there. A surrogate has one health and admits one share in both pools.
    ///
    /// The new pool has the first one's [`DnsHash`], and the highest `min-up` of them all.
    pub fn picked<'a>(name: &str, surrogates: impl IntoIterator<Item = (&'a Self, usize)>) -> Self {
        let mut members = Vec::new();
        let mut picked_from = Vec::<Arc<Condition>>::new();
        let mut dns_hash = None;
        let mut min_up = 0.0;
        for (pool, at) in surrogates {
            members.extend(pool.members.get(at).cloned());
            dns_hash.get_or_insert(pool.dns_hash);
            min_up = pool.min_up.max(min_up);
            for condition in pool.condition.iter().chain(&pool.picked_from) {
                if !picked_from.iter().any(|it| Arc::ptr_eq(it, condition)) {
                    picked_from.push(condition.clone());
                }
            }
        }
        Self {
            picked_from,
            min_up,
            dns_hash: dns_hash.unwrap_or_default(),
            ..Self::from_members(name, Area::new(&Footprint::everywhere()), members)
        }
    }

    /// Gives the surrogates their names, in order. Without one, a surrogate is called by its host.
    pub fn with_names<'a>(mut self, names: impl IntoIterator<Item = &'a str>) -> Self {
        for (member, name) in self.members.iter_mut().zip(names) {
            member.name = name.into();
        }
        self
    }

    /// Sets what picks the surrogates of a DNS answer.
    pub fn with_dns_hash(self, dns_hash: DnsHash) -> Self {
        Self { dns_hash, ..self }
    }

    /// Makes the pool decline while less than `share` of its weight is up.
    pub fn with_min_up(self, share: f64) -> Self {
        if let Some(condition) = &self.condition {
            condition.set_min_up(share);
        }
        Self {
            min_up: share,
            ..self
        }
    }

    /// The name that routes know the pool by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The health of each surrogate.
    pub fn health(&self) -> impl Iterator<Item = Health> {
        self.members
            .iter()
            .map(|member| member.health(HealthFilter::Healthy))
    }

    /// Sets the health of the surrogate at position `at`, from the next decision on.
    pub fn set_health(&self, at: usize, health: Health) {
        if let Some(member) = self.members.get(at) {
            member.set_health(health);
        }
    }

    /// The share of its requests that each surrogate admits, from 0 to 1. It sheds the rest.
    pub fn admitted(&self) -> impl Iterator<Item = f64> {
        self.members.iter().map(|member| member.admitted().into())
    }

    /// Sets the share of its requests that each surrogate admits, from the next decision on. Those
    /// without a share admit all. It has no effect on a [`picked`](Self::picked) pool.
    pub fn set_admitted(&self, shares: &[f64]) {
        let Some(condition) = &self.condition else {
            return;
        };
        for (at, member) in self.members.iter().enumerate() {
            member.set_admitted(shares.get(at).copied().unwrap_or(1.0));
        }
        condition.set_share(self.share_while_shedding());
    }

    /// Whether any surrogate is up, and as many as [`with_min_up`](Self::with_min_up) asks.
    pub fn is_up(&self) -> bool {
        let strain = self.strain();
        let is_enough = |ipv6| !strain.is_below_min_up(Viewers::new(ipv6, Scheme::Http));
        (is_enough(false) || is_enough(true)) && self.health().any(Health::is_up)
    }

    /// The kinds of DNS record that the pool's surrogates give.
    pub fn record_kinds(&self) -> RecordKinds {
        RecordKinds {
            ipv4: self.counts.ipv4 > 0,
            ipv6: self.counts.ipv6 > 0,
            alias: self.counts.name_only > 0,
        }
    }

    pub(crate) fn includes_redirecting_host(&self) -> bool {
        self.members
            .iter()
            .any(|member| member.http.shape.include_redirecting_host)
    }

    pub(crate) fn is_everywhere(&self) -> bool {
        self.is_everywhere
    }

    pub(crate) fn area(&self) -> &Area {
        &self.area
    }

    #[inline]
    pub(crate) fn strain(&self) -> Strain {
        match &self.condition {
            Some(condition) => condition.strain(),
            None => self.strain_of_picked(),
        }
    }

    /// How much of the pool is up, in members of its mean weight.
    pub(crate) fn size(&self) -> f32 {
        match &self.condition {
            Some(condition) => condition.size(),
            None => self.health().filter(|it| it.is_up()).count() as f32,
        }
    }

    /// Returns up to `wanted` eligible members, in the slot's order.
    pub(super) fn best(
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

    #[inline(never)]
    fn strain_of_picked(&self) -> Strain {
        let sheds = |pool: &Arc<Condition>| pool.strain().share().is_some();
        let may_shed = self.picked_from.iter().any(sheds);
        let share = may_shed.then(|| self.share_while_shedding()).flatten();
        if share.is_none() && self.min_up == 0.0 {
            return Strain::default();
        }
        let mut weight = 0;
        let mut weight_up = WeightUp::default();
        for (member, health) in self.members.iter().zip(self.health()) {
            let own = u64::from(member.weight.get());
            weight += own;
            for (up, viewers) in weight_up.iter_mut().zip(Viewers::ALL) {
                *up += own * u64::from(health.serves_viewers(viewers));
            }
        }
        Strain::new(share, weight_up, weight, self.min_up)
    }

    /// Returns the highest share that a member admits, unless all admit everything.
    fn share_while_shedding(&self) -> Option<f32> {
        let shares = || self.members.iter().map(Member::admitted);
        let sheds = shares().any(|share| share < 1.0);
        sheds.then(|| shares().fold(0.0, f32::max))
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
        Self {
            name: name.into(),
            identity: !identity(name),
            is_everywhere: area == Area::new(&Footprint::everywhere()),
            area,
            ranking: Ranking::new(&candidates),
            wheels: Wheels::new(&members),
            members,
            counts,
            dns_hash: DnsHash::default(),
            min_up: 0.0,
            condition: None,
            picked_from: Vec::new(),
        }
    }
}

impl MemberCounts {
    pub fn of_family(&self, ipv6: bool) -> usize {
        if ipv6 { self.ipv6 } else { self.ipv4 }
    }
}
