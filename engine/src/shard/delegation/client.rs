//! Carrying RI requests over kept-alive connections, one at a time on each.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_io::http1::{self, Fields, Framed, Framer, Sizes};
use cdni_io::{Net, Progress, StreamId};
use cdni_policy::ri::{self, Answer, Failure};
use foldhash::HashMap;

use super::freshness;
use crate::config::Remote;

/// Why a call gave no redirect.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error(transparent)]
    Answer(#[from] Failure),
    /// An RI error that may be reused, with the form that the cache keeps it in.
    #[error("{0}")]
    Reusable(Failure, Box<Answer>),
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
    queued: usize,
    reader: ri::Reader,
    dechunked: Vec<u8>,
}

/// A call's request, kept until its response comes so that it can be sent again.
struct Exchange {
    remote: Arc<Remote>,
    body: Vec<u8>,
    subject: String,
    stream: Option<StreamId>,
    attempts: usize,
}

/// The connections to one CDN.
#[derive(Default)]
struct Pool {
    /// The idle connections, with the most recently used one last.
    idle: Vec<Idle>,
    open: usize,
    queue: VecDeque<u64>,
    /// Which of the dCDN's addresses is in use.
    address: usize,
}

/// A connection that carries no call.
struct Idle {
    stream: StreamId,
    since: Instant,
}

/// The part that has come so far of a response that ends with its connection.
struct UnframedResponse {
    status: u16,
    max_age: u32,
    body: Vec<u8>,
}

/// One connection to a dCDN.
pub struct Link {
    remote: Arc<Remote>,
    framer: Framer,
    exchange: Option<u64>,
    address: usize,
    has_answered: bool,
    unframed: Option<UnframedResponse>,
}

/// The state of a shard's connections, some of which are ours to dCDNs.
pub trait LinkState {
    fn from_link(link: Link) -> Self;
    fn link(&mut self) -> Option<&mut Link>;
}

impl Client {
    pub fn send(&mut self, id: u64, remote: Arc<Remote>, body: Vec<u8>, subject: String) {
        self.pools
            .entry(remote.name.clone())
            .or_default()
            .queue
            .push_back(id);
        self.queued += 1;
        self.exchanges.insert(
            id,
            Exchange {
                remote,
                body,
                subject,
                stream: None,
                attempts: 0,
            },
        );
    }

    /// Drops a call, and returns whether it had been sent. A call that has been sent goes on,
    /// unless `even_if_sent` is set.
    pub fn cancel(&mut self, id: u64, even_if_sent: bool, net: &mut Net<impl LinkState>) -> bool {
        let stream = self.exchanges.get(&id).and_then(|exchange| exchange.stream);
        if stream.is_none() || even_if_sent {
            self.exchanges.remove(&id);
            if let Some(stream) = stream {
                net.close(stream);
            }
        }
        stream.is_some()
    }

    /// Sends the calls that can have a connection.
    pub fn dispatch(&mut self, net: &mut Net<impl LinkState>, now: Instant) {
        if self.queued == 0 {
            return;
        }
        for pool in self.pools.values_mut() {
            while let Some(&id) = pool.queue.front() {
                if let Some(exchange) = self.exchanges.get_mut(&id) {
                    match pool.start(id, exchange, net, now) {
                        Ok(false) => break,
                        Ok(true) => {}
                        Err(error) => {
                            self.exchanges.remove(&id);
                            self.results.push_back((id, Err(error.into())));
                        }
                    }
                }
                pool.queue.pop_front();
                self.queued -= 1;
            }
        }
    }

    pub fn read(
        &mut self,
        stream: StreamId,
        link: &mut Link,
        input: &[u8],
        now: Instant,
    ) -> Progress {
        if let Some(response) = &mut link.unframed
            && response.body.len() + input.len() <= SIZES.body
        {
            response.body.extend_from_slice(input);
            return Progress::Done(input.len());
        }
        let mut fields = Fields::default();
        let error = match link.framer.response(input, &mut fields, &SIZES) {
            _ if link.unframed.take().is_some() => http1::Error::BodyTooLong,
            Ok(Framed::Incomplete | Framed::Continue) => return Progress::Incomplete,
            Ok(Framed::Message(interim, length)) if interim.status < 200 => {
                return Progress::Done(length);
            }
            Ok(Framed::Message(response, length)) => {
                let max_age = freshness::max_age(response.fields);
                let Some(body) = response.body else {
                    link.unframed = Some(UnframedResponse {
                        status: response.status,
                        max_age,
                        body: Vec::new(),
                    });
                    return Progress::Done(length);
                };
                let mut dechunked = std::mem::take(&mut self.dechunked);
                let was_asked =
                    self.deliver(link, response.status, max_age, body.content(&mut dechunked));
                self.dechunked = dechunked;
                // More bytes could only be an answer to nothing, and must not meet the next call.
                if !was_asked || !response.persists || length < input.len() {
                    return Progress::Last(input.len());
                }
                link.has_answered = true;
                self.pools
                    .entry(link.remote.name.clone())
                    .or_default()
                    .idle
                    .push(Idle { stream, since: now });
                return Progress::Done(length);
            }
            Err(error) => error,
        };
        if let Some(id) = link.exchange.take()
            && self.exchanges.remove(&id).is_some()
        {
            self.results
                .push_back((id, Err(io::Error::other(error).into())));
        }
        Progress::Last(input.len())
    }

