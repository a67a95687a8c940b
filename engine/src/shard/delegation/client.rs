//! Carrying RI requests over kept-alive connections, one at a time on each.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_io::http1::Fields;
use cdni_io::{Net, Progress, StreamId};
use cdni_policy::ri::{self, Answer, Failure};
use foldhash::HashMap;

use super::exchange::Exchange;
use super::link::{Head, Link, LinkState, REQUEST_TIMEOUT, Reading};
use super::pool::{Pool, Start};
use super::timers::Timers;
use crate::base::redirects::{RedirectError, is_redirect};
use crate::config::Remote;

/// Why a call gave no redirect.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error(transparent)]
    Answer(#[from] Failure),
    /// An RI error that may be reused, with the form that the cache keeps it in.
    #[error("{0}")]
    Reusable(Failure, Box<Answer>),
    /// The RI request itself was redirected, in a way that we do not follow.
    #[error("HTTP status {0}: {1}")]
    Moved(u16, Box<RedirectError>),
    #[error(transparent)]
    Connection(#[from] io::Error),
    #[error("no answer in time")]
    Timeout,
}

/// A shard's HTTP client for the RI.
#[derive(Default)]
pub struct Client {
    /// The calls that have ended, by ID, for the owner to take.
    pub results: VecDeque<(u64, Result<Answer, CallError>)>,
    exchanges: HashMap<u64, Exchange>,
    pools: HashMap<Arc<str>, Pool>,
    /// The length of all the pools' queues together.
    queued: usize,
    /// The connections that have lost a race, and are still to be closed.
    losers: Vec<StreamId>,
    /// When each call that is connecting tries its next address.
    races: Timers,
    /// When the idle connections are next looked over, if there are any.
    sweep_due: Option<Instant>,
    reader: ri::Reader,
    dechunked: Vec<u8>,
}

impl Client {
    pub fn send(&mut self, id: u64, remote: Arc<Remote>, body: Vec<u8>, subject: String) {
        self.exchanges
            .insert(id, Exchange::new(remote, body, subject));
        self.enqueue(id, VecDeque::push_back);
    }

    /// Drops a call that has timed out, and returns whether it had been sent. A call that has been
    /// sent goes on, unless `even_if_sent` is set.
    pub fn cancel(&mut self, id: u64, even_if_sent: bool, net: &mut Net<impl LinkState>) -> bool {
        let Some(exchange) = self.exchanges.get(&id) else {
            return false;
        };
        if let Some(pool) = self.pools.get_mut(&exchange.remote.name) {
            pool.note_timeout(exchange, net);
        }
        let was_sent = !exchange.attempts.is_empty();
        if !was_sent || even_if_sent {
            for attempt in &exchange.attempts {
                net.close(attempt.stream);
            }
            self.exchanges.remove(&id);
        }
        was_sent
    }

    /// Does what is due, and sends the calls that can have a connection.
    pub fn dispatch(&mut self, net: &mut Net<impl LinkState>, now: Instant) {
        while let Some(stream) = self.losers.pop() {
            net.close(stream);
        }
        if self.next_deadline().is_some_and(|due| due <= now) {
            self.widen_races(net, now);
            self.sweep(net, now);
        }
        if self.queued > 0 {
            self.send_queued(net, now);
        }
    }

    /// Returns when [`dispatch`](Self::dispatch) next has something to do by itself.
    pub fn next_deadline(&mut self) -> Option<Instant> {
        self.next_race().into_iter().chain(self.sweep_due).min()
    }

    pub fn read(
        &mut self,
        stream: StreamId,
        link: &mut Link,
        input: &[u8],
        now: Instant,
    ) -> Progress {
        let mut fields = Fields::default();
        let mut dechunked = std::mem::take(&mut self.dechunked);
        let progress = match link.read(input, &mut fields, &mut dechunked) {
            Ok(Reading::Incomplete) => Progress::Incomplete,
            Ok(Reading::Used(length)) => Progress::Done(length),
            Ok(Reading::Response {
                head,
                body,
                persists,
            }) => {
                let was_asked = self.deliver(stream, link, &head, body, now);
                if was_asked && persists {
                    self.pool(link).keep(stream, link, now);
                    self.sweep_due.get_or_insert(now + SWEEP_INTERVAL);
                    Progress::Done(input.len())
                } else {
                    Progress::Last(input.len())
                }
            }
            Err(error) => {
                if let Some(id) = self.end_attempt(stream, link) {
                    self.finish(id, Err(io::Error::other(error).into()));
                }
                Progress::Last(input.len())
            }
        };
        self.dechunked = dechunked;
        progress
    }

    pub fn closed(&mut self, stream: StreamId, mut link: Link, end: io::Result<()>, now: Instant) {
        self.pool(&link).remove(stream);
        if link.exchange.is_none() {
            return;
        }
        match link.finish(end) {
            Ok((head, body)) => {
                self.deliver(stream, &mut link, &head, &body, now);
            }
            Err(error) => {
                if let Some(id) = self.end_attempt(stream, &mut link) {
                    self.send_again(id, &link, error);
                }
            }
        }
    }

    fn send_queued(&mut self, net: &mut Net<impl LinkState>, now: Instant) {
        for pool in self.pools.values_mut() {
            while let Some(&id) = pool.queue.front() {
                if let Some(exchange) = self.exchanges.get_mut(&id) {
                    match pool.start(id, exchange, net, now) {
                        Start::NoRoom => break,
                        Start::NoAddress if exchange.attempts.is_empty() => {
                            self.results.push_back((id, Err(exchange.failure().into())));
                            self.exchanges.remove(&id);
                        }
                        Start::Sent | Start::NoAddress => {
                            exchange.is_queued = false;
                            if let Some(due) = exchange.race_due {
                                self.races.add(id, due);
                            }
                        }
                    }
                }
                pool.queue.pop_front();
                self.queued -= 1;
            }
        }
    }

    fn next_race(&mut self) -> Option<Instant> {
        self.races
            .next_deadline(|id| self.exchanges.contains_key(&id))
    }

    /// Queues for a further address the calls whose connections have not been made in time.
    fn widen_races(&mut self, net: &mut Net<impl LinkState>, now: Instant) {
        while self.next_race().is_some_and(|due| due <= now)
            && let Some(id) = self.races.pop()
        {
            if let Some(exchange) = self.exchanges.get_mut(&id)
                && exchange.race_due.take_if(|due| *due <= now).is_some()
                && let Some(pool) = self.pools.get_mut(&exchange.remote.name)
                && pool.widen_race(exchange, net)
            {
                self.enqueue(id, VecDeque::push_front);
            }
        }
    }

    fn sweep(&mut self, net: &mut Net<impl LinkState>, now: Instant) {
        if self.sweep_due.take_if(|due| *due <= now).is_none() {
            return;
        }
        for pool in self.pools.values_mut() {
            if pool.sweep(net, now) {
                self.sweep_due = Some(now + SWEEP_INTERVAL);
            }
        }
    }

    /// Acts on a response. Returns whether a call was waiting for it.
    fn deliver(
        &mut self,
        stream: StreamId,
        link: &mut Link,
        head: &Head,
        body: &[u8],
        now: Instant,
    ) -> bool {
        let Some(id) = self.end_attempt(stream, link) else {
            return false;
        };
        if head.status == REQUEST_TIMEOUT && link.is_kept {
            self.send_again(id, link, io::ErrorKind::TimedOut.into());
            return true;
        }
        let Some(exchange) = self.exchanges.get(&id) else {
            return false;
        };
        if let Some(pool) = self.pools.get_mut(&link.remote.name) {
            pool.note_answer(link.address, &exchange.attempts, now);
        }
        if is_redirect(head.status) {
            self.follow(id, head);
        } else {
            let result = read_answer(&mut self.reader, exchange, head, body);
            self.finish(id, result);
        }
        true
    }

    /// Sends a call again after `link` has failed it.
    fn send_again(&mut self, id: u64, link: &Link, error: io::Error) {
        let Some(exchange) = self.exchanges.get_mut(&id) else {
            return;
        };
        if link.is_kept {
            // The connection may have been closing as we wrote to it, which is no fault.
            exchange.wants_new_connection = true;
        } else {
            exchange.failures.push((link.address, error));
            self.pool(link).note_failure(link.address);
        }
        self.enqueue(id, VecDeque::push_front);
    }

    /// Sends a call to where the redirect with this `head` leads.
    fn follow(&mut self, id: u64, head: &Head) {
        let Some(exchange) = self.exchanges.get_mut(&id) else {
            return;
        };
        let first = &exchange.remote.url;
        let location = head.location.as_deref();
        if let Err(error) = exchange.redirects.follow(first, head.status, location) {
            return self.finish(id, Err(CallError::Moved(head.status, Box::new(error))));
        }
        self.losers
            .extend(exchange.attempts.drain(..).map(|it| it.stream));
        exchange.failures.clear();
        exchange.wants_new_connection = false;
        self.enqueue(id, VecDeque::push_front);
    }

    fn finish(&mut self, id: u64, result: Result<Answer, CallError>) {
        if let Some(exchange) = self.exchanges.remove(&id) {
            self.losers
                .extend(exchange.attempts.iter().map(|it| it.stream));
            self.results.push_back((id, result));
        }
    }

    /// Frees `link` of its call, and returns the call's ID if that still counts on the link.
    fn end_attempt(&mut self, stream: StreamId, link: &mut Link) -> Option<u64> {
        let id = link.exchange.take()?;
        let exchange = self.exchanges.get_mut(&id)?;
        exchange.end_attempt(stream).then_some(id)
    }

    /// Makes a call wait for one more connection, at the end of the queue that `push` chooses.
    fn enqueue(&mut self, id: u64, push: fn(&mut VecDeque<u64>, u64)) {
        if let Some(exchange) = self.exchanges.get_mut(&id)
            && !exchange.is_queued
        {
            exchange.is_queued = true;
            let pool = self.pools.entry(exchange.remote.name.clone()).or_default();
            push(&mut pool.queue, id);
            self.queued += 1;
        }
    }

    fn pool(&mut self, link: &Link) -> &mut Pool {
        self.pools.entry(link.remote.name.clone()).or_default()
    }
}

fn read_answer(
    reader: &mut ri::Reader,
    exchange: &Exchange,
    head: &Head,
    body: &[u8],
) -> Result<Answer, CallError> {
    let answer = reader.answer(
        &exchange.remote.recursion,
        &exchange.subject,
        head.status,
        head.max_age,
        body,
    );
    answer.map_err(
        |failure| match reader.reusable_error(&failure, head.max_age, body) {
            Some(answer) => CallError::Reusable(failure, Box::new(answer)),
            None => CallError::Answer(failure),
        },
    )
}

/// How late an idle connection may be closed. No call uses it meanwhile.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
