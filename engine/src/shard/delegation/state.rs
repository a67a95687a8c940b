//! What routing and the shard see of delegation. It ties the cache, the calls and the waiting
//! requests together.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_io::Net;
use cdni_policy::Refusal;
use cdni_policy::ri::{Answer, Dialect, Failure, Hit, Question, Recall, ScopeCache};
use foldhash::HashMap;

use super::calls::{Call, Calls, PreparedCall};
use super::client::{CallError, Client};
use super::draws::Draws;
use super::link::LinkState;
use super::reuse::{self, Asker};
use super::status::DcdnStatus;
use super::timers::Timers;
use super::waiters::{History, QuestionState, Waiter, Waiters};
use crate::config::Limits;
use crate::observe::Tally;
use crate::observe::metrics::Metric;
use crate::shard::request::Parked;
use crate::snapshot::Snapshot;

/// One shard's state of recursive delegation.
pub struct Delegation {
    pub client: Client,
    pub now: Instant,
    pub unix_time: u64,
    pub draws: Draws,
    route_timeout: Duration,
    max_waiting: usize,

    cache: ScopeCache,
    cache_size: usize,
    /// The instant from which the cache counts time.
    epoch: Instant,
    /// A buffer for the cache key of the question at hand.
    key: RefCell<Vec<u8>>,
    /// The cache's hits since the last report.
    hits: Cell<u64>,
    /// The cache's misses since the last report.
    misses: Cell<u64>,
    reported_evictions: u64,

    /// The calls that the request at hand must wait for.
    needed: RefCell<Vec<PreparedCall>>,
    /// The calls that no request waits for: refreshes of the cache, and trials of suspended dCDNs.
    background: RefCell<Vec<PreparedCall>>,
    /// Whether the request at hand waits for something other than a call, and so must be polled.
    must_poll: Cell<bool>,

    waiters: Waiters,
    calls: Calls,
    timers: Timers,
    statuses: HashMap<Arc<str>, DcdnStatus>,
}

impl Delegation {
    pub fn new(limits: &Limits) -> Self {
        let now = Instant::now();
        Self {
            client: Client::default(),
            now,
            unix_time: 0,
            draws: Draws::default(),
            route_timeout: limits.route_timeout,
            max_waiting: limits.waiting,
            cache: ScopeCache::new(limits.cache_size),
            cache_size: limits.cache_size,
            epoch: now,
            key: RefCell::default(),
            hits: Cell::default(),
            misses: Cell::default(),
            reported_evictions: 0,
            needed: RefCell::default(),
            background: RefCell::default(),
            must_poll: Cell::default(),
            waiters: Waiters::default(),
            calls: Calls::default(),
            timers: Timers::default(),
            statuses: HashMap::default(),
        }
    }

    /// Follows a reload. The cache is emptied if its size changes, or a dCDN is gone or changed.
    pub fn reconfigure(&mut self, old: &Snapshot, new: &Snapshot) {
        let limits = &new.config.limits;
        self.route_timeout = limits.route_timeout;
        self.max_waiting = limits.waiting;
        let is_kept = |name: &Arc<str>| {
            old.remotes
                .get(name)
                .zip(new.remotes.get(name))
                .is_some_and(|(old, new)| old.is_like(new))
        };
        if self.cache_size != limits.cache_size || !old.remotes.keys().all(is_kept) {
            self.cache = ScopeCache::new(limits.cache_size);
            self.cache_size = limits.cache_size;
            self.reported_evictions = 0;
            self.statuses.retain(|name, _| is_kept(name));
            self.calls.mark_outdated();
        }
    }

    /// Adds to `tally` what has happened since the last report.
    pub fn report(&mut self, tally: &mut Tally) {
        let evictions = self.cache.evictions() - self.reported_evictions;
        self.reported_evictions = self.cache.evictions();
        for (metric, count) in [
            (Metric::CacheHits, self.hits.take()),
            (Metric::CacheMisses, self.misses.take()),
            (Metric::CacheEvictions, evictions),
            (Metric::CacheSize, self.cache.size() as u64),
            (Metric::Waiting, self.waiters.count() as u64),
        ] {
            tally.count(metric, &[], count as f64);
        }
        for (dcdn, status) in &mut self.statuses {
            status.report(dcdn, tally);
        }
    }

