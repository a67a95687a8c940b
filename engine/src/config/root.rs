//! The configuration as a whole, and its top-level keys.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use cdni_io::DriverKind;
use cdni_policy::ProviderId;

use super::downstream::Dcdn;
use super::geo::Geo;
use super::limits::Limits;
use super::listen::{Listen, ListenerKind};
use super::pool::{self, Pool};
use super::reader::{self, Section};
use super::route::{SiteContext, TargetNames};
use super::site::{Service, SiteSettings};
use super::source::Source;
use super::tls::Tls;
use super::upstream::Ucdn;
use super::zone::Zone;
use crate::base::fault::{Findings, Place, Placed};
use crate::observe::Log;

/// A configuration file, with the files that it names read and checked.
#[derive(Debug)]
pub struct Config {
    /// The text of the configuration file.
    pub text: Arc<str>,
    pub log: Log,
    pub shutdown_delay: Duration,
    pub provider_id: ProviderId,
    pub shards: usize,
    /// The shards' driver. `None` is io_uring if it can be had, and else epoll.
    pub io: Option<DriverKind>,
    pub listen: Listen,
    pub limits: Limits,
    pub tls: Tls,
    pub geo: Geo,
    pub state_dir: Option<std::path::PathBuf>,
    pub zones: Vec<Zone>,
    pub pools: Vec<Pool>,
    pub dcdns: Vec<Dcdn>,
    pub services: Vec<Service>,
    pub ucdns: Vec<Ucdn>,
    /// The tables that `fastest` steps name, each once.
    pub latencies: Vec<Source>,
}

impl Config {
    /// Reads as much as it can of the file at `path`. The result is whole only if `findings` has no
    /// error.
    /// If `text` is given, it stands in for the file's contents.
    pub fn load(path: &Path, text: Option<Arc<str>>, findings: &mut Findings) -> Option<Self> {
        tracing::debug!(file = %path.display(), "reading the configuration");
        let text = text.or_else(|| {
            findings
                .check(&Place::file(path), cdni_io::text::read(path))
                .map(Arc::from)
        })?;
        reader::read(path, &text, findings, |root| Self::read(root, text.clone()))
            .inspect(|config| config.check_hosts(findings))
    }

    /// Returns the hosts and settings of every service, then of every upstream CDN.
    pub fn sites(
        &self,
    ) -> impl Iterator<Item = (&[Placed<cdni_policy::HostPattern>], &SiteSettings)> {
        let services = self
            .services
            .iter()
            .map(|service| (&service.hosts[..], &service.settings));
        services.chain(
            self.ucdns
                .iter()
                .map(|ucdn| (&ucdn.hosts[..], &ucdn.settings)),
        )
    }

