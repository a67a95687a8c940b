//! Weighted rendezvous hashing.
//!
//! Replicas of any version must agree, and a change would empty every surrogate's cache. So nothing
//! here may change, and the logarithm comes from `libm`, which gives the same bits on every platform.

use std::net::IpAddr;
use std::num::NonZeroU32;

use arrayvec::ArrayVec;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

/// One of the 65,536 groups that keys fall into. All keys of a slot rank candidates alike.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Slot(u16);

/// A surrogate or a weighted step, as the hash sees it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Candidate {
    identity: u64,
    weight: f64,
}

impl Candidate {
    pub fn new(name: &str, weight: NonZeroU32) -> Self {
        Self {
            identity: identity(name),
            weight: weight.get().into(),
        }
    }

    #[inline]
    pub fn identity(&self) -> u64 {
        self.identity
    }
}

/// Returns the number that stands for `name` in the hash.
pub(crate) fn identity(name: &str) -> u64 {
    xxh3_64(name.as_bytes())
}

impl Slot {
    pub fn of(key: &str) -> Self {
        Self(xxh3_64(key.as_bytes()) as u16)
    }

    pub fn of_parts<'a>(parts: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut hasher = Xxh3Default::new();
        for part in parts {
            hasher.update(part);
        }
        Self(hasher.digest() as u16)
    }

    /// The slot that all clients of a /24 or /56 share.
    pub fn of_network(client: IpAddr) -> Self {
        Self(network_hash(client) as u16)
    }

    pub fn of_hash(hash: u64) -> Self {
        Self(hash as u16)
    }

    pub fn number(self) -> u16 {
        self.0
    }

    /// Returns the number that [`rank`](Self::rank) sorts by. The best candidate has the lowest.
    pub fn cost(self, candidate: &Candidate) -> f64 {
        -libm::log(self.uniform(candidate.identity)) / candidate.weight
    }

    /// Returns the `wanted` best of `items`, and at most `N`, best first.
    ///
    /// Each gets an exponential variate with its weight as the rate, so the lowest is each candidate's
    /// in proportion to its weight.
    pub fn rank<T, const N: usize>(
        self,
        items: impl Iterator<Item = T>,
        wanted: usize,
        candidate: impl Fn(&T) -> &Candidate,
    ) -> ArrayVec<T, N> {
        let wanted = wanted.clamp(1, N);
        let mut best = ArrayVec::<(f64, T), N>::new();
        // The cost that an item must beat, once `best` is full.
        let mut cutoff = f64::INFINITY;
        for item in items {
            let Candidate { identity, weight } = *candidate(&item);
            let uniform = self.uniform(identity);
            // -ln(u) is at least 1 - u, so most logarithms need not be taken. The margin covers rounding.
            if 1.0 - uniform > cutoff * weight * 1.000_001 {
                continue;
            }
            let cost = -libm::log(uniform) / weight;
            if cost >= cutoff {
                continue;
            }
            best.truncate(wanted - 1);
            best.push((cost, item));
            // Swaps cost less than a search and an insertion, among so few.
            let mut place = best.len() - 1;
            while place > 0 && best[place - 1].0 > cost {
                best.swap(place - 1, place);
                place -= 1;
            }
            cutoff = best.get(wanted - 1).map_or(cutoff, |(cost, _)| *cost);
        }
        best.into_iter().map(|(_, item)| item).collect()
    }

    fn uniform(self, identity: u64) -> f64 {
        let mut input = [0; 10];
        input[..8].copy_from_slice(&identity.to_le_bytes());
        input[8..].copy_from_slice(&self.0.to_le_bytes());
        ((xxh3_64(&input) >> 12) as i64 as f64 + 0.5) / (1u64 << 52) as f64
    }
}

/// A table of the best few candidates for every slot. It is empty if the candidates are few enough
/// to rank on demand.
#[derive(Debug)]
pub(crate) struct Ranking(Vec<[u16; RANKED]>);

impl Ranking {
    pub fn new(candidates: &[Candidate]) -> Self {
        let row = |slot| {
            let best = Slot(slot).rank::<_, RANKED>(
                candidates.iter().enumerate(),
                RANKED,
                |(_, candidate)| candidate,
            );
            std::array::from_fn(|place| best[place].0 as u16)
        };
        if !(MIN_CANDIDATES_FOR_RANKING..=1 << 16).contains(&candidates.len()) {
            return Self(Vec::new());
        }
        Self((0..=u16::MAX).map(row).collect())
    }

    /// The positions of the slot's best candidates, best first.
    pub fn of(&self, slot: Slot) -> impl Iterator<Item = usize> {
        self.0
            .get(usize::from(slot.0))
            .into_iter()
            .flatten()
            .map(|&at| at.into())
    }
}

/// The number of candidates that a [`Ranking`] keeps for each slot.
pub(crate) const RANKED: usize = 8;
/// A ranking takes 1 MiB. Without one, each candidate costs a request a few nanoseconds.
const MIN_CANDIDATES_FOR_RANKING: usize = 64;

/// A number from 0 to 1 that all clients of one /24 or /56 share.
pub(crate) fn network_draw(client: IpAddr) -> f64 {
    (network_hash(client) >> 11) as f64 / (1u64 << 53) as f64
}

pub(crate) fn network_hash(client: IpAddr) -> u64 {
    match client {
        IpAddr::V4(address) => xxh3_64(&address.octets()[..3]),
        IpAddr::V6(address) => xxh3_64(&address.octets()[..7]),
    }
}
