//! The calls to dCDNs, and the requests that wait for them.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_io::Net;
use cdni_policy::ri::{Answer, Failure, Hit, Question, Recall, ScopeCache};
use cdni_policy::{PrefixLengths, Refusal};
use foldhash::HashMap;
use ipnet::IpNet;

use super::client::{Client, LinkState};

use super::breaker::Breaker;
use super::client::Fault;
use crate::config::Limits;
use crate::config::Remote;
use crate::observe::metrics::Metric;
use crate::observe::{Latencies, Tally, new_latencies};
use crate::shard::request::Parked;
use crate::snapshot::Snapshot;

pub struct Delegation {
    pub client: Client,
    pub now: Instant,
    pub unix_time: u64,
    epoch: Instant,
    cache: ScopeCache,
    route_timeout: Duration,
    max_waiting: usize,
    /// What the request at hand must ask, and calls that nobody waits for.
    needed: RefCell<Vec<PreparedCall>>,
    background: RefCell<Vec<PreparedCall>>,
    /// Whether the request at hand waits for something else than a call, and so must look again by itself.
    must_poll: Cell<bool>,
    key: RefCell<Vec<u8>>,
    waiters: HashMap<u64, Waiter>,
    waiting_bytes: usize,
    ready: VecDeque<u64>,
    calls: HashMap<u64, Call>,
    /// The calls that others may join, by key and the client's network.
    open_calls: HashMap<(Arc<[u8]>, IpNet), u64>,
    /// The deadlines of waiters and calls, which share one series of IDs.
    timers: BinaryHeap<Reverse<(Instant, u64)>>,
    last_id: u64,
    statuses: HashMap<Arc<str>, DcdnStatus>,
    /// Hits and misses of the cache since the last report, and its evictions until then.
    lookups: [Cell<u64>; 2],
    evictions: u64,
    cache_size: usize,
}

/// What has become of one request's questions.
#[derive(Default)]
pub struct History {
    asked: Vec<(Arc<str>, Asked)>,
    is_out_of_time: bool,
}

enum Asked {
    Waiting,
    /// It waited on another client's call, whose answer left it out.
    LeftOut,
    Replied(Result<Answer, Refusal>),
}

pub struct Waiter {
    pub parked: Parked,
    pub history: History,
    /// When it came in.
    pub since: Instant,
    id: u64,
}

struct PreparedCall {
    remote: Arc<Remote>,
    key: Arc<[u8]>,
    client: IpNet,
    body: Vec<u8>,
    subject: String,
}

struct Call {
    remote: Arc<Remote>,
    key: Arc<[u8]>,
    client: IpNet,
    waiters: Vec<(u64, IpNet)>,
    is_overdue: bool,
    started: Instant,
    /// Whether a reload has made its answer unfit for the cache.
    is_outdated: bool,
}

#[derive(Default)]
struct DcdnStatus {
    breaker: Breaker,
    quiet_until: Option<Instant>,
    /// Of the calls since the last report.
    results: HashMap<&'static str, u64>,
    times: Option<Latencies>,
}

impl Delegation {
    pub fn new(limits: &Limits) -> Self {
        let now = Instant::now();
        Self {
            client: Client::default(),
            now,
            epoch: now,
            unix_time: 0,
            cache: ScopeCache::new(limits.cache_size),
            route_timeout: limits.route_timeout,
            max_waiting: limits.waiting,
            needed: RefCell::default(),
            background: RefCell::default(),
            key: RefCell::default(),
            must_poll: Cell::default(),
            waiters: HashMap::default(),
            waiting_bytes: 0,
            ready: VecDeque::new(),
            calls: HashMap::default(),
            open_calls: HashMap::default(),
            timers: BinaryHeap::new(),
            last_id: 0,
            statuses: HashMap::default(),
            lookups: Default::default(),
            evictions: 0,
            cache_size: limits.cache_size,
        }
    }

