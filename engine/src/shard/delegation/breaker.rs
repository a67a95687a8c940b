//! Passing over a downstream CDN that keeps failing.

use std::cell::Cell;
use std::time::{Duration, Instant};

#[derive(Default)]
pub struct Breaker {
    failures: u32,
    /// While it is suspended: when to try it next, and the pause before that.
    retry: Cell<Option<(Instant, Duration)>>,
}

impl Breaker {
    pub fn is_suspended(&self) -> bool {
        self.retry.get().is_some()
    }

    /// Whether a trial call is due. If it is, the next is put off for longer.
    pub fn take_trial(&self, now: Instant) -> bool {
        let Some((_, pause)) = self.retry.get().filter(|&(due, _)| now >= due) else {
            return false;
        };
        let pause = (2 * pause).min(LONGEST_PAUSE);
        self.retry.set(Some((now + pause, pause)));
        true
    }

    /// Returns whether this has suspended or restored it.
    pub fn record(&mut self, answered: bool, now: Instant) -> bool {
        self.failures = if answered {
            0
        } else {
            self.failures.saturating_add(1)
        };
        if self.failures == FAILURES_IN_A_ROW {
            self.retry.set(Some((now + FIRST_PAUSE, FIRST_PAUSE)));
        }
        self.failures == FAILURES_IN_A_ROW || (answered && self.retry.take().is_some())
    }
}

/// With fewer, one lost packet on a quiet link could suspend a CDN.
const FAILURES_IN_A_ROW: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// A trial costs one call and no viewer waits for it, so a CDN that is back need not wait long.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
