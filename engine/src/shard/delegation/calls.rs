//! The calls to dCDNs that are under way. Requests that ask the same from one network share a call.

use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Instant;

use cdni_policy::PrefixLengths;
use foldhash::HashMap;
use ipnet::IpNet;

use super::client::Client;
use super::reuse::Asker;
use super::timers::Timers;
use crate::config::Remote;

/// A shard's calls, by ID.
#[derive(Default)]
pub struct Calls {
    by_id: HashMap<u64, Call>,
    /// The calls that other requests may join.
    shared: HashMap<SharingKey, u64>,
}

/// A call whose request has been written, and not yet sent.
pub struct PreparedCall {
    pub remote: Arc<Remote>,
    /// The question's key in the scope cache.
    pub key: Arc<[u8]>,
    pub asker: Asker,
    pub body: Vec<u8>,
    /// The host or URI that the question is about.
    pub subject: String,
}

/// A call that has not ended yet.
pub struct Call {
    pub remote: Arc<Remote>,
    /// The question's key in the scope cache.
    pub key: Arc<[u8]>,
    pub asker: Asker,
    pub callers: Vec<Caller>,
    pub started: Instant,
    /// Whether the call has been counted as timed out, and goes on only for a late answer.
    pub is_overdue: bool,
    /// Whether a reload has made the call's answer unfit for the cache.
    pub is_outdated: bool,
}

/// A request that waits for a call.
pub struct Caller {
    pub waiter_id: u64,
    /// Whether the call was made for this request, and not merely joined by it.
    pub is_own_call: bool,
    pub asker: Asker,
}

/// What two requests must have in common to share a call.
#[derive(PartialEq, Eq, Hash)]
struct SharingKey {
    question: Arc<[u8]>,
    network: IpNet,
}

impl Calls {
    /// Starts a call, for the request `waiter_id` if one waits. With `may_share`, a like call under
    /// way serves instead.
    pub fn start(
        &mut self,
        prepared: PreparedCall,
        waiter_id: Option<u64>,
        may_share: bool,
        now: Instant,
        timers: &mut Timers,
        sender: &mut Client,
    ) {
        let PreparedCall {
            remote,
            key,
            asker,
            body,
            subject,
        } = prepared;
        let deadline = now + remote.timeout;
        let caller = |is_own_call| {
            waiter_id.map(|waiter_id| Caller {
                waiter_id,
                is_own_call,
                asker,
            })
        };
        let id = if may_share {
            match self.shared.entry(SharingKey::new(&key, asker.client)) {
                Entry::Occupied(entry) => {
                    if let Some(call) = self.by_id.get_mut(entry.get()) {
                        call.callers.extend(caller(false));
                    }
                    return;
                }
                Entry::Vacant(entry) => *entry.insert(timers.start(deadline)),
            }
        } else {
            timers.start(deadline)
        };
        sender.send(id, remote.clone(), body, subject);
        let call = Call {
            remote,
            key,
            asker,
            callers: Vec::from_iter(caller(true)),
            started: now,
            is_overdue: false,
            is_outdated: false,
        };
        self.by_id.insert(id, call);
    }

    pub fn remove(&mut self, id: u64) -> Option<Call> {
        let call = self.by_id.remove(&id)?;
        let key = SharingKey::new(&call.key, call.asker.client);
        if self.shared.get(&key) == Some(&id) {
            self.shared.remove(&key);
        }
        Some(call)
    }

    /// Takes back a call that has timed out, for its late answer. No request can join it.
    pub fn keep_overdue(&mut self, id: u64, mut call: Call) {
        call.is_overdue = true;
        self.by_id.insert(id, call);
    }

    /// Keeps the answers of all present calls out of the cache, and new requests from joining them.
    pub fn mark_outdated(&mut self) {
        self.shared.clear();
        for call in self.by_id.values_mut() {
            call.is_outdated = true;
        }
    }

    pub fn contains(&self, id: u64) -> bool {
        self.by_id.contains_key(&id)
    }

    pub fn count(&self) -> usize {
        self.by_id.len()
    }
}

impl SharingKey {
    fn new(question: &Arc<[u8]>, client: IpNet) -> Self {
        Self {
            question: question.clone(),
            network: PrefixLengths::NETWORK.widen(client),
        }
    }
}
