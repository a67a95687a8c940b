//! What a withdrawal leaves of the targets before it (RFC 8804 §2).

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

/// The value of a withdrawal, and of the clients that have no target.
pub(super) const NO_TARGET: u32 = 0;

/// One prefix of an object.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub prefix: IpNet,
    /// The object's position in the document.
    pub position: usize,
    /// The number of the object's target, or [`NO_TARGET`].
    pub value: u32,
}

/// What the objects of one layer say about each of their prefixes.
#[derive(Default)]
pub(super) struct Claims(BTreeMap<Key, Claim>);

/// A prefix, in a form that sorts it directly before all the prefixes inside it.
type Key = (IpAddr, u8);

#[derive(Clone, Copy, Default)]
struct Claim {
    /// The last target for exactly this prefix.
    target: Option<Entry>,
    /// Whether the layer itself withdraws this prefix, which hides the shorter ones around it.
    is_hole: bool,
    /// The position before which every target inside this prefix is deleted.
    deleted_before: usize,
}

impl Claims {
    /// Collects `entries`, which are in the document's order.
    pub fn new(entries: impl Iterator<Item = Entry>) -> Self {
        let mut claims = BTreeMap::<_, Claim>::new();
        for entry in entries {
            let claim = claims.entry(key(entry.prefix)).or_default();
            if entry.value == NO_TARGET {
                claim.is_hole = true;
                claim.deleted_before = entry.position;
            } else {
                claim.target = Some(entry);
            }
        }
        Self(claims)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Lets the withdrawals of another layer delete the targets of this one that come before them.
    pub fn apply(&mut self, withdrawals: &Self) {
        let targets: Vec<_> = self.0.values().filter_map(|claim| claim.target).collect();
        for target in targets {
            let around = std::iter::successors(target.prefix.supernet(), IpNet::supernet)
                .filter_map(|prefix| withdrawals.0.get_key_value(&key(prefix)));
            let last = (target.prefix.broadcast(), u8::MAX);
            let inside = withdrawals.0.range(key(target.prefix)..=last);
            for (&prefix, withdrawal) in around.chain(inside) {
                if withdrawal.deleted_before > target.position {
                    let claim = self.0.entry(prefix).or_default();
                    claim.deleted_before = claim.deleted_before.max(withdrawal.deleted_before);
                }
            }
        }
    }

    /// Returns each prefix with the value that holds in it, short of the longer prefixes. That is
    /// `background` where nothing is left.
    pub fn resolve(self, background: u32) -> impl Iterator<Item = (IpNet, u32)> {
        // The prefixes around the sweep's position, outermost first.
        let mut open: Vec<(IpNet, Claim)> = Vec::new();
        self.0.into_iter().map(move |((start, length), mut claim)| {
            let prefix = IpNet::new_assert(start, length);
            while open.pop_if(|(outer, _)| !outer.contains(&prefix)).is_some() {}
            if let Some((_, outer)) = open.last() {
                claim.deleted_before = claim.deleted_before.max(outer.deleted_before);
            }
            open.push((prefix, claim));
            let value = open.iter().rev().find_map(|(_, outer)| match outer.target {
                Some(target) if target.position >= claim.deleted_before => Some(target.value),
                _ => outer.is_hole.then_some(NO_TARGET),
            });
            (prefix, value.unwrap_or(background))
        })
    }
}

fn key(prefix: IpNet) -> Key {
    (prefix.network(), prefix.prefix_len())
}
