//! What our metadata needs of a downstream CDN, against what that advertises (RFC 8008 §5.4, §5.7).

use std::sync::Arc;

use foldhash::HashMap;

use crate::fci::advertisement::Advertisement;
use crate::geo::footprint::Footprint;
use crate::geo::footprint_object::FootprintReader;
use crate::geo::prefix_map::PrefixMap;
use crate::model::refusal::Refusal;
use crate::syntax::document::Item;
use crate::syntax::name::Host;

/// Something that a downstream CDN must support in order to serve a host.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Need {
    /// The CDN must enforce this type of metadata.
    Metadata(String),
    /// The CDN must acquire content by at least one of these protocols.
    Acquisition(Vec<String>),
    /// No CDN may serve the host, because this mandatory type is marked incomprehensible (RFC 8006 §3.2).
    Incomprehensible(String),
}

/// The names in one FCI.Metadata or FCI.AcquisitionProtocol, and the clients that it is for.
#[derive(Debug, Clone)]
pub(super) struct Listed {
    names: Vec<String>,
    footprint: Footprint,
}

impl Listed {
    /// Reads the list under `key`. A faulty one costs a warning, and says nothing.
    pub fn read(
        value: &Item<'_, '_>,
        key: &str,
        footprint: &Footprint,
        reader: &mut FootprintReader<'_>,
    ) -> Option<Self> {
        let names = value
            .required(key)
            .and_then(|list| list.list(|name| name.text().map(normal)));
        match names {
            Ok(names) => Some(Self {
                names,
                footprint: footprint.clone(),
            }),
            Err(mut fault) => {
                fault.error.problem += "; this list is ignored";
                reader.warn(fault);
                None
            }
        }
    }
}

/// The metadata types and acquisition protocols of a CDN. `None` means that its advertisement is
/// silent on the kind, which counts as support for all.
#[derive(Debug)]
pub(super) struct Support {
    metadata: Option<HashMap<String, Clients>>,
    acquisition: Option<HashMap<String, Clients>>,
}

/// The clients for whom a CDN supports something.
#[derive(Debug, Clone)]
enum Clients {
    /// All those that the CDN takes, so that a request needs no look-up.
    All,
    Some(Arc<PrefixMap>),
}

impl Support {
    /// Compiles the lists of `advertisement`. `taken` gives every client that the CDN might take.
    pub fn new(advertisement: &Advertisement, taken: impl Fn() -> PrefixMap) -> Self {
        let compile = |lists: &[Listed]| (!lists.is_empty()).then(|| by_name(lists, &taken()));
        Self {
            metadata: compile(&advertisement.metadata_types),
            acquisition: compile(&advertisement.acquisition_protocols),
        }
    }

    /// Returns the check that each request needs for `need`, or `None` if it is always met.
    pub fn check(&self, need: &Need) -> Option<Check> {
        let nothing = HashMap::default();
        let (supported, names, refusal) = match need {
            Need::Metadata(kind) => (
                self.metadata.as_ref()?,
                std::slice::from_ref(kind),
                Refusal::MetadataType,
            ),
            Need::Incomprehensible(kind) => {
                (&nothing, std::slice::from_ref(kind), Refusal::MetadataType)
            }
            Need::Acquisition(protocols) => (
                self.acquisition.as_ref()?,
                &protocols[..],
                Refusal::AcquisitionProtocol,
            ),
        };
        let mut any_of = Vec::new();
        for clients in names.iter().filter_map(|name| supported.get(&normal(name))) {
            match clients {
                Clients::All => return None,
                Clients::Some(clients) => any_of.push(clients.clone()),
            }
        }
        Some(Check {
            any_of,
            refusal,
            subject: names.join(" or "),
        })
    }
}

/// A need that a CDN meets for only some of its clients, or for none.
#[derive(Debug, Clone)]
pub(crate) struct Check {
    /// The need is met for the clients that are in one of these.
    pub any_of: Vec<Arc<PrefixMap>>,
    pub refusal: Refusal,
    /// The type or the protocols that are needed.
    pub subject: String,
}

/// The checks that stand between one site and one CDN.
#[derive(Debug, Default)]
pub(crate) struct Checks {
    pub for_all_hosts: Vec<Check>,
    pub by_host: HashMap<Host, Vec<Check>>,
    /// The distinct checks of `by_host`, for a viewer who may have asked for any host.
    pub for_unknown_host: Vec<Check>,
}

impl Checks {
    /// The checks for a viewer of `host`, if that is known.
    pub fn of(&self, host: Option<&str>) -> impl Iterator<Item = &Check> {
        let own = match host {
            Some(host) => self.by_host.get(host),
            None => Some(&self.for_unknown_host),
        };
        self.for_all_hosts.iter().chain(own.into_iter().flatten())
    }
}

/// Compiles the clients of each name. Names that the same objects list share one map.
fn by_name(lists: &[Listed], taken: &PrefixMap) -> HashMap<String, Clients> {
    let mut listed_in = HashMap::<&String, Vec<usize>>::default();
    for (at, list) in lists.iter().enumerate() {
        for name in &list.names {
            listed_in.entry(name).or_default().push(at);
        }
    }
    let mut shared = HashMap::<Vec<usize>, Clients>::default();
    let mut compiled = HashMap::default();
    for (name, positions) in listed_in {
        let clients = shared.entry(positions).or_insert_with_key(|positions| {
            let prefixes = positions
                .iter()
                .flat_map(|&at| lists[at].footprint.prefixes());
            let clients = PrefixMap::of(prefixes.copied());
            let left_out = taken.combine(&clients, |taken, listed| taken & !listed);
            if left_out == PrefixMap::default() {
                Clients::All
            } else {
                Clients::Some(Arc::new(clients))
            }
        });
        compiled.insert(name.clone(), clients.clone());
    }
    compiled
}

fn normal(name: &str) -> String {
    name.trim().to_ascii_lowercase()
}