    /// Returns the sources of all documents that the configuration names.
    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        let downstream = self
            .dcdns
            .iter()
            .flat_map(|dcdn| dcdn.fci.iter().chain(&dcdn.telemetry));
        downstream
            .chain(self.ucdns.iter().flat_map(|ucdn| &ucdn.metadata))
            .chain(self.pools.iter().flat_map(|pool| &pool.health.sources))
            .chain(self.dcdns.iter().flat_map(|dcdn| &dcdn.health.sources))
            .chain(self.pools.iter().filter_map(Pool::load_source))
            .chain(self.ucdns.iter().flat_map(Ucdn::capacity_sources))
            .chain(&self.latencies)
    }

    /// Returns the settings of the site at this position in [`sites`](Self::sites).
    #[inline]
    pub fn site(&self, at: usize) -> &SiteSettings {
        self.services.get(at).map_or_else(
            || &self.ucdns[at - self.services.len()].settings,
            |service| &service.settings,
        )
    }

    /// Returns a site's name in metrics: a service's first host, or an upstream CDN's ID.
    pub fn site_name(&self, at: usize) -> String {
        match self.services.get(at) {
            Some(service) => service.hosts[0].value.to_string(),
            None => self.ucdns[at - self.services.len()]
                .provider_id
                .value
                .to_string(),
        }
    }

    /// Returns the keys in which `next` differs, and that a running process cannot follow.
    pub fn fixed_keys_changed(&self, next: &Self) -> Vec<&'static str> {
        let doors = ListenerKind::ALL.map(|door| {
            let of = |config: &Self| {
                config
                    .listen
                    .doors
                    .iter()
                    .filter(|(kind, _)| *kind == door)
                    .map(|&(_, address)| address)
                    .collect::<BTreeSet<_>>()
            };
            (door.key(), of(self) != of(next))
        });
        let others = [
            ("shards", self.shards != next.shards),
            ("io", self.io != next.io),
            ("listen.admin", self.listen.admin != next.listen.admin),
            ("listen.xdp", self.listen.xdp != next.listen.xdp),
            ("provider-id", self.provider_id != next.provider_id),
            ("state-dir", self.state_dir != next.state_dir),
        ];
        doors
            .into_iter()
            .chain(others)
            .filter(|(_, differs)| *differs)
            .map(|(key, _)| key)
            .collect()
    }

    pub fn ucdn(&self, id: &ProviderId) -> Option<&Ucdn> {
        self.ucdns.iter().find(|ucdn| ucdn.provider_id.value == *id)
    }

    fn read(root: &Section<'_>, text: Arc<str>) -> Option<Self> {
        let provider_id: Option<ProviderId> = root
            .required("provider-id", "\"AS64496:0\"")
            .and_then(|id| id.parse());
        let shards = root
            .integer("shards", 1..=1024)
            .map_or(*USABLE_CPUS, |shards| shards as usize);
        let io = root
            .get("io")
            .and_then(|io| io.choice(&DriverKind::CHOICES))
            .flatten();
        let listen = root
            .required("listen", "{ http = [\"127.0.0.1:8080\"] }")
            .and_then(|it| it.section(|it| Listen::read(it, root.has("peer-tls"))));
        let limits = root
            .get("limits")
            .and_then(|limits| limits.section(Limits::read))
            .unwrap_or_default();
        let log = root
            .get("log")
            .and_then(|log| log.section(Log::read))
            .unwrap_or_default();
        let shutdown_delay = root.duration("shutdown-delay").unwrap_or_default();
        let zones = root.sections("zone", Zone::read);

        let state_dir = root
            .get("state-dir")
            .and_then(|it| it.path())
            .map(|it| it.value);
        let read_geo = |section: &Section<'_>| {
            let [databases, feeds, zones] = ["mmdb", "geofeeds", "coverage-zones"]
                .map(|key| section.list(key, |file| file.path()));
            Some(Geo::load(
                &databases,
                &feeds,
                &zones,
                &mut section.findings(),
            ))
        };
        let geo = root
            .get("geo")
            .and_then(|geo| geo.section(read_geo))
            .unwrap_or_default();

        let mut names = TargetNames::default();
        let mut pools = pool::Pools::default();
        root.sections("pool", |section| {
            pools.read(section, &mut names, &geo.atlas)
        });
        let mut tls = Tls::read(root);
        let dcdns = root.sections("dcdn", |section| Dcdn::read(section, &mut names, &tls));
        let context = SiteContext {
            names: &names,
            geo: &geo,
            pools: &pools.pools,
            pools_by_name: pools
                .pools
                .iter()
                .map(|pool| (pool.compiled.name(), pool))
                .collect(),
            serves_dns: root.has("ucdn")
                || listen.as_ref().is_some_and(|it| it.has(ListenerKind::Dns)),
            tables: Default::default(),
            provider_id: provider_id.as_ref().map_or("", ProviderId::as_str),
        };
        let services = root.sections("service", |section| Service::read(section, &context));
        let ucdns = root.sections("ucdn", |section| Ucdn::read(section, &context, &tls));
        let latencies = context.tables.into_inner().latencies;
        if ucdns.iter().all(Ucdn::needs_certificate) {
            tls.demand_certificates();
        }
        if !root.has("service") && !root.has("ucdn") {
            root.error("there is nothing to route; add a [[service]] or a [[ucdn]]");
        }

        let findings = &mut root.findings();
        refuse_repeats(findings, "zone", zones.iter().map(|zone| &zone.name));
        refuse_repeats(
            findings,
            "host",
            services.iter().flat_map(|service| &service.hosts),
        );
        refuse_repeats(
            findings,
            "upstream CDN",
            ucdns.iter().map(|ucdn| &ucdn.provider_id),
        );
        let provider_id = provider_id?;
        let peers = ucdns
            .iter()
            .map(|ucdn| &ucdn.provider_id)
            .chain(dcdns.iter().flat_map(|dcdn| &dcdn.provider_id));
        for peer in peers.filter(|peer| provider_id.matches(peer.value.as_str())) {
            findings.error(
                &peer.place,
                format!("{provider_id} is this router's own ID; write the other CDN's"),
            );
        }
        if listen
            .as_ref()
            .is_some_and(|listen| listen.has(ListenerKind::Https))
            && !root.has("certificate")
        {
            findings.error(
                root.place(),
                "listen.https needs a certificate; add a [[certificate]] with cert and key",
            );
        }
        Some(Self {
            text,
            log,
            shutdown_delay,
            provider_id,
            shards,
            io,
            listen: listen?,
            limits,
            tls,
            geo,
            state_dir,
            zones,
            pools: pools.pools,
            dcdns,
            services,
            ucdns,
            latencies,
        })
    }
}

/// The CPUs that the process may run on, or its cgroup's CPU quota in whole CPUs if that is less.
/// They are counted once, so that a reload still works after the quota has changed.
static USABLE_CPUS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// Notes an error for each of `values` that has come before. `what` names their kind.
pub(super) fn refuse_repeats<'a, T: std::fmt::Display + 'a>(
    findings: &mut Findings,
    what: &str,
    values: impl Iterator<Item = &'a Placed<T>>,
) {
    let mut seen = std::collections::HashMap::new();
    for Placed { value, place } in values {
        if let Some(first) = seen.insert(value.to_string(), place) {
            findings.error(
                place,
                format!("{what} {value} is already listed at {first}; remove one"),
            );
        }
    }
}
