//! Linking a configuration and the peers' documents into a snapshot.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::sync::Arc;

use cdni_policy::mi::HostIndex;
use cdni_policy::{
    Area, Downstream, Endpoint, Gate, HostPattern, Original, Share, Site, Step, Tables,
};

use super::advertisement::advertisement;
use super::host_index::host_index;
use super::needs::Needs;
use crate::base::dns_name;
use crate::base::fault::Placed;
use crate::config::{self, Config, SiteSettings, Ucdn, name_of};
use crate::control::feeds::{Content, Feeds};
use crate::snapshot::zones::Zones;
use crate::snapshot::{Snapshot, TrustedProxies};

impl Snapshot {
    /// Links a snapshot from a configuration and the documents that `feeds` holds now.
    ///
    /// The footprints are compiled already, so the time that this takes grows only with the
    /// number of hosts. Our own documents are written later, when a peer first asks for them.
    pub fn new(config: Arc<Config>, zones: Arc<Zones>, feeds: &Feeds) -> Self {
        let mut linker = Linker::new(&config, feeds);
        linker.add_services();
        let upstreams = linker.add_upstreams();
        let tables = linker.tables;

        let ancestors = ancestors(&upstreams);
        let received: Arc<[_]> = upstreams.iter().map(|it| it.host_index.clone()).collect();
        let advertisements = upstreams
            .into_iter()
            .enumerate()
            .map(|(index, it)| advertisement(config.clone(), index, it.hosts, it.site))
            .collect();
        let host_indexes = config
            .dcdns
            .iter()
            .map(|dcdn| host_index(config.clone(), dcdn.name.clone(), received.clone()))
            .collect();
        let remotes = config
            .dcdns
            .iter()
            .flat_map(|dcdn| &dcdn.remote)
            .map(|remote| (remote.name.clone(), remote.clone()))
            .collect();
        Self {
            proxies: TrustedProxies::new(&config.listen.trusted_proxies),
            config,
            zone_sites: zones.sites(&tables),
            tables,
            zones,
            ancestors,
            remotes,
            advertisements,
            host_indexes,
        }
    }
}

/// Fills the routing tables. Where two sites claim a host, the one that is added first keeps it.
struct Linker<'a> {
    config: &'a Config,
    feeds: &'a Feeds,
    /// The pools and dCDNs, by name.
    steps: HashMap<&'a str, Step>,
    tables: Tables,
}

/// One `[[ucdn]]`, joined with its metadata.
struct Upstream {
    /// The hosts of the configuration, followed by those of its HostIndex.
    hosts: Vec<HostPattern>,
    site: Arc<Site>,
    /// Its HostIndex as it came, which a transit CDN passes on.
    host_index: Option<Arc<serde_json::Value>>,
}

impl<'a> Linker<'a> {
    fn new(config: &'a Config, feeds: &'a Feeds) -> Self {
        let mut steps = HashMap::new();
        for pool in &config.pools {
            steps.insert(pool.compiled.name(), Step::Pool(pool.compiled.clone()));
        }
        for dcdn in &config.dcdns {
            let mut downstream = Downstream::new(&dcdn.name);
            downstream.provider_id = dcdn.provider_id.as_ref().map(|id| id.value.clone());
            // A dCDN covers nobody until its advertisement has come.
            downstream.coverage = dcdn
                .fci
                .as_ref()
                .map(|fci| feeds.coverage(fci).unwrap_or_default());
            downstream.recursion = dcdn.remote.as_ref().map(|remote| remote.recursion.clone());
            downstream.loop_marks = dcdn.loop_marks.then(|| config.provider_id.clone());
            downstream.outage = dcdn.outage.load_full();
            steps.insert(&dcdn.name, Step::Downstream(Arc::new(downstream)));
        }
        Self {
            config,
            feeds,
            steps,
            tables: Tables::new(config.provider_id.clone()),
        }
    }

    fn add_services(&mut self) {
        let mut sites = Vec::new();
        for (tag, service) in self.config.services.iter().enumerate() {
            let site = shared(self.site(&service.settings, tag, None));
            self.tables.add_service(&patterns(&service.hosts), &site);
            sites.push(site);
        }
        for (service, site) in self.config.services.iter().zip(&sites) {
            self.add_pool_hosts(&service.settings, &patterns(&service.hosts), site);
        }
    }

