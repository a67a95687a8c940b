//! Where a request goes that pools have declined for their load or their `min-up`, if no other step
//! takes it.
//!
//! It goes back to one of those pools. Pools that shed draw by how much each still admits, so the
//! control of their load goes on working when all are over their target, and evens the load out.

use crate::balance::admission::{Admission, fraction, mix};
use crate::balance::pool::Pool;
use crate::decide::walk::{Outcome, Walk};

/// The pools that have declined one request so far.
#[derive(Default)]
pub(super) struct Overflow<'a> {
    shedding: Lottery<'a>,
    /// The pools that shed nothing, but have too little up. Nothing says how full they are, so they
    /// get as much for each surrogate as the pools that shed do.
    below_min_up: Lottery<'a>,
    /// The number that draws between the two kinds. It is set by the last pool that sheds.
    key: u64,
    /// Whether the request is being placed now, so that no pool may decline it for its strain.
    pub is_placing: bool,
}

/// A draw among pools that are entered one at a time.
#[derive(Default)]
struct Lottery<'a> {
    winner: Option<&'a Pool>,
    /// The sum of the pools' odds.
    odds: f32,
    /// The sum of the pools' sizes.
    size: f32,
}

impl<'a> Walk<'a, '_> {
    /// Sends the viewer to `winner`, a pool that has declined for its strain.
    #[inline]
    pub(super) fn place_overflow(&mut self, winner: &'a Pool) -> Outcome {
        self.overflow.is_placing = true;
        let mut outcome = self.pool(winner);
        if outcome.is_err() {
            // The winner had not chosen a surrogate yet, and has none that suits this viewer.
            let route = self.site.route_for(&self.request.protocol);
            outcome = self.route(&mut route.iter());
        }
        self.overflow.is_placing = false;
        outcome
    }
}

impl<'a> Overflow<'a> {
    pub fn enter_shedding(&mut self, pool: &'a Pool, admission: Admission) {
        self.key = admission.key;
        self.shedding
            .enter(pool, admission.pool_share, admission.key);
    }

    /// Enters a pool that is below its `min-up` and sheds nothing.
    pub fn enter_below_min_up(&mut self, pool: &'a Pool, key: u64) {
        self.below_min_up.enter(pool, 1.0, key);
    }

    /// The pool that gets the request back, if any has declined it.
    #[inline]
    pub fn winner(&self) -> Option<&'a Pool> {
        let others = self.below_min_up.size;
        let is_for_others = || fraction(!self.key) * (self.shedding.size + others) < others;
        match (self.shedding.winner, self.below_min_up.winner) {
            (Some(_), Some(other)) if is_for_others() => Some(other),
            (shedding, other) => shedding.or(other),
        }
    }
}

impl<'a> Lottery<'a> {
    fn enter(&mut self, pool: &'a Pool, admitted: f32, key: u64) {
        let size = pool.size();
        let odds = admitted * size;
        self.size += size;
        self.odds += odds;
        if self.winner.is_none() || fraction(mix(key) ^ pool.identity) * self.odds < odds {
            self.winner = Some(pool);
        }
    }
}
