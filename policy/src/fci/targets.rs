//! Redirect targets compiled for look-up.

use std::hash::Hash;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashSet};

use crate::fci::advertisement::{Advertisement, RedirectTarget};
use crate::fci::withdrawal::{Claims, Entry, NO_TARGET};
use crate::geo::packed_map::PackedMap;
use crate::geo::prefix_map::PrefixMap;
use crate::model::target::HttpTarget;
use crate::syntax::name::{Host, Server};

/// Compiles the DNS targets and the HTTP targets. They share their maps where those are equal.
pub(super) fn compile(advertisement: &Advertisement) -> (Targets<Server>, Targets<HttpTarget>) {
    let objects = &advertisement.redirect_targets;
    let (dns, dns_values) = number_targets(objects, &advertisement.empty_dns_targets, |object| {
        object.dns.as_ref()
    });
    let (http, http_values) =
        number_targets(objects, &advertisement.empty_http_targets, |object| {
            object.http.as_ref()
        });
    let dns_layers = Arc::new(Layers::new(objects, &dns_values));
    let http_layers = if http_values == dns_values {
        dns_layers.clone()
    } else {
        Arc::new(Layers::new(objects, &http_values))
    };
    (
        Targets {
            targets: dns,
            layers: dns_layers,
            is_used: OnceLock::new(),
        },
        Targets {
            targets: http,
            layers: http_layers,
            is_used: OnceLock::new(),
        },
    )
}

/// The targets of one kind. Value `n` in a layer is target `n - 1`, and 0 is none.
#[derive(Debug)]
pub(super) struct Targets<T> {
    targets: Vec<T>,
    layers: Arc<Layers>,
    /// Whether each target is left in some layer. It is worked out when first needed.
    is_used: OnceLock<Vec<bool>>,
}

impl<T> Targets<T> {
    /// The clients that have a target that `counts`, for at least one host.
    pub fn clients(&self, counts: impl Fn(&T) -> bool) -> PrefixMap {
        let counted: Vec<_> = self.targets.iter().map(counts).collect();
        let has_target = |value| u32::from(Self::position(value).is_some_and(|at| counted[at]));
        let general = self.layers.general.map(has_target);
        self.overlays().fold(general, |all, overlay| {
            all.combine(overlay, |known, value| known | has_target(value))
        })
    }

    /// The targets that some client gets, in the advertisement's order.
    pub fn in_use(&self) -> impl Iterator<Item = &T> {
        let is_used = self.is_used.get_or_init(|| {
            let mut is_used = vec![false; self.targets.len()];
            let in_overlays = self.overlays().flat_map(PrefixMap::values);
            for value in in_overlays.chain(self.layers.general.values()) {
                if let Some(at) = Self::position(value) {
                    is_used[at] = true;
                }
            }
            is_used
        });
        let targets = self.targets.iter().zip(is_used);
        targets.filter_map(|(target, is_used)| is_used.then_some(target))
    }

    /// The position of the target that a layer's `value` stands for.
    fn position(value: u32) -> Option<usize> {
        (value != 0 && value != PrefixMap::CLEAR).then(|| value as usize - 1)
    }

    /// Each overlay, once.
    fn overlays(&self) -> impl Iterator<Item = &PrefixMap> {
        let mut overlays: Vec<_> = self.layers.by_host.values().collect();
        overlays.sort_unstable_by_key(|overlay| Arc::as_ptr(overlay));
        overlays.dedup_by_key(|overlay| Arc::as_ptr(overlay));
        overlays.into_iter().map(|overlay| &**overlay)
    }

    /// Whether an object withdraws this client of `host`. It looks at every prefix, so it is only
    /// for explaining.
    pub fn is_withdrawn(&self, host: &str, client: IpAddr) -> bool {
        self.layers.withdrawals.iter().any(|object| {
            let hosts = &object.redirecting_hosts;
            let prefixes = object.footprint.prefixes();
            (hosts.is_empty() || hosts.iter().any(|named| named.as_str() == host))
                && prefixes.iter().any(|prefix| prefix.contains(&client))
        })
    }

    #[inline(always)]
    pub fn get(&self, host: &str, client: IpAddr) -> (Option<&T>, u8) {
        let Layers {
            general, by_host, ..
        } = &*self.layers;
        let found = match by_host.get(host) {
            Some(overlay) => general.get_under(overlay, client),
            None => general.get(client),
        };
        (found.index().map(|at| &self.targets[at]), found.scope)
    }
}

