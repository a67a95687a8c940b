//! When a draining shard tells its HTTP/2 clients to go (RFC 9113 §6.8).
//!
//! Some clients, such as Java 17's and httpx, fail every request that is under way when a GOAWAY
//! comes, whichever stream it names. So the GOAWAY is sent when none is likely to be:
//!
//! 1. A connection that pauses is closed as idle, with a GOAWAY that names its last stream.
//! 2. A client that has not paused by `PATIENCE` is made to. The ends of its responses are held
//!    back for `HOLD`, and are then sent with a GOAWAY right behind them. That one names no last
//!    stream, so a request that crosses it is still served.
//! 3. A client that still sends at `LAST_CALL` is told its last stream, and later ones are refused.

use std::collections::{HashSet, VecDeque};
use std::time::{Duration, Instant};

use cdni_io::{StreamId, http2};

/// The course of a shard's drain, as its HTTP/2 connections see it.
pub struct Farewell {
    started: Instant,
    /// The connections that are or have been in `holds`.
    known: HashSet<StreamId>,
    /// The connections whose responses are held back, the first that is due first.
    holds: VecDeque<Hold>,
}

/// A connection whose responses are held back.
pub struct Hold {
    pub connection: StreamId,
    since: Instant,
    until: Instant,
}

impl Farewell {
    pub fn new(now: Instant) -> Self {
        Self {
            started: now,
            known: HashSet::new(),
            holds: VecDeque::new(),
        }
    }

    /// Whether a connection is so new that its silence is no pause, but precedes its first request.
    pub fn awaits_request(
        &self,
        http2: &http2::Connection,
        secured_at: Instant,
        now: Instant,
    ) -> bool {
        http2.is_unused() && now < secured_at + FIRST_REQUEST && now < self.started + LAST_CALL
    }

    /// Takes the step that is due before a connection reads a frame.
    #[cold]
    pub fn before_frame(&self, http2: &mut http2::Connection, now: Instant, out: &mut Vec<u8>) {
        if now >= self.started + LAST_CALL {
            http2.refuse_more(out);
        } else if now >= self.started + PATIENCE {
            http2.hold();
        }
    }

    /// Starts the time of a connection's hold, once it has a request to hold.
    #[cold]
    pub fn after_frame(&mut self, id: StreamId, http2: &http2::Connection, now: Instant) {
        if now >= self.started + PATIENCE && http2.is_busy() && self.known.insert(id) {
            self.holds.push_back(Hold {
                connection: id,
                since: now,
                until: now + HOLD,
            });
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.holds.front().map(|hold| hold.until)
    }

    /// Returns a hold whose time is up, for [`end_hold`](Self::end_hold).
    pub fn next_due(&mut self, now: Instant) -> Option<Hold> {
        if now < self.next_deadline()? {
            return None;
        }
        self.holds.pop_front()
    }

    /// Sends what was held back and the GOAWAY, unless another response is worth waiting for.
    pub fn end_hold(
        &mut self,
        hold: Hold,
        http2: &mut http2::Connection,
        now: Instant,
        out: &mut Vec<u8>,
    ) {
        if http2.owes_response() && now < hold.since + LONGEST_HOLD {
            let until = now + HOLD;
            self.holds.push_back(Hold { until, ..hold });
        } else {
            http2.leave(out);
        }
    }
}

/// How long requests that are under way get to finish.
pub const DRAIN_TIME: Duration = Duration::from_secs(5);
/// How long into a drain requests are answered as ever. It covers the handshake and the first
/// requests of a connection that has just been accepted. A longer time keeps the old process longer.
const PATIENCE: Duration = Duration::from_secs(1);
/// How long a client may take from its handshake to its first request. A JVM that has just started
/// loads its HTTP/2 classes in between.
const FIRST_REQUEST: Duration = Duration::from_secs(3);
/// A shorter hold lets more requests cross the GOAWAY. A longer one delays the responses more.
const HOLD: Duration = Duration::from_millis(100);
/// How long a hold may last for the sake of an upload, or of a request that waits for a dCDN.
const LONGEST_HOLD: Duration = Duration::from_secs(1);
/// It leaves the last streams a second of the drain.
const LAST_CALL: Duration = DRAIN_TIME.saturating_sub(Duration::from_secs(1));
