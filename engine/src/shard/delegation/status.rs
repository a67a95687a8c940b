//! How each dCDN has been answering: its circuit breaker, its figures and its lines in the log.

use std::time::{Duration, Instant};

use cdni_policy::ri::{Answer, Failure};
use foldhash::HashMap;

use super::breaker::Breaker;
use super::client::CallError;
use crate::observe::metrics::Metric;
use crate::observe::{Latencies, Tally, new_latencies};

/// What one shard knows of one dCDN.
#[derive(Default)]
pub struct DcdnStatus {
    pub breaker: Breaker,
    /// Until this time, only a change of the breaker's state is logged.
    quiet_until: Option<Instant>,
    /// How many calls have had each result since the last report.
    results: HashMap<CallResult, u64>,
    /// How long those calls took.
    times: Option<Latencies>,
}

/// How a call ended, as the metrics tell calls apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum CallResult {
    Redirect,
    Refused,
    BadAnswer,
    ConnectionFailed,
    Timeout,
}

impl DcdnStatus {
    /// Counts a call that has ended, tells the breaker, and logs what an operator should know.
    pub fn record(
        &mut self,
        dcdn: &str,
        result: &Result<Answer, CallError>,
        started: Instant,
        now: Instant,
    ) {
        *self.results.entry(CallResult::of(result)).or_default() += 1;
        self.times
            .get_or_insert_with(new_latencies)
            .saturating_record((now - started).as_nanos() as u64);
        let answered = counts_as_answer(result);
        let has_changed = self.breaker.record(answered, now);
        match (has_changed, result) {
            (true, Err(fault)) if !answered => {
                tracing::warn!(%dcdn, %fault, "passed over until it answers again")
            }
            (true, _) => tracing::info!(%dcdn, "answers again"),
            _ if self.quiet_until.is_some_and(|until| now < until) => return,
            (_, Err(fault)) => tracing::warn!(%dcdn, %fault, "gave no redirect"),
            (_, Ok(answer)) => match answer.note() {
                Some(note) => tracing::info!(%dcdn, note, "redirected with a note"),
                None => return,
            },
        }
        self.quiet_until = Some(now + LOG_INTERVAL);
    }

    /// Adds the calls since the last report to `tally`.
    pub fn report(&mut self, dcdn: &str, tally: &mut Tally) {
        for (result, count) in self.results.drain() {
            tally.count(Metric::Calls, &[dcdn, result.label()], count as f64);
        }
        if let Some(times) = self.times.take() {
            tally.time(Metric::CallTime, &[dcdn], &times);
        }
    }
}

impl CallResult {
    fn of(result: &Result<Answer, CallError>) -> Self {
        match result {
            Ok(_) => Self::Redirect,
            Err(CallError::Answer(Failure::Refused { .. }) | CallError::Reusable(..)) => {
                Self::Refused
            }
            Err(CallError::Answer(_) | CallError::Moved(..)) => Self::BadAnswer,
            Err(CallError::Connection(_)) => Self::ConnectionFailed,
            Err(CallError::Timeout) => Self::Timeout,
        }
    }

    /// Returns the value of the metric's `result` label.
    fn label(self) -> &'static str {
        match self {
            Self::Redirect => "redirect",
            Self::Refused => "refused",
            Self::BadAnswer => "bad-answer",
            Self::ConnectionFailed => "connection-failed",
            Self::Timeout => "timeout",
        }
    }
}

/// Whether the breaker takes `result` as a sign of life. An error that a viewer's request can bring
/// about is one, or else a viewer could suspend a dCDN.
fn counts_as_answer(result: &Result<Answer, CallError>) -> bool {
    match result {
        Ok(_) | Err(CallError::Answer(Failure::Refused { .. } | Failure::Unusable(_))) => true,
        Err(CallError::Reusable(..)) => true,
        Err(CallError::Answer(Failure::Status(status))) => matches!(status, 400 | 413 | 414 | 431),
        Err(_) => false,
    }
}

const LOG_INTERVAL: Duration = Duration::from_secs(1);
