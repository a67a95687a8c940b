//! Linking a configuration and the peers' documents into a snapshot.

use std::collections::HashMap;
use std::sync::Arc;

use cdni_policy::mi::HostIndex;
use cdni_policy::{
    Area, Downstream, Endpoint, Gate, HostPattern, Original, Share, Site, Step, Tables,
};

use super::advertisement::advertisement;
use super::host_index::host_index;
use crate::base::fault::Placed;
use crate::config::{self, Config, SiteSettings, Ucdn, name_of};
use crate::control::feeds::{Content, Feeds};
use crate::snapshot::zones::Zones;
use crate::snapshot::{Snapshot, TrustedProxies};

impl Snapshot {
    /// Links what is compiled already, so it is quick however large the footprints are.
    pub fn new(config: Arc<Config>, zones: Arc<Zones>, feeds: &Feeds) -> Self {
        let mut builder = Builder::new(&config, feeds);
        let mut services = Vec::new();
        for (tag, service) in config.services.iter().enumerate() {
            let (hosts, site) = (
                patterns(&service.hosts),
                Arc::new(builder.site(&service.settings, tag)),
            );
            builder.tables.add_service(&hosts, &site);
            services.push((&service.settings, hosts, site));
        }
        services
            .iter()
            .for_each(|(settings, hosts, site)| builder.add_pool_hosts(settings, hosts, site));

        // All names of our own come before any that a peer's document gives.
        let upstreams: Vec<_> = config
            .ucdns
            .iter()
            .zip(config.services.len()..)
            .map(|(ucdn, tag)| builder.add_targets(ucdn, tag, feeds))
            .collect();
        for (ucdn, (_, site, _)) in config.ucdns.iter().zip(&upstreams) {
            builder
                .tables
                .add_upstream(&ucdn.provider_id.value, &patterns(&ucdn.hosts), site);
        }
        let (mut advertisements, mut received) = (Vec::new(), Vec::new());
        for (at, (ucdn, (hosts, site, json))) in config.ucdns.iter().zip(upstreams).enumerate() {
            builder
                .tables
                .add_upstream(&ucdn.provider_id.value, &hosts, &site);
            advertisements.push(advertisement(config.clone(), at, hosts, site));
            received.push(json);
        }
        let (received, tables): (Arc<[_]>, _) = (received.into(), builder.tables);
        let remotes = config.dcdns.iter().flat_map(|dcdn| &dcdn.remote);
        Self {
            host_indexes: config
                .dcdns
                .iter()
                .map(|dcdn| host_index(config.clone(), dcdn.name.clone(), received.clone()))
                .collect(),
            remotes: remotes
                .map(|remote| (remote.name.clone(), remote.clone()))
                .collect(),
            proxies: TrustedProxies::new(&config.listen.trusted_proxies),
            config,
            tables,
            zones,
            advertisements,
        }
    }
}

struct Builder<'a> {
    tables: Tables,
    steps: HashMap<&'a str, Step>,
    services: usize,
}

impl<'a> Builder<'a> {
    fn new(config: &'a Config, feeds: &Feeds) -> Self {
        let mut steps: HashMap<_, _> = config
            .pools
            .iter()
            .map(|pool| (pool.compiled.name(), Step::Pool(pool.compiled.clone())))
            .collect();
        for dcdn in &config.dcdns {
            let mut downstream = Downstream::new(&dcdn.name);
            downstream.provider_id = dcdn.provider_id.as_ref().map(|id| id.value.clone());
            // Until its advertisement has come, it covers nobody.
            downstream.coverage = dcdn
                .fci
                .as_ref()
                .map(|fci| feeds.coverage(fci).unwrap_or_default());
            downstream.recursion = dcdn.remote.as_ref().map(|remote| remote.recursion.clone());
            downstream.loop_marks = dcdn.loop_marks.then(|| config.provider_id.clone());
            steps.insert(&dcdn.name, Step::Downstream(Arc::new(downstream)));
        }
        Self {
            tables: Tables::new(config.provider_id.clone()),
            steps,
            services: config.services.len(),
        }
    }

    fn site(&self, settings: &SiteSettings, tag: usize) -> Site {
        let link = |route: &[config::Step]| route.iter().map(|step| self.step(step)).collect();
        let mut site = Site::new(link(&settings.route));
        site.paths = settings
            .paths
            .iter()
            .map(|(pattern, route)| (pattern.clone(), link(route)))
            .collect();
        (site.hashing, site.gates, site.status) = (
            settings.hashing.clone(),
            settings.gates.clone(),
            settings.response.status,
        );
        site.has_last_resort = tag < self.services;
        (site.by_dns, site.by_http, site.tag) = (settings.by_dns, settings.by_http, tag);
        (site.ttl, site.max_hops, site.widest_scope) =
            (settings.ttl, settings.max_hops, settings.widest_scope);
        site
    }

