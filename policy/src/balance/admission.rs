//! Which requests a pool that sheds load still takes, and at which of its surrogates.
//!
//! Each surrogate admits a share of its requests. The highest of those shares is the pool's: the
//! pool gives the rest to the next step. A surrogate with a lower share passes the difference on to
//! the pool's other surrogates. So a request leaves the pool only when every surrogate sheds.

use crate::balance::member::Member;

/// One request's draws at one pool.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Admission {
    /// The number that all draws are made from. Requests with one key fare alike.
    pub key: u64,
    /// The share of its requests that the pool takes.
    pub pool_share: f32,
}

impl Admission {
    /// Whether the pool keeps the request. `pool` is its identity in the hash.
    pub fn stays_in(&self, pool: u64) -> bool {
        fraction(self.key ^ pool) < self.pool_share
    }

    /// Whether `member` admits the request, if the pool keeps it.
    ///
    /// Each member draws for itself. With one draw for all, what one member sheds would be shed by
    /// the next too, and the first member that does not shed would get all of a hot object.
    #[inline]
    pub fn admits(&self, member: &Member) -> bool {
        let admitted = member.admitted();
        admitted >= self.pool_share
            || fraction(self.key ^ member.candidate.identity()) * self.pool_share < admitted
    }

    /// Lowers the pool's share to the highest of `serving`, the members that can serve the request.
    /// At least one of them admits the request then.
    pub fn restrict_to<'a>(&mut self, serving: impl Iterator<Item = &'a Member>) {
        self.pool_share = serving.map(Member::admitted).fold(0.0, f32::max);
    }
}

/// Maps each number to one that looks unrelated to those of its neighbours. This is the finaliser of SplitMix64.
#[inline]
pub(crate) fn mix(number: u64) -> u64 {
    let mut mixed = number.wrapping_add(0x9e37_79b9_7f4a_7c15);
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

/// Draws a number from 0 up to 1, and never 1 itself.
#[inline]
pub(crate) fn fraction(key: u64) -> f32 {
    (mix(key) >> 40) as i32 as f32 / (1 << 24) as f32
}
