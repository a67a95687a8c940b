//! The steps of a route, and the names that they use.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::Arc;

use cdni_policy::{Coordinates, CoverageZone, CoverageZones, Places, Share};

use super::Pool;
use super::fastest::Fastest;
use super::reader::{self, Section, Value};
use super::source::Source;
use crate::config::geo::{Geo, read_coverage};

/// One step of a route, as the configuration gives it.
#[derive(Debug, Clone)]
pub enum Step {
    /// A pool or a downstream CDN.
    Named(String),
    /// Downstream CDNs that are asked at once.
    Race(Vec<String>),
    /// Pools and downstream CDNs, each with its weight.
    Weighted(Vec<(String, NonZeroU32)>),
    /// Pools and downstream CDNs, with a table of their latencies.
    Fastest(Box<Fastest>),
    /// A step of pools alone. No peer's document can change it, so it is compiled at once.
    Compiled(cdni_policy::Step),
}

impl Step {
    /// Returns the pools and downstream CDNs that this step refers to by name.
    pub fn names(&self) -> Vec<&String> {
        match self {
            Self::Named(name) => vec![name],
            Self::Race(names) => names.iter().collect(),
            Self::Weighted(shares) => shares.iter().map(|(name, _)| name).collect(),
            Self::Fastest(step) => step.candidates.names.iter().collect(),
            Self::Compiled(_) => Vec::new(),
        }
    }

    pub(super) fn has_pool(&self, context: &SiteContext<'_>) -> bool {
        matches!(self, Self::Compiled(_))
            || self.names().iter().any(|name| !context.names.is_dcdn(name))
    }

    /// Reads the `route` of `section`.
    pub(super) fn read_route(
        section: &Section<'_>,
        context: &SiteContext<'_>,
    ) -> Option<Vec<Self>> {
        section
            .required("route", "[\"own\"]")?
            .non_empty(|step| Self::read(step, context))
    }

    fn read(value: Value<'_>, context: &SiteContext<'_>) -> Option<Self> {
        let names = context.names;
        if !value.is_table() {
            return names.refer(value.text()?, value, None).map(Self::Named);
        }
        value.section(|section| {
            let prefix = section
                .get("pool-prefix")
                .and_then(Value::text)
                .unwrap_or_default();
            Fastest::refuse_stray_keys(section);
            let kinds = ["race", "weighted", "coverage", "nearest", "fastest"];
            match kinds.map(|key| section.get(key)) {
                [Some(race), None, None, None, None] => race
                    .non_empty(|name| {
                        names.refer(name.text()?, name, Some(TargetKind::RecursiveDcdn))
                    })
                    .map(Self::Race),
                [None, Some(weighted), None, None, None] => read_weighted(weighted, names),
                [None, None, Some(file), None, None] => {
                    context.coverage(file, prefix).map(Self::Compiled)
                }
                [None, None, None, Some(pools), None] => context.nearest(pools).map(Self::Compiled),
                [None, None, None, None, Some(list)] => {
                    Fastest::read(section, list, context).map(|step| Self::Fastest(step.into()))
                }
                _ => value
                    .refuse("a step has just one of race, weighted, coverage, nearest and fastest"),
            }
        })
    }
}

fn read_weighted(value: Value<'_>, names: &TargetNames) -> Option<Step> {
    let shares = value.entries(|name, weight| {
        Some((
            names.refer(name, weight, None)?,
            NonZeroU32::new(weight.integer(0..=1_000_000)?)?,
        ))
    })?;
    if !(1..=Share::MAX).contains(&shares.len()) {
        return value.refuse(format!(
            "give 1 to {} pools or dCDNs a weight above 0, like: {{ a = 3, b = 1 }}",
            Share::MAX
        ));
    }
    Some(Step::Weighted(shares))
}

/// The rest of the configuration, as far as a site's keys may refer to it.
pub(super) struct SiteContext<'a> {
    pub names: &'a TargetNames,
    pub geo: &'a Geo,
    pub pools: &'a [Pool],
    pub pools_by_name: HashMap<&'a str, &'a Pool>,
    /// Whether this router takes DNS queries, at its own door or over the RI.
    pub serves_dns: bool,
    /// This router's own provider ID.
    pub provider_id: &'a str,
    pub tables: RefCell<SharedTables>,
}

/// The tables that steps share.
#[derive(Default)]
pub(super) struct SharedTables {
    zones: HashMap<PathBuf, Option<Arc<CoverageZones>>>,
    places: HashMap<Vec<Coordinates>, Arc<Places>>,
    pub latencies: Vec<Source>,
}