    /// Follows a reload. What a CDN has said is forgotten if its name now means another.
    pub fn reconfigure(&mut self, old: &Snapshot, new: &Snapshot) {
        let limits = &new.config.limits;
        (self.route_timeout, self.max_waiting) = (limits.route_timeout, limits.waiting);
        let is_kept = |name: &Arc<str>| {
            old.remotes
                .get(name)
                .zip(new.remotes.get(name))
                .is_some_and(|(old, new)| old.is_like(new))
        };
        if self.cache_size != limits.cache_size || !old.remotes.keys().all(is_kept) {
            (self.cache, self.cache_size, self.evictions) =
                (ScopeCache::new(limits.cache_size), limits.cache_size, 0);
            self.statuses.retain(|name, _| is_kept(name));
            self.open_calls.clear();
            self.calls
                .values_mut()
                .for_each(|call| call.is_outdated = true);
        }
    }

    /// Adds what has happened since the last time.
    pub fn report(&mut self, tally: &mut Tally) {
        let evictions =
            self.cache.evictions() - std::mem::replace(&mut self.evictions, self.cache.evictions());
        let [hits, misses] = self.lookups.each_ref().map(Cell::take);
        for (metric, count) in [
            (Metric::CacheHits, hits),
            (Metric::CacheMisses, misses),
            (Metric::CacheEvictions, evictions),
            (Metric::CacheSize, self.cache.size() as u64),
            (Metric::Waiting, self.waiters.len() as u64),
        ] {
            tally.count(metric, &[], count as f64);
        }
        for (name, status) in &mut self.statuses {
            status.results.drain().for_each(|(result, count)| {
                tally.count(Metric::Calls, &[name, result], count as f64)
            });
            status
                .times
                .take()
                .iter()
                .for_each(|times| tally.time(Metric::CallTime, &[name], times));
        }
    }

