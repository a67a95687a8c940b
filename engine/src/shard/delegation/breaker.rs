//! Passing over a downstream CDN that keeps failing.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// The circuit breaker of one dCDN.
#[derive(Default)]
pub struct Breaker {
    /// How many calls in a row have failed.
    failures: u32,
    /// The next trial call, while the dCDN is suspended.
    retry: Cell<Option<Retry>>,
}

#[derive(Clone, Copy)]
struct Retry {
    due: Instant,
    /// The length of the pause that ends at `due`.
    pause: Duration,
}

impl Breaker {
    pub fn is_suspended(&self) -> bool {
        self.retry.get().is_some()
    }

    /// Whether a trial call is due. If it is, the next is put off for longer.
    pub fn take_trial(&self, now: Instant) -> bool {
        let Some(retry) = self.retry.get().filter(|retry| now >= retry.due) else {
            return false;
        };
        let pause = (2 * retry.pause).min(LONGEST_PAUSE);
        self.retry.set(Some(Retry {
            due: now + pause,
            pause,
        }));
        true
    }

    /// Records the end of a call. Returns whether that has suspended or restored the dCDN.
    pub fn record(&mut self, answered: bool, now: Instant) -> bool {
        self.failures = if answered {
            0
        } else {
            self.failures.saturating_add(1)
        };
        if self.failures == FAILURES_IN_A_ROW {
            self.retry.set(Some(Retry {
                due: now + FIRST_PAUSE,
                pause: FIRST_PAUSE,
            }));
        }
        self.failures == FAILURES_IN_A_ROW || (answered && self.retry.take().is_some())
    }
}

/// With fewer failures than this, one lost packet on a quiet link could suspend a dCDN.
const FAILURES_IN_A_ROW: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// A trial costs one call and no viewer waits for it, so a CDN that is back need not wait long.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