    /// Adds the uCDNs. Every name in the configuration comes before any in a peer's document,
    /// so that no peer can take a host from us or from another peer.
    fn add_upstreams(&mut self) -> Vec<Upstream> {
        let config = self.config;
        let mut upstreams = Vec::new();
        for (index, ucdn) in config.ucdns.iter().enumerate() {
            let upstream = self.upstream(ucdn, config.services.len() + index);
            self.add_pool_hosts(&ucdn.settings, &upstream.hosts, &upstream.site);
            self.add_targets(ucdn, &upstream);
            upstreams.push(upstream);
        }
        for (ucdn, upstream) in config.ucdns.iter().zip(&upstreams) {
            let listed = patterns(&ucdn.hosts);
            self.tables
                .add_upstream(&ucdn.provider_id.value, &listed, &upstream.site);
        }
        for (ucdn, upstream) in config.ucdns.iter().zip(&upstreams) {
            self.tables
                .add_upstream(&ucdn.provider_id.value, &upstream.hosts, &upstream.site);
        }
        upstreams
    }

    fn upstream(&self, ucdn: &Ucdn, tag: usize) -> Upstream {
        let content = ucdn.metadata.as_ref().map(|it| self.feeds.content(it));
        let mut site = self.site(
            &ucdn.settings,
            tag,
            content.as_ref().and_then(Option::as_ref),
        );
        site.delivers = ucdn.delivers;
        site.fallback = ucdn.fallback_target.clone();
        let mut hosts = patterns(&ucdn.hosts);
        let mut host_index = None;
        match content {
            None => {}
            Some(Some(Content::Metadata { index, received })) => {
                for (host, _) in index.hosts() {
                    let host = HostPattern::Exact(host.clone());
                    if ucdn.hosts.iter().all(|listed| listed.value != host) {
                        hosts.push(host);
                    }
                }
                site.has_hosts_without_metadata = ucdn.hosts.iter().any(
                    |listed| !matches!(&listed.value, HostPattern::Exact(host) if index.lists(host)),
                );
                site.metadata = Some(index);
                host_index = Some(received);
            }
            // RFC 8006 §6.2: nothing is served until the metadata has come.
            Some(_) => {
                let missing = HostIndex::default();
                missing.set_stale(true);
                site.metadata = Some(Arc::new(missing));
            }
        }
        Upstream {
            hosts,
            site: shared(site),
            host_index,
        }
    }

    /// Adds the `dns-target` and `http-target`, to which a uCDN sends its viewers.
    fn add_targets(&mut self, ucdn: &Ucdn, upstream: &Upstream) {
        let mut at_target = Site::clone(&upstream.site);
        at_target.original = original(&upstream.hosts);
        if let Some(host) = &ucdn.dns_target {
            let mut site = at_target.clone();
            site.by_http = false;
            let host = HostPattern::Exact(host.value.clone());
            self.tables.add_service(&[host], &shared(site));
        }
        if let Some(target) = &ucdn.http_target {
            let mut site = at_target;
            site.by_dns = false;
            self.tables
                .add_http_target(&ucdn.provider_id.value, &target.value, &shared(site));
        }
    }

    /// Adds the fallback host and the acquisition hosts of `site`, which lead only to its pools.
    fn add_pool_hosts(&mut self, settings: &SiteSettings, hosts: &[HostPattern], site: &Site) {
        let mut site = site.pools_only();
        site.original = original(hosts);
        if let Some(fallback) = &settings.fallback_host
            && let Some(host) = exact(&fallback.value.host)
        {
            self.tables.add_service(&[host], &shared(site.clone()));
        }

        // A peer's cache is no viewer, so no rule for viewers applies to it.
        site.is_acquisition = true;
        site.metadata = None;
        site.fallback = None;
        site.delivers = [true; 2];
        site.gates = Default::default();
        let acquisition = &settings.acquisition;
        if let Some((listed, dcdns)) = &acquisition.from {
            let advertised = dcdns.iter().map(|name| self.advertised_area(name));
            let area = [listed.clone()].into_iter().chain(advertised).collect();
            site.gates = vec![Gate::Allow(area)];
        }
        let hosts: Vec<_> = acquisition
            .hosts
            .iter()
            .filter_map(|host| exact(&host.value))
            .collect();
        self.tables.add_service(&hosts, &shared(site));
    }