    /// What is known of `question`, to a request with this `history`.
    #[inline]
    pub fn recall<'a>(
        &'a self,
        snapshot: &Snapshot,
        question: &Question<'_>,
        history: Option<&'a History>,
    ) -> Recall<'a> {
        if let Some(Asked::Replied(reply)) = history.and_then(|it| it.of(question.to())) {
            return match reply {
                Ok(answer) => Recall::Answered(Hit::fresh(answer, question.client())),
                Err(refusal) => Recall::Declined(*refusal),
            };
        }
        let hit = {
            let key = &mut *self.key.borrow_mut();
            key.clear();
            question.write_key(key);
            self.cache
                .get(key, question.client(), self.now - self.epoch)
        };
        self.lookups[usize::from(hit.is_none())]
            .update(|count| count + u64::from(history.is_none()));
        let breaker = || {
            self.statuses
                .get(question.to())
                .map(|it| &it.breaker)
                .filter(|it| it.is_suspended())
        };
        let (recall, call_behind) = match hit {
            Some(hit) => (
                Recall::Answered(hit),
                hit.wants_refresh && breaker().is_none(),
            ),
            None => match breaker() {
                Some(breaker) => (Recall::Suspended, breaker.take_trial(self.now)),
                None if history.is_some_and(|it| it.is_out_of_time) || self.is_full() => {
                    (Recall::Declined(Refusal::DownstreamFailed), false)
                }
                None => (Recall::Unknown, false),
            },
        };
        if call_behind && !self.is_full() {
            self.background
                .borrow_mut()
                .push(self.draft(snapshot, question));
        }
        recall
    }

    /// Notes that the request at hand cannot be answered before `question` is.
    pub fn need(&self, snapshot: &Snapshot, question: &Question<'_>, history: Option<&History>) {
        if !matches!(
            history.and_then(|it| it.of(question.to())),
            Some(Asked::Waiting)
        ) {
            self.needed
                .borrow_mut()
                .push(self.draft(snapshot, question));
        }
    }

    /// Notes that the request at hand should come through its door again shortly.
    pub fn need_time(&self) {
        self.must_poll.set(true);
    }

    /// Makes the request at hand wait for what it [needs](Self::need).
    pub fn park(&mut self, parked: Parked) {
        let id = self.start_timer(self.route_timeout);
        self.park_again(Waiter {
            parked,
            history: History::default(),
            since: self.now,
            id,
        });
    }

    pub fn park_again(&mut self, mut waiter: Waiter) {
        while let Some(draft) = self.needed.get_mut().pop() {
            let (name, client) = (draft.remote.name.clone(), draft.client);
            let may_share = waiter.history.of(&name).is_none();
            let call = self.call(draft, may_share);
            self.calls
                .entry(call)
                .and_modify(|call| call.waiters.push((waiter.id, client)));
            waiter.history.set(&name, Asked::Waiting);
        }
        if self.must_poll.take() {
            self.timers.push(Reverse((self.now + POLL, waiter.id)));
        }
        self.waiting_bytes += waiter.parked.bytes.len();
        self.waiters.insert(waiter.id, waiter);
    }

    /// Moves the calls on, and returns a request that can get further than it did.
    pub fn next_ready(&mut self, net: &mut Net<impl LinkState>) -> Option<Waiter> {
        loop {
            while let Some(id) = self.ready.pop_front() {
                if let Some(waiter) = self.waiters.remove(&id) {
                    self.waiting_bytes -= waiter.parked.bytes.len();
                    return Some(waiter);
                }
            }
            while let Some(draft) = self.background.get_mut().pop() {
                self.call(draft, true);
            }
            self.client.dispatch(net, self.now);
            if let Some((id, result)) = self.client.results.pop_front() {
                self.finish(id, result);
            } else if self.next_deadline()? > self.now {
                return None;
            } else if let Some(Reverse((_, id))) = self.timers.pop() {
                self.expire(id, net);
            }
        }
    }

    pub fn next_deadline(&mut self) -> Option<Instant> {
        loop {
            let &Reverse((deadline, id)) = self.timers.peek()?;
            if self.waiters.contains_key(&id) || self.calls.contains_key(&id) {
                return Some(deadline);
            }
            self.timers.pop();
        }
    }

    pub fn has_waiters(&self) -> bool {
        !self.waiters.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.waiters.len().max(self.calls.len()) >= self.max_waiting
            || self.waiting_bytes >= self.max_waiting * BYTES_PER_WAITER
    }

    fn draft(&self, snapshot: &Snapshot, question: &Question<'_>) -> PreparedCall {
        let (key, mut body) = (&mut *self.key.borrow_mut(), Vec::with_capacity(320));
        key.clear();
        question.write_key(key);
        question.write(snapshot.tables.provider_id(), &mut body);
        let remote = snapshot.remotes[question.to()].clone();
        PreparedCall {
            remote,
            key: key[..].into(),
            client: question.client(),
            body,
            subject: question.subject(),
        }
    }

    fn call(
        &mut self,
        PreparedCall {
            remote,
            key,
            client,
            body,
            subject,
        }: PreparedCall,
        may_share: bool,
    ) -> u64 {
        if may_share {
            let id = *self
                .open_calls
                .entry((key.clone(), PrefixLengths::NETWORK.widen(client)))
                .or_insert(self.last_id + 1);
            if id <= self.last_id {
                return id;
            }
        }
        let id = self.start_timer(remote.timeout);
        self.client.send(id, remote.clone(), body, subject);
        self.calls.insert(
            id,
            Call {
                remote,
                key,
                client,
                waiters: Vec::new(),
                is_overdue: false,
                started: self.now,
                is_outdated: false,
            },
        );
        id
    }

    fn start_timer(&mut self, time: Duration) -> u64 {
        self.last_id += 1;
        self.timers.push(Reverse((self.now + time, self.last_id)));
        self.last_id
    }

    fn expire(&mut self, id: u64, net: &mut Net<impl LinkState>) {
        if let Some(waiter) = self.waiters.get_mut(&id) {
            waiter.history.is_out_of_time = true;
            return self.ready.push_back(id);
        }
        let Some(call) = self.finish(id, Err(Fault::Timeout)) else {
            return;
        };
        // Its viewers go on, but it gets more time: a late answer still fills the cache, and leaves a
        // connection whose handshakes might never fit into one call's timeout.
        if self.client.cancel(id, call.is_overdue, net) && !call.is_overdue {
            self.calls.insert(
                id,
                Call {
                    is_overdue: true,
                    ..call
                },
            );
            self.timers.push(Reverse((self.now + OVERTIME, id)));
        }
    }

    fn finish(&mut self, id: u64, result: Result<Answer, Fault>) -> Option<Call> {
        let mut call = self.calls.remove(&id)?;
        let shared_as = (call.key.clone(), PrefixLengths::NETWORK.widen(call.client));
        if self.open_calls.get(&shared_as) == Some(&id) {
            self.open_calls.remove(&shared_as);
        }
        if !call.is_overdue {
            self.judge(&call, &result);
        }
        // An RI error speaks of one client, where a failed call says nothing of any.
        let (reply, is_for_all) = match result {
            Ok(answer) => (Ok(answer), false),
            Err(Fault::Answer(failure)) => (
                Err(failure.refusal()),
                !matches!(failure, Failure::Refused { .. }),
            ),
            Err(_) => (Err(Refusal::DownstreamFailed), true),
        };
        if let (Ok(answer), false) = (&reply, call.is_outdated) {
            self.cache.insert(
                &call.key,
                call.client,
                answer.clone(),
                call.remote.recursion.dialect,
                self.now - self.epoch,
            );
        }
        for (id, client) in call.waiters.drain(..) {
            let Some(waiter) = self.waiters.get_mut(&id) else {
                continue;
            };
            let holds = is_for_all
                || client == call.client
                || reply.as_ref().is_ok_and(|answer| answer.serves(client));
            waiter.history.set(
                &call.remote.name,
                if holds {
                    Asked::Replied(reply.clone())
                } else {
                    Asked::LeftOut
                },
            );
            self.ready.push_back(id);
        }
        Some(call)
    }

    fn judge(
        &mut self,
        Call {
            remote, started, ..
        }: &Call,
        result: &Result<Answer, Fault>,
    ) {
        let (dcdn, status) = (
            &remote.name,
            self.statuses.entry(remote.name.clone()).or_default(),
        );
        *status
            .results
            .entry(result.as_ref().map_or_else(Fault::name, |_| "redirect"))
            .or_default() += 1;
        status
            .times
            .get_or_insert_with(new_latencies)
            .saturating_record((self.now - *started).as_nanos() as u64);
        // What a viewer's request can bring about must not count, or a viewer could suspend a CDN.
        let answered = match result {
            Ok(_) | Err(Fault::Answer(Failure::Refused { .. } | Failure::Unusable(_))) => true,
            Err(Fault::Answer(Failure::Status(status))) => matches!(status, 400 | 413 | 414 | 431),
            Err(_) => false,
        };
        match (status.breaker.record(answered, self.now), result) {
            (true, Err(fault)) if !answered => {
                tracing::warn!(%dcdn, %fault, "passed over until it answers again")
            }
            (true, _) => tracing::info!(%dcdn, "answers again"),
            _ if status.quiet_until.is_some_and(|until| self.now < until) => return,
            (_, Err(fault)) => tracing::warn!(%dcdn, %fault, "gave no redirect"),
            (_, Ok(answer)) => match answer.note() {
                Some(note) => tracing::info!(%dcdn, note, "redirected with a note"),
                None => return,
            },
        }
        status.quiet_until = Some(self.now + Duration::from_secs(1));
    }
}

impl History {
    fn of(&self, name: &str) -> Option<&Asked> {
        self.asked
            .iter()
            .find(|(other, _)| **other == *name)
            .map(|(_, asked)| asked)
    }

    fn set(&mut self, name: &Arc<str>, asked: Asked) {
        self.asked.retain(|(other, _)| other != name);
        self.asked.push((name.clone(), asked));
    }
}

const OVERTIME: Duration = Duration::from_secs(2);
/// Larger requests use up the room for waiting sooner.
const BYTES_PER_WAITER: usize = 512;
const POLL: Duration = Duration::from_millis(2);