    /// Every name has been checked as the configuration was read.
    fn step(&self, step: &config::Step) -> Step {
        let named = |name: &String| self.steps[name.as_str()].clone();
        match step {
            config::Step::Named(name) => named(name),
            config::Step::Compiled(step) => step.clone(),
            config::Step::Weighted(shares) => Step::Weighted(
                shares
                    .iter()
                    .map(|(name, weight)| Share::new(name, *weight, named(name)))
                    .collect(),
            ),
            config::Step::Race(names) => Step::Race(
                names
                    .iter()
                    .filter_map(|name| {
                        if let Step::Downstream(it) = named(name) {
                            Some(it)
                        } else {
                            None
                        }
                    })
                    .collect(),
            ),
        }
    }

    fn add_pool_hosts(&mut self, settings: &SiteSettings, hosts: &[HostPattern], site: &Site) {
        let mut site = site.pools_only();
        site.original = original(hosts);
        let exact =
            |host: &Endpoint| name_of(host.server()).map(|name| HostPattern::Exact(name.clone()));
        if let Some(host) = settings
            .fallback_host
            .as_ref()
            .and_then(|to| exact(&to.value.host))
        {
            self.tables.add_service(&[host], &Arc::new(site.clone()));
        }
        // A peer's cache is no viewer, so no rule for viewers applies to it.
        (
            site.is_acquisition,
            site.metadata,
            site.fallback,
            site.delivers,
        ) = (true, None, None, [true; 2]);
        let advertised = |name: &String| match &self.steps[name.as_str()] {
            Step::Downstream(dcdn) if dcdn.coverage.is_some() => dcdn.area(),
            _ => Area::default(),
        };
        let from = settings.acquisition.from.iter();
        site.gates = from
            .map(|(listed, dcdns)| {
                Gate::Allow(
                    [listed.clone()]
                        .into_iter()
                        .chain(dcdns.iter().map(advertised))
                        .collect(),
                )
            })
            .collect();
        let hosts: Vec<_> = settings
            .acquisition
            .hosts
            .iter()
            .filter_map(|host| exact(&host.value))
            .collect();
        self.tables.add_service(&hosts, &Arc::new(site));
    }

    /// Returns all its hosts, their site, and its HostIndex as it came.
    fn add_targets(
        &mut self,
        ucdn: &Ucdn,
        tag: usize,
        feeds: &Feeds,
    ) -> (Vec<HostPattern>, Arc<Site>, Option<Arc<serde_json::Value>>) {
        let (mut site, mut hosts, mut json) =
            (self.site(&ucdn.settings, tag), patterns(&ucdn.hosts), None);
        (site.delivers, site.fallback) = (ucdn.delivers, ucdn.fallback_target.clone());
        site.metadata = ucdn
            .metadata
            .as_ref()
            .map(|source| match feeds.content(source) {
                Some(Content::Metadata { index, received }) => {
                    let indexed = index
                        .hosts()
                        .map(|(host, _)| HostPattern::Exact(host.clone()));
                    hosts.extend(
                        indexed
                            .filter(|host| ucdn.hosts.iter().all(|listed| listed.value != *host)),
                    );
                    json = Some(received);
                    index
                }
                // RFC 8006 §6.2: nothing is served until it has come.
                _ => {
                    let missing = HostIndex::default();
                    missing.set_stale(true);
                    Arc::new(missing)
                }
            });
        self.add_pool_hosts(&ucdn.settings, &hosts, &site);
        let at_target = |by_dns: bool| {
            let mut site = site.clone();
            (site.original, site.by_dns, site.by_http) = (
                original(&hosts),
                by_dns && site.by_dns,
                !by_dns && site.by_http,
            );
            Arc::new(site)
        };
        if let Some(host) = &ucdn.dns_target {
            self.tables
                .add_service(&[HostPattern::Exact(host.value.clone())], &at_target(true));
        }
        if let Some(to) = &ucdn.http_target {
            self.tables
                .add_http_target(&ucdn.provider_id.value, &to.value, &at_target(false));
        }
        (hosts, Arc::new(site), json)
    }
}

fn patterns(hosts: &[Placed<HostPattern>]) -> Vec<HostPattern> {
    hosts.iter().map(|host| host.value.clone()).collect()
}

fn original(hosts: &[HostPattern]) -> Original {
    if let [HostPattern::Exact(host)] = hosts {
        Original::Host(host.clone())
    } else {
        Original::Unknown
    }
}
