//! The names of our zones, with their records encoded for the wire.

use std::net::IpAddr;
use std::sync::Arc;

use cdni_policy::{Marks, Site, Tables};
use foldhash::HashMap;

use super::surrogate_names::SurrogateNames;
use crate::base::dns_codes::{A, AAAA, ANY, CNAME, DS};
use crate::base::dns_name;

#[derive(Default)]
pub struct Zones {
    /// Every name that exists, empty non-terminals included, by its [key](dns_name::Name).
    pub nodes: HashMap<Box<str>, Node>,
    /// The names of the nodes that are routed.
    pub routed: Vec<Box<str>>,
    /// The addresses of the HTTP door.
    pub router: Vec<IpAddr>,
    pub has_cuts: bool,
    /// The names that `surrogate-host` makes, if any site has it.
    pub surrogate_names: Option<Box<SurrogateNames>>,
}

/// One name of a zone.
pub struct Node {
    pub content: Content,
    /// The content of the name `*` directly below this one.
    pub wildcard: Option<Content>,
    /// The name's position in [`Zones::routed`], if it is there.
    pub routed_at: Option<usize>,
    pub is_apex: bool,
    pub soa: Arc<Authority>,
    /// The delegation at or above this name.
    pub cut: Option<Arc<Authority>>,
}

#[derive(Clone, Default)]
pub struct Content {
    pub records: RecordSets,
    pub is_routed: bool,
}

#[derive(Clone, Default)]
pub struct RecordSets(pub Vec<RecordSet>);

/// The records of one type at one name.
#[derive(Clone)]
pub struct RecordSet {
    pub kind: u16,
    /// The records in wire format, each without its owner.
    pub records: Vec<Box<[u8]>>,
    /// Whole address records for the names in `records`.
    pub additional: Vec<u8>,
    pub additional_count: u16,
}

/// Records for the authority section, whose owner is an ancestor of the name asked for.
pub struct Authority {
    /// The length of the owner's name in wire format.
    pub owner_length: usize,
    pub set: RecordSet,
}

/// The sites of one snapshot, as a look-up in the zones needs them.
#[derive(Clone, Copy)]
pub struct Sites<'a> {
    pub tables: &'a Tables,
    /// What [`Zones::sites`] gives for `tables`.
    pub of_routed: &'a [Option<Arc<Site>>],
}

