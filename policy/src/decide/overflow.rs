//! Where a request goes that pools have declined for their load or their `min-up`, if no other step
//! takes it.
//!
//! It goes back to one of those pools. Pools that shed draw by how much each still admits, so the
//! control of their load goes on working when all are over their target, and evens the load out.

use crate::balance::admission::{Admission, fraction, mix};
use crate::balance::pool::Pool;
use crate::model::redirect::Redirect;

/// The pools that have declined one request so far.
#[derive(Default)]
pub(super) struct Overflow<'a> {
    shedding: Lottery<'a>,
    /// The pools that shed nothing, but have too little up. Nothing says how full they are, so they
    /// get as much for each surrogate as the pools that shed do.
    below_min_up: Lottery<'a>,
    /// The number that draws between the two kinds. It is set by the last pool that sheds.
    key: u64,
}

/// A draw among pools that are entered one at a time.
#[derive(Default)]
struct Lottery<'a> {
    winner: Option<Redirect<'a>>,
    /// The sum of the pools' odds.
    odds: f32,
    /// The sum of the pools' sizes.
    size: f32,
}

impl<'a> Overflow<'a> {
    /// Enters the `redirect` of a pool that sheds.
    pub fn offer_shed(&mut self, redirect: &Redirect<'a>, pool: &Pool, admission: Admission) {
        self.key = admission.key;
        self.shedding.enter(redirect, pool, admission.pool_share, admission.key);
    }

    /// Enters the `redirect` of a pool that is below its `min-up` and sheds nothing.
    pub fn offer_below_min_up(&mut self, redirect: &Redirect<'a>, pool: &Pool, key: u64) {
        self.below_min_up.enter(redirect, pool, 1.0, key);
    }

    /// Returns the redirect that has won.
    #[inline]
    pub fn take(&mut self) -> Option<Redirect<'a>> {
        let size = self.shedding.size + self.below_min_up.size;
        if self.shedding.winner.is_none() || fraction(!self.key) * size < self.below_min_up.size {
            self.below_min_up.winner.take()
        } else {
            self.shedding.winner.take()
        }
    }
}

impl<'a> Lottery<'a> {
    fn enter(&mut self, redirect: &Redirect<'a>, pool: &Pool, admitted: f32, key: u64) {
        let size = pool.size();
        let odds = admitted * size;
        self.size += size;
        self.odds += odds;
        if self.winner.is_none() || fraction(mix(key) ^ pool.identity) * self.odds < odds {
            self.winner = Some(redirect.clone());
        }
    }
}
