//! The `jti` claims that have been used (RFC 9246 §2.1.7): one table for all shards, without a
//! lock.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::{Rejection, reject};

/// The process's one table, which outlives every reload.
pub static USED: LazyLock<ReplayTable> = LazyLock::new(|| ReplayTable::new(1 << 20));

/// A hash table of the uses of tokens. A slot has 32 bits of a use's hash, and the second from
/// which it may be overwritten.
pub struct ReplayTable {
    slots: Box<[AtomicU64]>,
    hasher: RandomState,
}

impl ReplayTable {
    fn new(slots: usize) -> Self {
        Self {
            slots: (0..slots).map(|_| AtomicU64::new(0)).collect(),
            hasher: RandomState::new(),
        }
    }

    /// Records a use, and succeeds once for each token and URI. No use is forgotten before
    /// `expiry`: a full table refuses instead.
    pub fn spend(
        &self,
        token: impl Hash,
        uri: &str,
        expiry: u64,
        now: u64,
    ) -> Result<(), Rejection> {
        let hash = self.hasher.hash_one((&token, uri));
        let place = self.hasher.hash_one((&token, hash % BUCKETS_PER_TOKEN)) as usize;
        let bucket =
            &self.slots[place % (self.slots.len() / BUCKET_SLOTS) * BUCKET_SLOTS..][..BUCKET_SLOTS];
        let entry = (hash >> 32 | 1) << 32 | expiry.min(u32::MAX.into());
        let uses = || {
            bucket
                .iter()
                .filter(|slot| slot.load(SeqCst) >> 32 == entry >> 32)
                .count()
        };
        if uses() == 0 {
            let is_free = |old: u64| u64::from(old as u32) <= now;
            let claim = |slot: &AtomicU64| {
                slot.fetch_update(SeqCst, SeqCst, |old| is_free(old).then_some(entry))
                    .is_ok()
            };
            if !bucket.iter().any(claim) {
                return reject(407, "there is no room to remember the jti");
            }
            // Of two shards that got this far at once, at least one sees the other's entry.
            if uses() == 1 {
                return Ok(());
            }
        }
        reject(407, "the jti has been used for this content")
    }
}

/// A larger bucket fills more evenly, and takes longer to search.
const BUCKET_SLOTS: usize = 64;
/// With this many buckets, one token can be used for some thousands of URIs, and cannot fill the
/// table.
const BUCKETS_PER_TOKEN: u64 = 128;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_refuses_and_forgets_nothing_until_tokens_expire() {
        let table = ReplayTable::new(BUCKET_SLOTS);
        assert!((0..BUCKET_SLOTS).all(|key| table.spend(key, "", 20, 10).is_ok()));
        assert!((0..=BUCKET_SLOTS).all(|key| table.spend(key, "", 30, 19).is_err()));
        assert!(table.spend(BUCKET_SLOTS, "", 30, 20).is_ok());
    }
}