/// The map for all hosts, and an overlay on it for each host that an object names.
#[derive(Debug)]
struct Layers {
    general: PackedMap,
    by_host: HashMap<Host, Arc<PrefixMap>>,
    withdrawals: Vec<RedirectTarget>,
}

impl Layers {
    /// Compiles the layers. `values` has each object's value, or `None` if it says nothing about
    /// this kind of target.
    fn new(objects: &[RedirectTarget], values: &[Option<u32>]) -> Self {
        let entries = |position: usize| {
            let prefixes = objects[position].footprint.prefixes();
            values[position].into_iter().flat_map(move |value| {
                prefixes.iter().map(move |&prefix| Entry {
                    prefix,
                    position,
                    value,
                })
            })
        };
        let withdraws = |&at: &usize| values[at] == Some(NO_TARGET);
        let unnamed = (0..objects.len()).filter(|&at| objects[at].redirecting_hosts.is_empty());
        let withdrawn = unnamed.clone().filter(withdraws).flat_map(entries);
        let for_all_hosts = Claims::new(withdrawn.clone());
        let unnamed = unnamed.flat_map(entries);
        let general = if for_all_hosts.is_empty() {
            PrefixMap::new(unnamed.map(|entry| (entry.prefix, entry.value)), NO_TARGET)
        } else {
            // A claim takes many times the memory of an entry, and only what lies inside a
            // withdrawal needs one.
            let holes = PrefixMap::of(withdrawn.map(|entry| entry.prefix));
            let is_inside = |entry: &Entry| {
                let verdict = holes.contains(entry.prefix.addr());
                verdict.holds && verdict.scope <= entry.prefix.prefix_len()
            };
            let inside = Claims::new(unnamed.clone().filter(is_inside)).resolve(NO_TARGET);
            let outside = unnamed.filter(|entry| !is_inside(entry));
            let outside = outside.map(|entry| (entry.prefix, entry.value));
            PrefixMap::new(outside.chain(inside), NO_TARGET)
        };

        let mut objects_by_host = HashMap::<&Host, Vec<usize>>::default();
        for (at, object) in objects.iter().enumerate() {
            if values[at].is_none() {
                continue;
            }
            for host in &object.redirecting_hosts {
                objects_by_host.entry(host).or_default().push(at);
            }
        }
        // Hosts that the same objects name share one overlay.
        let mut overlays = HashMap::<Vec<usize>, Arc<PrefixMap>>::default();
        let mut by_host = HashMap::default();
        for (host, named_by) in objects_by_host {
            let overlay = overlays.entry(named_by).or_insert_with_key(|named_by| {
                let mut claims = Claims::new(named_by.iter().copied().flat_map(entries));
                if !for_all_hosts.is_empty() {
                    claims.apply(&for_all_hosts);
                }
                Arc::new(PrefixMap::overlay(
                    claims.resolve(PrefixMap::CLEAR),
                    &general,
                ))
            });
            by_host.insert(host.clone(), overlay.clone());
        }
        let withdrawals = (0..objects.len())
            .filter(withdraws)
            .map(|at| objects[at].clone())
            .collect();
        Self {
            general: PackedMap::new(general),
            by_host,
            withdrawals,
        }
    }
}

/// The distinct targets of one kind, and each object's value. Equal targets share a value, so that
/// their neighbouring prefixes merge. `empty` has the positions of the objects in which this kind of
/// target is present but empty.
fn number_targets<T: Clone + Eq + Hash>(
    objects: &[RedirectTarget],
    empty: &HashSet<usize>,
    target: impl Fn(&RedirectTarget) -> Option<&T>,
) -> (Vec<T>, Vec<Option<u32>>) {
    let mut targets = Vec::new();
    let mut known = HashMap::default();
    let mut values = Vec::with_capacity(objects.len());
    for (at, object) in objects.iter().enumerate() {
        let is_withdrawal = (object.dns.is_none() && object.http.is_none()) || empty.contains(&at);
        let value = match target(object) {
            Some(target) => {
                let number = known.entry(target).or_insert_with(|| {
                    targets.push(target.clone());
                    targets.len() as u32
                });
                Some(*number)
            }
            None if is_withdrawal => Some(NO_TARGET),
            None => None,
        };
        values.push(value);
    }
    (targets, values)
}