    pub fn closed(&mut self, stream: StreamId, mut link: Link, result: io::Result<()>) {
        if let Some(response) = link.unframed.take()
            && result.is_ok()
        {
            self.deliver(&mut link, response.status, response.max_age, &response.body);
        }
        let pool = self.pools.entry(link.remote.name.clone()).or_default();
        pool.open -= 1;
        pool.idle.retain(|idle| idle.stream != stream);
        let Some(id) = link.exchange else { return };
        if !link.has_answered && pool.address == link.address {
            pool.address += 1;
        }
        let Some(exchange) = self.exchanges.get_mut(&id) else {
            return;
        };
        // A kept connection may have been closing as we wrote to it, and another address may work.
        exchange.attempts += usize::from(!link.has_answered);
        if exchange.attempts < link.remote.addresses.load().len() {
            exchange.stream = None;
            pool.queue.push_front(id);
            self.queued += 1;
        } else {
            self.exchanges.remove(&id);
            let error = result
                .err()
                .unwrap_or_else(|| io::Error::other("the connection closed without an answer"));
            self.results.push_back((id, Err(error.into())));
        }
    }

    /// Ends the link's call with a response. Returns whether a call was waiting for one.
    fn deliver(&mut self, link: &mut Link, status: u16, max_age: u32, body: &[u8]) -> bool {
        let Some((id, exchange)) = link
            .exchange
            .take()
            .and_then(|id| self.exchanges.remove_entry(&id))
        else {
            return false;
        };
        let answer = self.reader.answer(
            &exchange.remote.recursion,
            &exchange.subject,
            status,
            max_age,
            body,
        );
        let result =
            answer.map_err(
                |failure| match self.reader.reusable_error(&failure, max_age, body) {
                    Some(answer) => CallError::Reusable(failure, Box::new(answer)),
                    None => CallError::Answer(failure),
                },
            );
        self.results.push_back((id, result));
        true
    }
}

impl Pool {
    /// Sends `exchange` on an idle or a new connection. Returns false if all connections are busy.
    fn start(
        &mut self,
        id: u64,
        exchange: &mut Exchange,
        net: &mut Net<impl LinkState>,
        now: Instant,
    ) -> io::Result<bool> {
        let remote = &exchange.remote;
        while exchange.stream.is_none() {
            let Idle { stream, since } = match self.idle.pop() {
                Some(idle) => idle,
                None if self.open >= MAX_CONNECTIONS => return Ok(false),
                None => Idle {
                    stream: self.connect(remote, net)?,
                    since: now,
                },
            };
            net.write(stream, |connection, out| {
                // After a reload, a connection may lead to where the CDN used to be.
                if let Some(link) = connection.link()
                    && Arc::ptr_eq(&link.remote, remote)
                    && now < since + MAX_IDLE
                {
                    remote.write_request(&exchange.body, out);
                    link.exchange = Some(id);
                    exchange.stream = Some(stream);
                }
            });
            if exchange.stream.is_none() {
                net.close(stream);
            }
        }
        Ok(true)
    }

    fn connect(
        &mut self,
        remote: &Arc<Remote>,
        net: &mut Net<impl LinkState>,
    ) -> io::Result<StreamId> {
        let addresses = remote.addresses.load();
        let mut failure = io::Error::other("its name has not been resolved");
        for _ in 0..addresses.len() {
            let link = Link {
                remote: remote.clone(),
                framer: Framer::default(),
                exchange: None,
                address: self.address,
                has_answered: false,
                unframed: None,
            };
            match net.connect(
                addresses[self.address % addresses.len()],
                remote.tls.as_ref(),
                LinkState::from_link(link),
            ) {
                Ok(stream) => {
                    self.open += 1;
                    return Ok(stream);
                }
                Err(error) => {
                    failure = error;
                    self.address += 1;
                }
            }
        }
        Err(failure)
    }
}

const SIZES: Sizes = Sizes {
    target: 0,
    head: 16 << 10,
    body: 64 << 10,
};
/// The most connections from one shard to one dCDN. With a round trip of 20 ms they carry 12,800
/// calls a second.
const MAX_CONNECTIONS: usize = 256;
/// A firewall may have dropped a connection that has been idle for longer.
const MAX_IDLE: Duration = Duration::from_secs(30);
