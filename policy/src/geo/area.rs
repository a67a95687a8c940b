//! A footprint compiled for look-up.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use crate::geo::footprint::Footprint;
use crate::geo::prefix_map::{PrefixMap, Verdict};

/// A compiled [`Footprint`]. Clones share one table.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Area {
    clients: Arc<PrefixMap>,
    private: Arc<PrefixMap>,
}

impl Area {
    /// Compiles `footprint`.
    pub fn new(footprint: &Footprint) -> Self {
        Self {
            clients: Arc::new(PrefixMap::of(footprint.prefixes().iter().copied())),
            private: Arc::new(PrefixMap::of(footprint.private_prefixes())),
        }
    }

    /// Whether `client` is inside, and the length of the widest prefix around it for which that holds.
    #[inline]
    pub fn locate(&self, client: IpAddr) -> (bool, u8) {
        let verdict = self.contains(client);
        (verdict.holds, verdict.scope)
    }

    /// As [`Self::locate`], with named fields.
    #[inline]
    pub(crate) fn contains(&self, client: IpAddr) -> Verdict {
        self.clients.contains(client)
    }

    /// The clients that are in either area.
    pub fn union(&self, other: &Self) -> Self {
        let either =
            |ours: &PrefixMap, theirs| Arc::new(ours.combine(theirs, |ours, theirs| ours | theirs));
        Self {
            clients: either(&self.clients, &other.clients),
            private: either(&self.private, &other.private),
        }
    }

    /// The clients that are in both areas.
    pub(crate) fn intersection(&self, other: &Self) -> Self {
        Self::of(
            self.clients
                .combine(&other.clients, |ours, theirs| ours & theirs),
        )
    }

    /// The fewest prefixes that make up the area.
    pub fn prefixes(&self) -> Vec<IpNet> {
        self.clients.prefixes(|value| value != 0)
    }

    pub(crate) fn of(clients: PrefixMap) -> Self {
        Self {
            clients: Arc::new(clients),
            private: Arc::default(),
        }
    }

    /// The private address space that the footprint names.
    pub(crate) fn private_space(&self) -> &PrefixMap {
        &self.private
    }
}

/// Collecting areas gives their union.
impl FromIterator<Area> for Area {
    fn from_iter<I: IntoIterator<Item = Self>>(areas: I) -> Self {
        areas
            .into_iter()
            .reduce(|all, one| all.union(&one))
            .unwrap_or_default()
    }
}
