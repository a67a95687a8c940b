//! The deadlines of waiting requests and of calls, which share one series of IDs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

#[derive(Default)]
pub struct Timers {
    deadlines: BinaryHeap<Reverse<(Instant, u64)>>,
    last_id: u64,
}

impl Timers {
    /// Returns a new ID, which expires at `deadline`.
    pub fn start(&mut self, deadline: Instant) -> u64 {
        self.last_id += 1;
        self.add(self.last_id, deadline);
        self.last_id
    }

    /// Gives `id` one more deadline.
    pub fn add(&mut self, id: u64, deadline: Instant) {
        self.deadlines.push(Reverse((deadline, id)));
    }

    /// Returns the earliest deadline of an ID that is still in use, and drops those before it.
    pub fn next_deadline(&mut self, is_in_use: impl Fn(u64) -> bool) -> Option<Instant> {
        loop {
            let &Reverse((deadline, id)) = self.deadlines.peek()?;
            if is_in_use(id) {
                return Some(deadline);
            }
            self.deadlines.pop();
        }
    }

    /// Removes the earliest deadline, and returns its ID.
    pub fn pop(&mut self) -> Option<u64> {
        self.deadlines.pop().map(|Reverse((_, id))| id)
    }
}
