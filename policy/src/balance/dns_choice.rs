//! Choosing the surrogates of a DNS answer.

use crate::balance::admission::Admission;
use crate::balance::health::HealthFilter;
use crate::balance::member::Member;
use crate::balance::pool::Pool;
use crate::balance::rendezvous::Slot;
use crate::balance::wheel::{Drawn, Eligibility, PER_FAMILY};
use crate::model::redirect::{Addresses, Target};
use crate::model::refusal::Refusal;

/// What picks the surrogates of a pool's DNS answers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DnsHash {
    /// Each answer is drawn afresh by weight, from [`Context::draw`](crate::Context::draw). Without
    /// that number, the name picks.
    #[default]
    Query,
    /// The client's /24 or /56 draws by weight, and so keeps its answer.
    Client,
    /// Every query for a name gets the same surrogates.
    Name,
}

/// What a pool must know of a query.
#[derive(Clone, Copy)]
pub(crate) struct DnsQuery<'a> {
    pub name: &'a str,
    /// The number that the answer is drawn from. Without one, the name picks.
    pub seed: Option<u64>,
    pub wants_ipv6: bool,
    /// Whether addresses of the other family are wanted too, as they are in an RI answer.
    pub wants_both: bool,
    pub may_alias: bool,
    pub health_filter: HealthFilter,
}

/// A pool's target, and the one member that it names, unless it is a list of addresses.
pub(crate) struct Choice<'a> {
    pub target: Target<'a>,
    pub member: Option<&'a Member>,
}

impl Pool {
    /// What picks the surrogates of an answer. A single surrogate whose addresses all fit into one
    /// answer leaves nothing to draw.
    #[inline]
    pub(crate) fn dns_hash(&self) -> DnsHash {
        match (self.dns_hash, &self.members[..]) {
            (DnsHash::Query, [only]) if only.addresses.len() <= PER_FAMILY => DnsHash::Name,
            (dns_hash, _) => dns_hash,
        }
    }

    /// Whether every drawn answer for one family has all the surrogates that it can have.
    pub(crate) fn fits_one_answer(&self, ipv6: bool) -> bool {
        self.wheels.of_family(ipv6).fits_one_answer()
    }

    /// Builds a DNS answer. It refuses if all addresses of the family that was asked for are down,
    /// and gives those of the other family if the pool has none of that one.
    #[inline]
    pub(crate) fn dns_choice(
        &self,
        query: &DnsQuery<'_>,
        admission: &mut Option<Admission>,
    ) -> Result<Choice<'_>, Refusal> {
        match (query.seed, admission) {
            (Some(seed), admission) => self.draw_by_weight(seed, query, admission),
            (None, None) => self.rank_by_name(query, |_| true),
            (None, Some(admission)) => self.rank_admitting_by_name(query, admission),
        }
    }

    fn draw_by_weight(
        &self,
        seed: u64,
        query: &DnsQuery<'_>,
        admission: &mut Option<Admission>,
    ) -> Result<Choice<'_>, Refusal> {
        let mut eligibility = Eligibility {
            members: &self.members,
            health_filter: query.health_filter,
            may_alias: query.may_alias,
        };
        let mut addresses = Addresses::default();
        let wheel = self.wheels.of_family(query.wants_ipv6);
        match wheel.spin(seed, eligibility, admission) {
            Some(Drawn::Alias(member)) => return Choice::alias(member),
            Some(Drawn::Addresses(drawn)) => addresses.extend(drawn),
            None if self.counts.of_family(query.wants_ipv6) > 0 => {
                return Err(Refusal::OutOfCapacity);
            }
            None => {}
        }
        if query.wants_both || addresses.is_empty() {
            eligibility.may_alias = false;
            let wheel = self.wheels.of_family(!query.wants_ipv6);
            // The family that was asked for settles whether the pool sheds the request.
            let mut admission = *admission;
            if let Some(Drawn::Addresses(drawn)) = wheel.spin(seed, eligibility, &mut admission) {
                addresses.extend(drawn);
            }
        }
        self.choice_of(addresses, query)
    }

    #[inline(never)]
    fn rank_admitting_by_name(
        &self,
        query: &DnsQuery<'_>,
        admission: &mut Admission,
    ) -> Result<Choice<'_>, Refusal> {
        let serves = |member: &&Member| {
            let mut addresses = member.live_addresses(query.wants_ipv6, query.health_filter);
            let health = member.health(query.health_filter);
            addresses.next().is_some()
                || (query.may_alias && member.alias().is_some() && health.serves_as_alias())
        };
        admission.restrict_to(self.members.iter().filter(serves));
        self.rank_by_name(query, |member| admission.admits(member))
            // The member that admits may be a name that does not lead the ranking.
            .or_else(|_| self.rank_by_name(query, |_| true))
    }

    fn rank_by_name(
        &self,
        query: &DnsQuery<'_>,
        admits: impl Fn(&Member) -> bool,
    ) -> Result<Choice<'_>, Refusal> {
        let health_filter = query.health_filter;
        let slot = Slot::of(query.name);
        let may_lead = |member: &Member| member.may_lead_answer(health_filter) && admits(member);
        if query.may_alias
            && self.counts.name_only > 0
            && let Some(first) = self.best(slot, 1, may_lead).first()
            && first.alias().is_some()
        {
            return Choice::alias(first);
        }
        let mut addresses = Addresses::default();
        for is_ipv6 in [false, true] {
            let count = self.counts.of_family(is_ipv6);
            let before = addresses.len();
            let ranked = self.best(slot, count.min(PER_FAMILY), |member| {
                let mut live = member.live_addresses(is_ipv6, health_filter);
                live.next().is_some() && admits(member)
            });
            addresses.extend(
                ranked
                    .into_iter()
                    .flat_map(|member| member.live_addresses(is_ipv6, health_filter))
                    .take(PER_FAMILY),
            );
            if is_ipv6 == query.wants_ipv6 && count > 0 && addresses.len() == before {
                return Err(Refusal::OutOfCapacity);
            }
        }
        self.choice_of(addresses, query)
    }

    #[inline]
    fn choice_of(&self, addresses: Addresses, query: &DnsQuery<'_>) -> Result<Choice<'_>, Refusal> {
        if !addresses.is_empty() {
            Ok(Choice {
                target: Target::Addresses(addresses),
                member: None,
            })
        } else if !query.may_alias && self.counts.name_only == self.members.len() {
            Err(Refusal::RedirectionProtocol)
        } else {
            Err(Refusal::OutOfCapacity)
        }
    }
}

impl<'a> Choice<'a> {
    fn alias(member: &'a Member) -> Result<Self, Refusal> {
        Ok(Self {
            target: Target::Alias(member.alias().ok_or(Refusal::RedirectionProtocol)?),
            member: Some(member),
        })
    }
}