    fn advertised_area(&self, dcdn: &str) -> Area {
        match &self.steps[dcdn] {
            Step::Downstream(dcdn) if dcdn.coverage.is_some() => dcdn.area(),
            _ => Area::default(),
        }
    }

    /// Links a site. `metadata` is its uCDN's, if it has any.
    fn site(&self, settings: &SiteSettings, tag: usize, metadata: Option<&Content>) -> Site {
        let needs = LazyCell::new(|| Needs::new(settings, metadata));
        let named = |name: &String| match &self.steps[name.as_str()] {
            Step::Downstream(dcdn) if dcdn.coverage.is_some() => {
                Step::Downstream(needs.restrict(dcdn))
            }
            step => step.clone(),
        };
        let link =
            |route: &[config::Step]| route.iter().map(|step| self.step(step, named)).collect();
        let mut site = Site::new(link(&settings.route));
        site.paths = settings
            .paths
            .iter()
            .map(|(pattern, route)| (pattern.clone(), link(route)))
            .collect();
        site.tag = tag;
        site.hashing = settings.hashing.clone();
        site.gates = settings.gates.clone();
        site.status = settings.response.status;
        site.has_last_resort = tag < self.config.services.len();
        site.by_dns = settings.by_dns;
        site.by_http = settings.by_http;
        site.allows_empty_aaaa = settings.allows_empty_aaaa;
        site.ttl = settings.ttl;
        site.max_hops = settings.max_hops;
        site.widest_scope = settings.widest_scope;
        site
    }

    /// Resolves the names in a step. Each was checked when the configuration was read.
    fn step(&self, step: &config::Step, named: impl Fn(&String) -> Step) -> Step {
        match step {
            config::Step::Named(name) => named(name),
            config::Step::Compiled(step) => step.clone(),
            config::Step::Weighted(shares) => Step::Weighted(
                shares
                    .iter()
                    .map(|(name, weight)| Share::new(name, *weight, named(name)))
                    .collect(),
            ),
            config::Step::Fastest(step) => Step::Fastest(
                self.feeds.ranking(&step.latencies, &step.candidates),
                step.candidates.names.iter().map(named).map(Some).collect(),
            ),
            config::Step::Race(names) => Step::Race(
                names
                    .iter()
                    .filter_map(|name| match named(name) {
                        Step::Downstream(dcdn) => Some(dcdn),
                        _ => None,
                    })
                    .collect(),
            ),
        }
    }
}

/// Completes a site whose route and fallback target are settled.
fn shared(mut site: Site) -> Arc<Site> {
    site.record_kinds = site.find_record_kinds();
    Arc::new(site)
}

/// Returns the names above the hosts that the uCDNs' documents add to the configuration.
fn ancestors(upstreams: &[Upstream]) -> foldhash::HashSet<Box<str>> {
    let mut names = foldhash::HashSet::default();
    for upstream in upstreams.iter().filter(|it| it.host_index.is_some()) {
        for host in &upstream.hosts {
            let host = host.to_string();
            let mut name = host.as_str();
            while let Some(parent) = dns_name::parent(name)
                && names.insert(parent.into())
            {
                name = parent;
            }
        }
    }
    names
}

fn patterns(hosts: &[Placed<HostPattern>]) -> Vec<HostPattern> {
    hosts.iter().map(|host| host.value.clone()).collect()
}

/// Returns the pattern of an endpoint's name. An address has none.
fn exact(host: &Endpoint) -> Option<HostPattern> {
    name_of(host.server()).map(|name| HostPattern::Exact(name.clone()))
}

/// Returns the host that a viewer first asked for, which is known if a site has only one.
fn original(hosts: &[HostPattern]) -> Original {
    match hosts {
        [HostPattern::Exact(host)] => Original::Host(host.clone()),
        _ => Original::Unknown,
    }
}