    /// Returns what is known of `question`, to a request with this `history`.
    #[inline]
    pub fn recall<'a>(
        &'a self,
        snapshot: &Snapshot,
        question: &Question<'_>,
        history: Option<&'a History>,
    ) -> Recall<'a> {
        if let Some(QuestionState::Replied(reply)) = history.and_then(|it| it.get(question.to())) {
            return match reply {
                Ok(answer) => Recall::Answered(self.fresh_hit(answer, question)),
                Err(refusal) => Recall::Declined(*refusal),
            };
        }
        let hit = self.cached(question);
        // A request that has waited was counted when it first came.
        if history.is_none() {
            let lookups = if hit.is_some() {
                &self.hits
            } else {
                &self.misses
            };
            lookups.update(|count| count + 1);
        }
        let tripped_breaker = || {
            self.statuses
                .get(question.to())
                .map(|status| &status.breaker)
                .filter(|breaker| breaker.is_suspended())
        };
        if let Some(hit) = hit {
            if hit.wants_refresh && tripped_breaker().is_none() {
                self.call_in_background(snapshot, question);
            }
            Recall::Answered(hit)
        } else if let Some(breaker) = tripped_breaker() {
            if breaker.take_trial(self.now) {
                self.call_in_background(snapshot, question);
            }
            Recall::Suspended
        } else if history.is_some_and(|it| it.is_out_of_time) || self.is_full() {
            Recall::Declined(Refusal::DownstreamFailed)
        } else {
            Recall::Unknown
        }
    }

    /// Notes that the request at hand cannot be answered before `question` is.
    pub fn need(&self, snapshot: &Snapshot, question: &Question<'_>, history: Option<&History>) {
        let state = history.and_then(|it| it.get(question.to()));
        if !matches!(state, Some(QuestionState::Waiting)) {
            let call = self.prepare_call(snapshot, question);
            self.needed.borrow_mut().push(call);
        }
    }

    /// Notes that the request at hand should come through its door again shortly.
    pub fn need_time(&self) {
        self.must_poll.set(true);
    }

    /// Makes the request at hand wait for what it [needs](Self::need).
    pub fn park(&mut self, parked: Parked) {
        let id = self.timers.start(self.now + self.route_timeout);
        self.park_again(Waiter {
            parked,
            history: History::new(self.draws.latest()),
            since: self.now,
            id,
        });
    }

    /// Makes a request that has waited before wait again, within its first deadline.
    pub fn park_again(&mut self, mut waiter: Waiter) {
        while let Some(prepared) = self.needed.get_mut().pop() {
            let dcdn = prepared.remote.name.clone();
            // A request that a shared call did not cover gets a call of its own.
            let may_share = waiter.history.get(&dcdn).is_none();
            self.start_call(prepared, Some(waiter.id), may_share);
            waiter.history.set(&dcdn, QuestionState::Waiting);
        }
        if self.must_poll.take() {
            self.timers.add(waiter.id, self.now + POLL_INTERVAL);
        }
        self.waiters.insert(waiter);
    }

    /// Moves the calls on, and returns a request that can get further than it did.
    pub fn next_ready(&mut self, net: &mut Net<impl LinkState>) -> Option<Waiter> {
        loop {
            if let Some(waiter) = self.waiters.pop_ready() {
                return Some(waiter);
            }
            while let Some(prepared) = self.background.get_mut().pop() {
                self.start_call(prepared, None, true);
            }
            self.client.dispatch(net, self.now);
            if let Some((id, result)) = self.client.results.pop_front() {
                self.finish_call(id, result);
            } else if self.next_expiry()? > self.now {
                return None;
            } else if let Some(id) = self.timers.pop() {
                self.expire(id, net);
            }
        }
    }

    /// Returns when [`next_ready`](Self::next_ready) must be called at the latest.
    pub fn next_deadline(&mut self) -> Option<Instant> {
        let expiry = self.next_expiry();
        expiry.into_iter().chain(self.client.next_deadline()).min()
    }

    pub fn has_waiters(&self) -> bool {
        self.waiters.count() > 0
    }

    /// Whether there is no room for another waiting request, or for another call.
    pub fn is_full(&self) -> bool {
        self.waiters.is_full(self.max_waiting) || self.calls.count() >= self.max_waiting
    }

    #[inline]
    fn cached(&self, question: &Question<'_>) -> Option<Hit<'_>> {
        let key = &mut *self.key.borrow_mut();
        reuse::find(&self.cache, question, key, self.now - self.epoch)
    }

    /// Wraps the answer that a request has waited for.
    fn fresh_hit<'a>(&self, answer: &'a Answer, question: &Question<'_>) -> Hit<'a> {
        let mut hit = Hit::fresh(answer, question.client());
        // In the draft, older answers for longer prefixes still hold inside this one's scope.
        if question.recursion().dialect == Dialect::Draft01
            && let Some(kept) = self.cached(question)
        {
            hit.scope = hit.scope.max(kept.scope);
        }
        hit
    }

    fn call_in_background(&self, snapshot: &Snapshot, question: &Question<'_>) {
        if !self.is_full() {
            let call = self.prepare_call(snapshot, question);
            self.background.borrow_mut().push(call);
        }
    }

    fn prepare_call(&self, snapshot: &Snapshot, question: &Question<'_>) -> PreparedCall {
        let key = &mut *self.key.borrow_mut();
        key.clear();
        question.write_key(key);
        let mut body = Vec::with_capacity(320);
        question.write(snapshot.tables.provider_id(), &mut body);
        PreparedCall {
            remote: snapshot.remotes[question.to()].clone(),
            key: key[..].into(),
            asker: Asker::of(question),
            body,
            subject: question.subject(),
        }
    }

    fn start_call(&mut self, prepared: PreparedCall, waiter_id: Option<u64>, may_share: bool) {
        self.calls.start(
            prepared,
            waiter_id,
            may_share,
            self.now,
            &mut self.timers,
            &mut self.client,
        )
    }

    /// Returns the earliest deadline of a waiting request or a call.
    fn next_expiry(&mut self) -> Option<Instant> {
        self.timers
            .next_deadline(|id| self.waiters.contains(id) || self.calls.contains(id))
    }

    /// Handles the deadline of the waiting request or the call that has this `id`.
    fn expire(&mut self, id: u64, net: &mut Net<impl LinkState>) {
        if let Some(history) = self.waiters.wake(id) {
            history.is_out_of_time = true;
            return;
        }
        let Some(call) = self.finish_call(id, Err(CallError::Timeout)) else {
            return;
        };
        // The call's viewers go on, but the call gets more time: a late answer still fills the
        // cache, and leaves a connection whose handshakes might never fit into one call's timeout.
        let was_sent = self.client.cancel(id, call.is_overdue, net);
        if was_sent && !call.is_overdue {
            self.calls.keep_overdue(id, call);
            self.timers.add(id, self.now + OVERTIME);
        }
    }

    /// Ends a call: records its result, caches its answer, and wakes the requests that wait for it.
    fn finish_call(&mut self, id: u64, result: Result<Answer, CallError>) -> Option<Call> {
        let mut call = self.calls.remove(id)?;
        let dcdn = &call.remote.name;
        if !call.is_overdue {
            let status = self.statuses.entry(dcdn.clone()).or_default();
            status.record(dcdn, &result, call.started, self.now);
        }
        let is_ri_error = matches!(result, Err(CallError::Answer(Failure::Refused { .. })));
        let reply = match result {
            Ok(answer) => Ok(answer),
            Err(CallError::Reusable(_, answer)) => Ok(*answer),
            Err(CallError::Answer(failure)) => Err(failure.refusal()),
            Err(_) => Err(Refusal::DownstreamFailed),
        };
        if let Ok(answer) = &reply
            && !call.is_outdated
        {
            // RFC 9111 §4.2.3: the time that the call took is part of the answer's age.
            reuse::keep(&mut self.cache, &call, answer, call.started - self.epoch);
        }
        for caller in call.callers.drain(..) {
            let Some(history) = self.waiters.wake(caller.waiter_id) else {
                continue;
            };
            let is_covered = caller.is_own_call
                || match &reply {
                    Ok(answer) => caller.asker.may_reuse(answer, call.asker),
                    // An RI error speaks of one request, where a failed call fails them all.
                    Err(_) => !is_ri_error || caller.asker == call.asker,
                };
            let state = if is_covered {
                QuestionState::Replied(reply.clone())
            } else {
                QuestionState::NotCovered
            };
            history.set(dcdn, state);
        }
        Some(call)
    }
}

/// How long a call that has timed out may still bring its answer.
const OVERTIME: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(2);
