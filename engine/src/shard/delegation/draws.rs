//! The numbers from which DNS answers are drawn.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};

use super::waiters::History;

/// A shard's count of requests. It starts at random, so that shards and replicas do not draw in step.
pub struct Draws(Cell<u64>);

impl Default for Draws {
    fn default() -> Self {
        Self(Cell::new(RandomState::new().hash_one(())))
    }
}

impl Draws {
    /// Returns the number of the request at hand. One that has waited keeps its number: a pool that
    /// has shed it to a dCDN must not take it back when that dCDN answers.
    #[inline]
    pub fn for_request(&self, history: Option<&History>) -> u64 {
        if let Some(history) = history {
            return history.draw;
        }
        self.0.set(self.0.get().wrapping_add(1));
        self.0.get()
    }

    /// The number of the request that came in last.
    pub(super) fn latest(&self) -> u64 {
        self.0.get()
    }
}
