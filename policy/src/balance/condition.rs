//! The condition of a pool as a whole: whether it sheds load, and whether enough of it is up.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use crate::balance::health::{Health, Viewers};

/// A pool's condition. Requests read it without a lock.
#[derive(Debug)]
pub(crate) struct Condition {
    /// The bits of a [`Strain`].
    strain: AtomicU64,
    /// The bits of the `f32` that [`size`](Self::size) returns.
    size: AtomicU32,
    /// What the two words are worked out from. Only writers lock it.
    totals: Mutex<Totals>,
}

/// What keeps a pool from taking all its requests. A pool that takes them all has the default.
// One bit for each kind of viewer that too little is up for, one for shedding, and in the upper half
// the `f32` share that the pool takes while it sheds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Strain(u64);

/// The weight that is up for each of [`Viewers::ALL`].
pub(crate) type WeightUp = [u64; Viewers::ALL.len()];

#[derive(Debug)]
struct Totals {
    members: usize,
    weight: u64,
    weight_up: WeightUp,
    min_up: f64,
    /// The share that the pool takes, if any member sheds.
    share: Option<f32>,
}

impl Condition {
    /// The condition of a pool whose members are all up and have `weight` together.
    pub fn new(members: usize, weight: u64) -> Self {
        Self {
            strain: AtomicU64::default(),
            size: (members as f32).to_bits().into(),
            totals: Mutex::new(Totals {
                members,
                weight,
                weight_up: [weight; _],
                min_up: 0.0,
                share: None,
            }),
        }
    }

    #[inline]
    pub fn strain(&self) -> Strain {
        Strain(self.strain.load(Ordering::Relaxed))
    }

    /// How much of the pool is up, in members of its mean weight. Weights themselves cannot be
    /// compared between pools.
    pub fn size(&self) -> f32 {
        f32::from_bits(self.size.load(Ordering::Relaxed))
    }

    pub fn set_min_up(&self, share: f64) {
        self.update(|totals| totals.min_up = share);
    }

    /// Sets the share that the pool takes. It is `None` while no member sheds.
    pub fn set_share(&self, share: Option<f32>) {
        self.update(|totals| totals.share = share);
    }

    /// Stores a member's new `health` in its `word`, and counts its `weight` as up or down.
    pub fn set_health(&self, word: &AtomicU64, weight: u64, health: Health) {
        self.update(|totals| {
            let earlier = Health(word.swap(health.0, Ordering::Relaxed));
            for (up, viewers) in totals.weight_up.iter_mut().zip(Viewers::ALL) {
                *up += weight * u64::from(health.serves_viewers(viewers));
                *up -= weight * u64::from(earlier.serves_viewers(viewers));
            }
        });
    }

    fn update(&self, change: impl FnOnce(&mut Totals)) {
        let mut totals = self.totals.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut totals);
        let strain = Strain::new(totals.share, totals.weight_up, totals.weight, totals.min_up);
        let most_up = totals.weight_up.into_iter().fold(0, u64::max) as f64 / totals.weight as f64;
        let size = ((most_up * totals.members as f64) as f32).to_bits();
        // A write, even of the same value, would take the line from every reader's cache.
        if strain != self.strain() || size != self.size().to_bits() {
            self.strain.store(strain.0, Ordering::Relaxed);
            self.size.store(size, Ordering::Relaxed);
        }
    }
}

impl Strain {
    /// The strain of a pool that takes `share` of its requests while it sheds. With 1, its members
    /// shed only to each other.
    pub fn new(share: Option<f32>, weight_up: WeightUp, weight: u64, min_up: f64) -> Self {
        let mut bits = share.map_or(0, |share| u64::from(share.to_bits()) << 32 | SHEDDING_BIT);
        for (up, viewers) in weight_up.into_iter().zip(Viewers::ALL) {
            bits |= u64::from((up as f64 / weight as f64) < min_up) << viewers.index();
        }
        Self(bits)
    }

    #[inline]
    pub fn is_none(self) -> bool {
        self.0 == 0
    }

    /// The share that the pool takes, if any member sheds.
    #[inline]
    pub fn share(self) -> Option<f32> {
        (self.0 & SHEDDING_BIT != 0).then_some(f32::from_bits((self.0 >> 32) as u32))
    }

    /// Whether less of the pool is up for `viewers` than its `min-up` asks.
    #[inline]
    pub fn is_below_min_up(self, viewers: Viewers) -> bool {
        self.0 >> viewers.index() & 1 != 0
    }
}

const SHEDDING_BIT: u64 = 1 << Viewers::ALL.len();