impl SiteContext<'_> {
    pub fn pool(&self, name: &str) -> Option<&Pool> {
        self.pools_by_name.get(name).copied()
    }

    fn coverage(&self, value: Value<'_>, prefix: &str) -> Option<cdni_policy::Step> {
        let file = value.path()?;
        let read = || read_coverage(&file, &mut value.findings()).map(Arc::new);
        let zones = self
            .tables
            .borrow_mut()
            .zones
            .entry(file.value.clone())
            .or_insert_with(read)
            .clone()?;
        let named: HashMap<_, _> = self
            .pools
            .iter()
            .filter_map(|pool| Some((pool.compiled.name().strip_prefix(prefix)?, pool)))
            .collect();
        // Of a cache that is in several pools, the first in the file counts.
        let mut caches = HashMap::new();
        for pool in self
            .pools
            .iter()
            .filter(|pool| pool.compiled.name().starts_with(prefix))
        {
            for (at, member) in pool.members.iter().enumerate() {
                for name in member.names() {
                    caches.entry(name).or_insert((&*pool.compiled, at));
                }
            }
        }
        let pool = |zone: &CoverageZone| match &zone.caches {
            None => named
                .get(zone.name.as_str())
                .map(|pool| pool.compiled.clone()),
            Some(names) => {
                let members: Vec<_> = names
                    .iter()
                    .filter_map(|name| caches.get(name.as_str()).copied())
                    .collect();
                (!members.is_empty())
                    .then(|| Arc::new(cdni_policy::Pool::picked(&zone.name, members)))
            }
        };
        let pools: Vec<_> = zones.zones().iter().map(pool).collect();
        if pools.iter().all(Option::is_none) {
            value.findings().warn(
                &file.place,
                format!(
                    "no zone in {} names a pool or a surrogate, so this step accepts nobody",
                    file.value.display()
                ),
            );
        }
        Some(cdni_policy::Step::Coverage(zones, pools))
    }

    fn nearest(&self, value: Value<'_>) -> Option<cdni_policy::Step> {
        let mut located = value.non_empty(|entry| {
            let name = self
                .names
                .refer(entry.text()?, entry, Some(TargetKind::Pool))?;
            let pool = self.pool(&name)?;
            let location = pool
                .location
                .or_else(|| entry.refuse(format!("the pool {name:?} has no location; add one")))?;
            Some((location, pool.compiled.clone()))
        })?;
        located.sort_by(|(_, one), (_, other)| one.name().cmp(other.name()));
        if !self.geo.atlas.has_points() {
            value.findings().warn(
                &value.place(),
                "no source in [geo] has coordinates, so this step accepts nobody",
            );
        }
        let (locations, pools) = located.into_iter().unzip();
        let places = &mut self.tables.borrow_mut().places;
        let places = places
            .entry(locations)
            .or_insert_with_key(|locations| Arc::new(Places::new(locations, &self.geo.atlas)));
        Some(cdni_policy::Step::Nearest(places.clone(), pools))
    }
}

/// The names that routes can use. Pools and downstream CDNs share one set.
#[derive(Default)]
pub(super) struct TargetNames(BTreeMap<String, TargetKind>);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum TargetKind {
    Pool,
    /// A downstream CDN without `ri`, to whose advertised targets viewers are sent.
    IterativeDcdn,
    /// A downstream CDN with `ri`, which is asked where to send each viewer.
    RecursiveDcdn,
}

impl TargetNames {
    /// Reads the `name` of `section`, and refuses one that is taken.
    pub fn define(&mut self, section: &Section<'_>, kind: TargetKind) -> Option<String> {
        let value = section.required("name", "\"own\"")?;
        let name = value.text()?;
        if name.is_empty() || name.contains(char::is_control) {
            return value.refuse("write a name of printable characters");
        }
        if self.0.insert(name.into(), kind).is_some() {
            return value.refuse(format!(
                "another pool or dcdn is called {name:?}; rename one"
            ));
        }
        Some(name.into())
    }

    pub fn is_dcdn(&self, name: &str) -> bool {
        self.0
            .get(name)
            .is_some_and(|&kind| kind != TargetKind::Pool)
    }

    /// Checks that `name` is defined, and that it is of the `wanted` kind if one is given.
    pub fn refer(
        &self,
        name: &str,
        value: Value<'_>,
        wanted: Option<TargetKind>,
    ) -> Option<String> {
        match (self.0.get(name), wanted) {
            (None, _) => {
                let known: Vec<_> = self.0.keys().map(String::as_str).collect();
                value.refuse(format!(
                    "no [[pool]] or [[dcdn]] is called {name:?}; {}",
                    reader::suggest(name, &known)
                ))
            }
            (Some(&kind), Some(wanted)) if kind != wanted => {
                let wanted = if wanted == TargetKind::Pool {
                    "a [[pool]]"
                } else {
                    "a [[dcdn]] with ri"
                };
                value.refuse(format!("{name:?} is not {wanted}; name one that is"))
            }
            _ => Some(name.into()),
        }
    }
}
