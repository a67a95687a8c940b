//! Choosing the surrogate for an HTTP request.

use std::ops::Range;

use crate::balance::admission::{Admission, mix};
use crate::balance::health::{HealthFilter, Viewers};
use crate::balance::member::Member;
use crate::balance::pool::Pool;
use crate::balance::rendezvous::{RANKED, Slot};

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

impl Pool {
    /// Chooses one of the best healthy surrogates for the slot. A pool of one does not compute the
    /// slot.
    #[inline]
    pub(crate) fn http_member(
        &self,
        slot: impl FnOnce() -> Slot,
        spread: Spread,
        viewers: Viewers,
        health_filter: HealthFilter,
    ) -> Option<&Member> {
        let serves = |member: &Member| member.health(health_filter).serves_viewers(viewers);
        if let [only] = &self.members[..] {
            return serves(only).then_some(only);
        }
        let best = self.best(slot(), spread.width, serves);
        best.get(spread.draw.checked_rem(best.len())?).copied()
    }

    /// Chooses the surrogate that the request would have without shedding, if that admits it. If
    /// not, it goes on down the slot's ranking.
    pub(crate) fn admitting_http_member(
        &self,
        slot: Slot,
        spread: Spread,
        viewers: Viewers,
        admission: &mut Admission,
    ) -> Option<&Member> {
        let healthy = HealthFilter::Healthy;
        let serves = |member: &Member| member.health(healthy).serves_viewers(viewers);
        let ranked = self.best(slot, RANKED, serves);
        let width = spread.width.min(ranked.len());
        let usual = ranked[spread.draw.checked_rem(width)?];
        if admission.admits(usual) {
            return Some(usual);
        }
        let admitting = self.next_admitting(&ranked, admission, serves).or_else(|| {
            admission.restrict_to(self.members.iter().filter(|it| serves(it)));
            self.next_admitting(&ranked, admission, serves)
        });
        // The control side may have lowered a share between those two readings of it.
        admitting.or(Some(usual))
    }

    /// Finds the first of the [`TIERS`] in which a member admits the request, and draws one that does.
    fn next_admitting<'a>(
        &'a self,
        ranked: &[&'a Member],
        admission: &Admission,
        serves: impl Fn(&Member) -> bool,
    ) -> Option<&'a Member> {
        let draw = |member: &&Member| mix(!admission.key ^ member.candidate.identity());
        for tier in TIERS {
            let members = ranked.get(tier.start..tier.end.min(ranked.len()))?;
            let admitting = members.iter().copied().filter(|it| admission.admits(it));
            if let Some(member) = admitting.max_by_key(draw) {
                return Some(member);
            }
        }
        let scattered = Slot::of_hash(admission.key);
        let rest = self.best(scattered, 1, |it| serves(it) && admission.admits(it));
        rest.first().copied()
    }
}

/// The places of a ranking, in the groups that share what the places above them shed.
///
/// A surrogate begins to shed only when a reading has shown it full. One place at a time, an object
/// that needs twenty surrogates would overrun each in turn, for sixty readings. The groups double, so
/// it gets there in a few rounds, and spreads at most twice as far as it must until it is past them.
const TIERS: [Range<usize>; 4] = [0..1, 1..2, 2..4, 4..RANKED];
