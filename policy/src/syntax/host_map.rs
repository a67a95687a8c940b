//! Values by host name, with wildcards.

use foldhash::HashMap;

use crate::syntax::name::{Host, HostPattern};

/// A map from host patterns to values. An exact name beats a wildcard, and a longer wildcard a
/// shorter one.
#[derive(Debug, Clone)]
pub(crate) struct HostMap<T> {
    exact: HashMap<Host, T>,
    below: HashMap<Host, T>,
}

impl<T> HostMap<T> {
    /// Adds `value` unless the pattern is taken.
    pub fn insert(&mut self, pattern: &HostPattern, value: T) {
        match pattern {
            HostPattern::Exact(host) => self.exact.entry(host.clone()).or_insert(value),
            HostPattern::Below(host) => self.below.entry(host.clone()).or_insert(value),
        };
    }

    #[inline]
    pub fn get(&self, host: &str) -> Option<&T> {
        self.exact.get(host).or_else(|| self.by_wildcard(host))
    }

    #[inline(never)]
    fn by_wildcard(&self, host: &str) -> Option<&T> {
        host.match_indices('.')
            .find_map(|(dot, _)| self.below.get(&host[dot + 1..]))
    }
}

impl<T> Default for HostMap<T> {
    fn default() -> Self {
        Self {
            exact: HashMap::default(),
            below: HashMap::default(),
        }
    }
}
