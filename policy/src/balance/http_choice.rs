//! Choosing the surrogate for an HTTP request.

use crate::balance::admission::Admission;
use crate::balance::health::{HealthFilter, Viewers};
use crate::balance::member::Member;
use crate::balance::pool::Pool;
use crate::balance::rendezvous::Slot;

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
    /// not, it chooses the first in the slot's ranking that does.
    pub(crate) fn admitting_http_member(
        &self,
        slot: Slot,
        spread: Spread,
        viewers: Viewers,
        admission: &mut Admission,
    ) -> Option<&Member> {
        let healthy = HealthFilter::Healthy;
        if spread.width > 1 {
            let usual = self.http_member(|| slot, spread, viewers, healthy)?;
            if admission.admits(usual) {
                return Some(usual);
            }
        }
        let serves = |member: &Member| member.health(healthy).serves_viewers(viewers);
        let first_admitting = |admission: &Admission| {
            let best = self.best(slot, 1, |it| serves(it) && admission.admits(it));
            best.first().copied()
        };
        first_admitting(admission)
            .or_else(|| {
                admission.restrict_to(self.members.iter().filter(|it| serves(it)));
                first_admitting(admission)
            })
            // The control side may have lowered a share between those two readings of it.
            .or_else(|| self.http_member(|| slot, spread, viewers, healthy))
    }
}