/// The result of looking a name up.
pub enum Found<'a> {
    /// The name lies in none of our zones.
    Foreign,
    /// The name lies at or below a delegation. The authority is its NS records.
    Delegated(&'a Authority),
    /// The name does not exist. The authority is its zone's SOA.
    Missing(&'a Authority),
    Owner(Owner<'a>),
}

/// A name that exists.
pub struct Owner<'a> {
    pub records: &'a RecordSets,
    pub site: Option<&'a Site>,
    pub is_apex: bool,
    pub soa: &'a Authority,
}

impl<'a> Owner<'a> {
    /// Returns a name that exists only because there are names below it.
    pub fn empty(soa: &'a Authority) -> Self {
        Self {
            records: NO_RECORDS,
            site: None,
            is_apex: false,
            soa,
        }
    }
}

impl Zones {
    /// Returns the site of each routed name, so that a query for one needs no second look-up.
    pub fn sites(&self, tables: &Tables) -> Vec<Option<Arc<Site>>> {
        self.routed
            .iter()
            .map(|name| tables.shared_site(name))
            .collect()
    }

    /// Looks `key` up. Loop marks that stand before a routed name are moved to `marks`, and the
    /// name is returned without them.
    #[inline]
    pub fn find_marked<'a, 'k>(
        &'a self,
        key: &'k str,
        kind: u16,
        sites: Sites<'a>,
        marks: &mut Marks,
    ) -> (Found<'a>, &'k str) {
        let found = self.find(key, kind, sites);
        let Some(rest) = marks.take_labels(key) else {
            return (found, key);
        };
        let has_id = marks.ids().next().is_some();
        if (has_id || matches!(found, Found::Missing(_)))
            && !self.nodes.contains_key(key)
            && let Found::Owner(Owner {
                site: Some(site),
                soa,
                ..
            }) = self.find_unmarked(rest, sites)
            && site.by_dns
        {
            // A count alone is only a name on a resolver's way down (RFC 9156).
            return (
                Found::Owner(Owner {
                    records: NO_RECORDS,
                    site: has_id.then_some(site),
                    is_apex: false,
                    soa,
                }),
                rest,
            );
        }
        *marks = Marks::default();
        (found, key)
    }

    /// The delegation in our zones that `key` lies in.
    #[inline(always)]
    pub fn cut_above(&self, key: &str) -> Option<&Authority> {
        if self.has_cuts {
            self.closest(key)?.0.cut.as_deref()
        } else {
            None
        }
    }

    /// Keeps a second copy of `find` out of the way of names without marks.
    #[inline(never)]
    fn find_unmarked<'a>(&'a self, key: &str, sites: Sites<'a>) -> Found<'a> {
        self.find(key, 0, sites)
    }

    #[inline(always)]
    fn find<'a>(&'a self, key: &str, kind: u16, sites: Sites<'a>) -> Found<'a> {
        let Some((node, is_exact)) = self.closest(key) else {
            return Found::Foreign;
        };
        let mut soa = &node.soa;
        // RFC 4035 §3.1.4.1: DS records are the parent's, if that zone is ours too.
        if kind == DS
            && is_exact
            && node.is_apex
            && let Some((above, _)) = dns_name::parent(key).and_then(|above| self.closest(above))
        {
            soa = &above.soa;
        }
        if let Some(cut) = &node.cut
            && !(kind == DS && is_exact && cut.owner_length == dns_name::wire_length(key))
        {
            return Found::Delegated(cut);
        }
        // RFC 4592 §3.3.1: only the closest ancestor's wildcard applies. A routed wildcard reaches
        // further, to every name that has nothing of its own, as it does at the other doors.
        let content = if is_exact {
            Some(&node.content)
        } else {
            node.wildcard.as_ref()
        };
        let has_static_records =
            content.is_some_and(|content| !content.is_routed && !content.records.0.is_empty());
        let site = match node.routed_at {
            Some(at) if is_exact => sites.of_routed[at].as_deref(),
            _ if has_static_records => None,
            _ => sites.tables.site(key),
        };
        if content.is_none() && site.is_none() {
            return Found::Missing(soa);
        }
        let records = content.map_or(NO_RECORDS, |content| &content.records);
        Found::Owner(Owner {
            records,
            site,
            is_apex: is_exact && node.is_apex,
            soa,
        })
    }

    pub fn router(&self) -> &[IpAddr] {
        &self.router
    }

    /// The nearest name at or above `key` that exists, and whether it is `key`.
    #[inline(always)]
    fn closest(&self, key: &str) -> Option<(&Node, bool)> {
        let mut ancestor = key;
        loop {
            if let Some(node) = self.nodes.get(ancestor) {
                return Some((node, ancestor.len() == key.len()));
            }
            ancestor = dns_name::parent(ancestor)?;
        }
    }
}

impl RecordSets {
    /// The set that answers a query for `kind`. Of a chain of aliases that is just the first, so
    /// that each has its own scope (RFC 7871 §7.2.1), and ANY gets one set (RFC 8482 §4.1).
    pub fn answering(&self, kind: u16) -> Option<&RecordSet> {
        self.0
            .iter()
            .find(|set| set.kind == kind || set.kind == CNAME || kind == ANY)
    }

    pub fn has_address(&self) -> bool {
        self.0.iter().any(|set| matches!(set.kind, A | AAAA))
    }
}

const NO_RECORDS: &RecordSets = &RecordSets(Vec::new());
