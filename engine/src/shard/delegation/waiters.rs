//! The requests that wait for a dCDN, and what each has been told so far.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use cdni_policy::Refusal;
use cdni_policy::ri::Answer;
use foldhash::HashMap;

use crate::shard::request::Parked;

/// A shard's waiting requests, by ID.
#[derive(Default)]
pub struct Waiters {
    by_id: HashMap<u64, Waiter>,
    /// The total size of the parked requests.
    bytes: usize,
    /// The requests that can get further than they did. An ID may be here twice, or be gone.
    ready: VecDeque<u64>,
}

/// A request that waits to go through its door again.
pub struct Waiter {
    pub parked: Parked,
    pub history: History,
    /// When the request came in.
    pub since: Instant,
    pub(super) id: u64,
}

/// What has become of one request's questions.
pub struct History {
    by_dcdn: Vec<(Arc<str>, QuestionState)>,
    pub(super) is_out_of_time: bool,
    /// The number that the request drew when it came in.
    pub(super) draw: u64,
}

/// What has become of a request's question to one dCDN.
pub enum QuestionState {
    Waiting,
    /// The request waited on another client's call, whose answer does not cover it.
    NotCovered,
    Replied(Result<Answer, Refusal>),
}

impl Waiters {
    pub fn insert(&mut self, waiter: Waiter) {
        self.bytes += waiter.parked.bytes.len();
        self.by_id.insert(waiter.id, waiter);
    }

    /// Makes the request `id` ready, if it still waits, and returns its history to be updated.
    pub fn wake(&mut self, id: u64) -> Option<&mut History> {
        let waiter = self.by_id.get_mut(&id)?;
        self.ready.push_back(id);
        Some(&mut waiter.history)
    }

    /// Removes and returns the request that has been ready for longest.
    #[inline]
    pub fn pop_ready(&mut self) -> Option<Waiter> {
        while let Some(id) = self.ready.pop_front() {
            if let Some(waiter) = self.by_id.remove(&id) {
                self.bytes -= waiter.parked.bytes.len();
                return Some(waiter);
            }
        }
        None
    }

    pub fn contains(&self, id: u64) -> bool {
        self.by_id.contains_key(&id)
    }

    pub fn count(&self) -> usize {
        self.by_id.len()
    }

    /// Whether the requests fill the room that `limit` requests of the usual size would have.
    pub fn is_full(&self, limit: usize) -> bool {
        self.count() >= limit || self.bytes >= limit * BYTES_PER_WAITER
    }
}

impl History {
    pub(super) fn new(draw: u64) -> Self {
        Self {
            by_dcdn: Vec::new(),
            is_out_of_time: false,
            draw,
        }
    }

    pub(super) fn get(&self, dcdn: &str) -> Option<&QuestionState> {
        self.by_dcdn
            .iter()
            .find(|(name, _)| **name == *dcdn)
            .map(|(_, state)| state)
    }

    pub(super) fn set(&mut self, dcdn: &Arc<str>, state: QuestionState) {
        self.by_dcdn.retain(|(name, _)| name != dcdn);
        self.by_dcdn.push((dcdn.clone(), state));
    }
}

/// Requests that are larger than this use up the room for waiting sooner.
const BYTES_PER_WAITER: usize = 512;
