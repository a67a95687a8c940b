//! Which requests a dCDN's answer holds for (RFC 7975 §4.6).
//!
//! An answer holds for every client in its scope, whichever resolver they come through. Beyond that
//! it holds only for the very same request, and is then kept under a key that names the resolver.

use std::net::IpAddr;
use std::time::Duration;

use cdni_policy::ri::{Answer, Hit, Question, ScopeCache};
use ipnet::IpNet;

use super::calls::Call;

/// The parts of a question that its cache key leaves out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Asker {
    pub client: IpNet,
    /// The resolver, unless it is the client itself.
    resolver: Option<IpAddr>,
}

impl Asker {
    pub fn of(question: &Question<'_>) -> Self {
        Self {
            client: question.client(),
            resolver: question.resolver(),
        }
    }

    /// Whether the `answer` that `first` was given may be reused for this asker.
    pub fn may_reuse(self, answer: &Answer, first: Self) -> bool {
        answer.serves(self.client) || (self == first && answer.max_age() > 0)
    }
}

/// Finds a fresh answer to `question`. `key` is a buffer.
#[inline]
pub fn find<'a>(
    cache: &'a ScopeCache,
    question: &Question<'_>,
    key: &mut Vec<u8>,
    now: Duration,
) -> Option<Hit<'a>> {
    key.clear();
    question.write_key(key);
    let client = question.client();
    // A subnet of one address must not take the answer that a resolver at that address had for itself.
    let holds = |hit: &Hit<'_>| {
        client.prefix_len() < client.max_prefix_len()
            || question.resolver().is_none()
            || hit.answer.serves(client)
    };
    cache.get(key, client, now).filter(holds).or_else(|| {
        add_resolver(key, question.resolver()?);
        let mut hit = cache.get(key, client, now)?;
        hit.scope = hit.scope.max(client.prefix_len());
        Some(hit)
    })
}

/// Keeps the answer to `call`, whose age counts from `since`.
pub fn keep(cache: &mut ScopeCache, call: &Call, answer: &Answer, since: Duration) {
    if answer.max_age() == 0 {
        return;
    }
    let Asker { client, resolver } = call.asker;
    let mut longer_key;
    let key = match resolver {
        Some(resolver) if !answer.serves(client) => {
            longer_key = call.key.to_vec();
            add_resolver(&mut longer_key, resolver);
            &longer_key[..]
        }
        _ => &call.key,
    };
    let dialect = call.remote.recursion.dialect;
    cache.insert(key, client, answer.clone(), dialect, since);
}

fn add_resolver(key: &mut Vec<u8>, resolver: IpAddr) {
    // No question's own key goes on with this byte, which UTF-8 never has.
    key.push(0xfd);
    match resolver {
        IpAddr::V4(address) => key.extend_from_slice(&address.octets()),
        IpAddr::V6(address) => key.extend_from_slice(&address.octets()),
    }
}
