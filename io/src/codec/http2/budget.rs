//! The bounds on the work and the time that a peer can take without completing a request.

use std::time::{Duration, Instant};

/// What one connection's peer may still do before it counts as a flood (RFC 9113 §10.5).
#[derive(Debug)]
pub(super) struct Budget {
    /// How much more work the peer may cause that answers no request.
    credit: u32,
    /// Since when a request has been partly there, with none completed.
    waiting_since: Option<Instant>,
    /// Since when some response has been held back.
    blocked_since: Option<Instant>,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            credit: CREDIT,
            waiting_since: None,
            blocked_since: None,
        }
    }
}

impl Budget {
    /// Whether the peer has run out of credit, or has kept a message waiting for `timeout`.
    pub fn is_spent(&self, now: Instant, timeout: Duration) -> bool {
        let is_late = |since: Option<Instant>| since.is_some_and(|since| now >= since + timeout);
        self.credit == 0 || is_late(self.waiting_since) || is_late(self.blocked_since)
    }

    pub fn note_blocked(&mut self, is_blocked: bool, now: Instant) {
        self.blocked_since = is_blocked.then(|| self.blocked_since.unwrap_or(now));
    }

    pub fn note_waiting(&mut self, is_waiting: bool, now: Instant) {
        self.waiting_since = is_waiting.then(|| self.waiting_since.unwrap_or(now));
    }

    /// A request is complete, so the wait for the others starts anew.
    pub fn note_request(&mut self) {
        self.waiting_since = None;
    }

    pub fn charge_frame(&mut self) {
        self.credit = self.credit.saturating_sub(1);
    }

    pub fn charge_reset(&mut self) {
        self.credit = self.credit.saturating_sub(RESET_COST);
    }

    /// Adds the credit for `length` bytes of an upload. The window cuts some of its frames short,
    /// so the long ones pay for those.
    pub fn reward_upload(&mut self, length: usize) {
        self.refill((length / BYTES_PER_CREDIT) as u32);
    }

    /// Adds the credit for a response. A long body earns more, since it draws window updates.
    pub fn reward_response(&mut self, body_length: usize) {
        self.refill(CREDIT_PER_RESPONSE);
        self.credit = self
            .credit
            .saturating_add((body_length / BYTES_PER_CREDIT) as u32)
            .min(CREDIT << 8);
    }

    /// Adds up to `amount`, as far as the credit is below its start.
    fn refill(&mut self, amount: u32) {
        self.credit += amount.min(CREDIT.saturating_sub(self.credit));
    }
}

/// A connection's credit at its start. Each frame costs 1, and a stream that is reset more. So
/// about 200 resets in a row end a connection.
const CREDIT: u32 = 2048;
const RESET_COST: u32 = 8;
const CREDIT_PER_RESPONSE: u32 = 16;
/// How many bytes of a body pay for one frame.
const BYTES_PER_CREDIT: usize = 512;
