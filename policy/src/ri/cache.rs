//! Reusing answers within their scope (RFC 7975 §4.6).

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use foldhash::HashMap;
use ipnet::IpNet;

use crate::model::answer::Answer;
use crate::ri::dialect::Dialect;
use crate::ri::trie::{Forest, Trie};

/// A cache of answers by their question's [key](super::Question::write_key), with a trie of scopes
/// for each key.
///
/// Times are on any clock that never goes back. Past its capacity the cache drops the oldest entries,
/// but gives a second chance to one that has been used since it was last passed over.
#[derive(Debug)]
pub struct ScopeCache {
    tries: HashMap<Arc<[u8]>, Trie>,
    forest: Forest<Slots>,
    /// Every entry that `used` counts, even if later ones have replaced it in the tries.
    queue: VecDeque<Arc<Entry>>,
    used: usize,
    capacity: usize,
    evictions: u64,
}

/// An answer that holds for a client.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Hit<'a> {
    /// The answer.
    pub answer: &'a Answer,
    /// The length of the prefix around the client that the answer holds for.
    pub scope: u8,
    /// The number of whole seconds for which the answer may still be reused.
    pub max_age: u32,
    /// Whether the caller should ask again now. It is true once for each entry, on the first hit
    /// close to its expiry.
    pub wants_refresh: bool,
}

/// The entries that are kept at one prefix.
#[derive(Debug, Default)]
struct Slots {
    /// The entry for every client inside the prefix.
    scoped: Option<Arc<Entry>>,
    /// The entry for only the client that is this very prefix.
    exact: Option<Arc<Entry>>,
}

#[derive(Debug)]
struct Entry {
    key: Arc<[u8]>,
    client: IpNet,
    /// The answer is held inline, because a hit pays for every pointer that it follows.
    answer: Answer,
    size: usize,
    refresh_from: Duration,
    expires: Duration,
    was_hit: AtomicBool,
    is_refreshing: AtomicBool,
}

impl ScopeCache {
    /// A cache that holds about `capacity` bytes at most.
    pub fn new(capacity: usize) -> Self {
        Self {
            tries: HashMap::default(),
            forest: Forest::new(),
            queue: VecDeque::new(),
            used: 0,
            capacity,
            evictions: 0,
        }
    }

    /// Finds a fresh answer that holds for all of `client`. It allocates nothing.
    #[inline]
    pub fn get(&self, key: &[u8], client: IpNet, now: Duration) -> Option<Hit<'_>> {
        let trie = self.tries.get(key)?;
        let (entry, scope) = self.forest.longest(trie, client.into(), |slots, length| {
            let is_whole_client = length == client.prefix_len();
            let exact = slots.exact.as_ref().filter(|_| is_whole_client);
            let mut entries = exact.into_iter().chain(&slots.scoped);
            entries.find(|entry| now < entry.expires)
        })?;
        if !entry.was_hit.load(Relaxed) {
            entry.was_hit.store(true, Relaxed);
        }
        Some(Hit {
            answer: &entry.answer,
            scope,
            max_age: (entry.expires - now).as_secs() as u32,
            wants_refresh: now >= entry.refresh_from && !entry.is_refreshing.swap(true, Relaxed),
        })
    }

    /// Keeps the answer that `client` was given, if it may be reused.
    pub fn insert(
        &mut self,
        key: &[u8],
        client: IpNet,
        answer: Answer,
        dialect: Dialect,
        now: Duration,
    ) {
        let size = ENTRY_SIZE
            + key.len()
            + answer.size_in_memory()
            + PREFIX_SIZE * answer.scope.len().max(1);
        if answer.max_age == 0 || size > self.capacity {
            return;
        }
        self.make_room(size, now);
        let life = Duration::from_secs(answer.max_age.into());
        let key = self
            .tries
            .get_key_value(key)
            .map_or_else(|| key.into(), |(known, _)| known.clone());
        let entry = Arc::new(Entry {
            key: key.clone(),
            client,
            answer,
            size,
            refresh_from: now + life - (life / 5).min(MAX_REFRESH_LEAD),
            expires: now + life,
            was_hit: false.into(),
            is_refreshing: false.into(),
        });
        let trie = self.tries.entry(key).or_default();
        // With the older entries inside it gone, the longest prefix is also the most recent.
        let drops_nested = dialect != Dialect::Draft01;
        for &range in &entry.answer.scope {
            let slots = self.forest.value(trie, range.into(), drops_nested);
            slots.scoped = Some(entry.clone());
            slots.exact = None;
        }
        if !entry.answer.serves(client) {
            self.forest.value(trie, client.into(), false).exact = Some(entry.clone());
        }
        self.used += size;
        self.queue.push_back(entry);
    }

    /// The number of bytes that the cache holds.
    pub fn size(&self) -> usize {
        self.used
    }

    /// How many entries have been dropped while they were fresh.
    pub fn evictions(&self) -> u64 {
        self.evictions
    }

    /// Drops entries until `size` more bytes fit, and a few expired ones beyond that.
    fn make_room(&mut self, size: usize, now: Duration) {
        // Both bound the work for one insertion, so that no viewer waits for a sweep.
        let mut second_chances = 32;
        let mut spare_removals = 4_u8;
        while let Some(entry) = self.queue.pop_front() {
            let is_full = self.used + size > self.capacity;
            let is_fresh = now < entry.expires;
            if !is_full && (is_fresh || spare_removals == 0) {
                self.queue.push_front(entry);
                return;
            }
            if is_fresh && second_chances > 0 && entry.was_hit.swap(false, Relaxed) {
                second_chances -= 1;
                self.queue.push_back(entry);
                continue;
            }
            spare_removals = spare_removals.saturating_sub(1);
            self.evictions += u64::from(is_fresh);
            self.forget(&entry);
        }
    }

    fn forget(&mut self, entry: &Arc<Entry>) {
        self.used -= entry.size;
        let Some(trie) = self.tries.get_mut(&entry.key) else {
            return;
        };
        for &range in entry.answer.scope.iter().chain([&entry.client]) {
            self.forest.remove(trie, range.into(), |slots| {
                for slot in [&mut slots.scoped, &mut slots.exact] {
                    slot.take_if(|held| Arc::ptr_eq(held, entry));
                }
                slots.scoped.is_none() && slots.exact.is_none()
            });
        }
        if *trie == Trie::default() {
            self.tries.remove(&entry.key);
        }
    }
}

/// The bytes of an entry, with its places in the queue and the map when those are at their
/// emptiest.
const ENTRY_SIZE: usize = 288;
/// The bytes of a prefix, which takes up to two nodes.
const PREFIX_SIZE: usize = 192;
/// The most time by which a refresh precedes expiry. It is longer than any call takes, and more
/// would only shorten the entries' lives.
const MAX_REFRESH_LEAD: Duration = Duration::from_secs(5);
