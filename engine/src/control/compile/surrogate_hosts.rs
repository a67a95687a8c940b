//! From each site's `surrogate-host` to the patterns of its names, and the faults in those names.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

use cdni_policy::{HostKey, HostPattern, Server};

use crate::base::dns_name;
use crate::base::fault::{Findings, Placed};
use crate::config::surrogate_host::{Piece, SurrogateHost};
use crate::config::{Config, Member, SiteSettings, Step, name_of};
use crate::snapshot::surrogate_names::{Answer, Middle, NamedSurrogate, Pattern, SurrogateNames};

/// What the templates of a configuration add to its zones.
pub struct SurrogateHosts {
    pub names: SurrogateNames,
    /// The names without a variable part that lie above those, and so must exist.
    pub fixed_ancestors: BTreeSet<String>,
}

impl SurrogateHosts {
    /// Returns `None` if no site has a template. `zone_ttl` gives the TTL of a name's zone.
    pub fn compile(
        config: &Config,
        zone_ttl: impl Fn(&str) -> Option<u32>,
        findings: &mut Findings,
    ) -> Option<Self> {
        let spellings = gather(config, findings);
        if spellings.is_empty() {
            return None;
        }
        let mut hosts = Self {
            names: SurrogateNames::default(),
            fixed_ancestors: BTreeSet::new(),
        };
        let mut pool_sets = BTreeSet::<Arc<[usize]>>::new();
        let mut ancestors = BTreeSet::new();
        for (spelling, usage) in spellings {
            let pools: Arc<[_]> = usage.pools.into_iter().collect();
            let pools = pool_sets.get(&pools).cloned().unwrap_or(pools);
            pool_sets.insert(pools.clone());
            let ttl = zone_ttl(&spelling).unwrap_or(usage.ttl);
            if let Some(pattern) = pattern_of(&spelling) {
                hosts.names.add_pattern(pattern, Answer { pools, ttl });
            }
            ancestors.extend(ancestors_of(&spelling));
        }
        for ancestor in ancestors {
            match pattern_of(&ancestor) {
                Some(pattern) => hosts.names.add_ancestor(pattern),
                None => _ = hosts.fixed_ancestors.insert(ancestor),
            }
        }
        hosts.add_surrogates(config, &pool_sets, findings);
        hosts.refuse_routed_names(config, findings);
        Some(hosts)
    }

    fn add_surrogates(
        &mut self,
        config: &Config,
        pool_sets: &BTreeSet<Arc<[usize]>>,
        findings: &mut Findings,
    ) {
        let used: BTreeSet<_> = pool_sets.iter().flat_map(|it| it.iter().copied()).collect();
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        for pool in used {
            for member in &config.pools[pool].members {
                by_name
                    .entry(&member.name)
                    .or_default()
                    .push((pool, member));
            }
        }
        for (name, members) in by_name {
            if !is_label(name) {
                let message = format!(
                    "surrogate-host needs a name that is one DNS label, and {name:?} is not; \
                     give this surrogate one, like: name = \"edge1\""
                );
                findings.error(&members[0].1.surrogate.place, message);
            }
            refuse_namesakes(&members, pool_sets, findings);
            for (pool, member) in members {
                let addresses = addresses_of(member);
                let host = name_of(member.surrogate.value.host.server());
                let surrogate = NamedSurrogate {
                    pool,
                    alias: host.filter(|_| addresses.is_empty()).cloned(),
                    addresses,
                };
                self.names.add_surrogate(name, surrogate);
            }
        }
    }

    /// Refuses a routed host that is also a surrogate's name. A wildcard gives way instead.
    fn refuse_routed_names(&self, config: &Config, findings: &mut Findings) {
        for host in config.routed_hosts() {
            if let HostPattern::Exact(name) = &host.pattern
                && self.names.find(name.as_str()).is_some()
            {
                let message = format!(
                    "{name} is also a name that surrogate-host makes, \
                     so viewers would come back to this router; change one of the two"
                );
                findings.error(host.place, message);
            }
        }
    }
}

/// What the sites that share a pattern need of it.
struct Usage {
    pools: BTreeSet<usize>,
    /// The TTL to use if the pattern does not tell its zone.
    ttl: u32,
}

/// Returns each pattern of each site. It is spelled with [`NAME`] and [`ANY`] for what varies.
fn gather(config: &Config, findings: &mut Findings) -> BTreeMap<String, Usage> {
    let pools = config.pools.iter().enumerate();
    let positions: HashMap<_, _> = pools.map(|(at, pool)| (pool.compiled.name(), at)).collect();
    let longest_names: Vec<_> = config
        .pools
        .iter()
        .map(|pool| {
            let names = pool.members.iter().map(|member| member.name.as_str());
            longest(names.filter(|name| is_label(name)))
        })
        .collect();
    let mut spellings = BTreeMap::new();
    for (at, (_, settings)) in config.sites().enumerate() {
        let Some(Placed {
            value: template,
            place,
        }) = &settings.surrogate_host
        else {
            continue;
        };
        let pools = pools_of(config, settings, &positions);
        if pools.is_empty() {
            let message = "surrogate-host has no effect, since the route has no pool; remove it";
            findings.warn(place, message);
            continue;
        }
        let name = longest(pools.iter().map(|&pool| longest_names[pool]));
        for host in hosts_of(config, at, template) {
            let spelling = spell(template, &host);
            let example = spelling.replace(NAME, name).replace(ANY, "a");
            if HostKey::new(&example).is_none() {
                let message = format!(
                    "surrogate-host makes {example}, which is too long; \
                     a label may have 63 characters, and a name 253"
                );
                findings.error(place, message);
                break;
            }
            let usage = spellings.entry(spelling).or_insert(Usage {
                pools: BTreeSet::new(),
                ttl: settings.ttl,
            });
            usage.pools.extend(&pools);
        }
    }
    spellings
}

/// Returns the positions of the pools that a site's routes can lead to.
fn pools_of(
    config: &Config,
    settings: &SiteSettings,
    positions: &HashMap<&str, usize>,
) -> BTreeSet<usize> {
    let of_paths = settings.paths.iter().flat_map(|(_, route)| route);
    let mut found = BTreeSet::new();
    for step in settings.route.iter().chain(of_paths) {
        let names = step.names().into_iter();
        found.extend(names.filter_map(|name| positions.get(name.as_str())));
        let pools = match step {
            Step::Compiled(cdni_policy::Step::Coverage(_, pools)) => {
                pools.iter().flatten().collect()
            }
            Step::Compiled(cdni_policy::Step::Nearest(_, pools)) => pools.iter().collect(),
            _ => Vec::new(),
        };
        for pool in pools {
            match positions.get(pool.name()) {
                Some(&at) if Arc::ptr_eq(pool, &config.pools[at].compiled) => found.insert(at),
                // A deep coverage zone picks its surrogates from any pool.
                _ => return (0..config.pools.len()).collect(),
            };
        }
    }
    found
}

/// Returns all that `{host}` can be for the site at position `at`.
fn hosts_of(config: &Config, at: usize, template: &SurrogateHost) -> Vec<String> {
    if !template.has_host() {
        return vec![String::new()];
    }
    let pool_hosts = config.site(at).pool_hosts();
    let mut hosts: Vec<_> = pool_hosts.map(|(host, _)| host.to_string()).collect();
    let listed = match at.checked_sub(config.services.len()) {
        None => &config.services[at].hosts,
        Some(at) => {
            let ucdn = &config.ucdns[at];
            let http_target = ucdn.http_target.as_ref();
            let targets = http_target
                .and_then(|target| name_of(target.value.host.server()))
                .into_iter()
                .chain(ucdn.dns_target.iter().map(|target| &target.value));
            hosts.extend(targets.map(ToString::to_string));
            // Its metadata may bring any host. A name that ends in that host is not in our zones.
            if ucdn.metadata.is_some() && template.pieces().last() != Some(&Piece::Host) {
                hosts.push(ANY.into());
            }
            &ucdn.hosts
        }
    };
    hosts.extend(listed.iter().map(|host| host.value.to_string()));
    hosts
}

fn spell(template: &SurrogateHost, host: &str) -> String {
    let pieces = template.pieces().iter().map(|piece| match piece {
        Piece::Text(text) => text,
        Piece::Name => NAME,
        Piece::Host => host,
    });
    pieces.collect()
}

/// Returns the spellings of the names above those of `spelling`.
fn ancestors_of(spelling: &str) -> Vec<String> {
    let parents = std::iter::successors(dns_name::parent(spelling), |it| dns_name::parent(it));
    let mut ancestors: Vec<_> = parents.map(String::from).collect();
    // A wildcard stands for any number of labels, so every name below its parent has more below it.
    if let Some((_, after)) = spelling.split_once(ANY) {
        ancestors.push(format!("{ANY}{after}"));
    }
    ancestors
}

/// Reads a spelling. Returns `None` if nothing in it varies.
fn pattern_of(spelling: &str) -> Option<Pattern> {
    let between = |from: usize, to: usize| spelling[from + 1..to].to_owned();
    let (first, middle, last) = match (spelling.find(NAME), spelling.find(ANY)) {
        (None, None) => return None,
        (Some(name), None) => (name, Middle::Name, name),
        (None, Some(any)) => (any, Middle::Any, any),
        (Some(name), Some(any)) if name < any => {
            let between = between(name, any);
            (name, Middle::NameThenAny { between }, any)
        }
        (Some(name), Some(any)) => {
            let between = between(any, name);
            (any, Middle::AnyThenName { between }, name)
        }
    };
    Some(Pattern {
        lead: spelling[..first].into(),
        middle,
        tail: spelling[last + 1..].into(),
    })
}

/// Refuses two different servers among `members`, which have one `name`, if one pattern has both.
/// Each member comes with the position of its pool.
fn refuse_namesakes(
    members: &[(usize, &Member)],
    pool_sets: &BTreeSet<Arc<[usize]>>,
    findings: &mut Findings,
) {
    let differ = |one: &Member, other: &Member| {
        one.surrogate.value.host.server() != other.surrogate.value.host.server()
            || addresses_of(one) != addresses_of(other)
    };
    if !members.iter().any(|(_, it)| differ(it, members[0].1)) {
        return;
    }
    for pools in pool_sets {
        let mut together = members
            .iter()
            .filter(|(pool, _)| pools.binary_search(pool).is_ok());
        if let Some((_, first)) = together.next()
            && let Some((_, other)) = together.find(|(_, other)| differ(first, other))
        {
            let message = format!(
                "the surrogate {} at {} is also called {:?}, \
                 so surrogate-host would make one name for both; give each its own name",
                first.surrogate.value.host.authority(),
                first.surrogate.place,
                first.name
            );
            return findings.error(&other.surrogate.place, message);
        }
    }
}

fn addresses_of(member: &Member) -> Vec<IpAddr> {
    let surrogate = &member.surrogate.value;
    let mut addresses = match surrogate.host.server() {
        Server::Address(address) if surrogate.addresses.is_empty() => vec![*address],
        _ => surrogate.addresses.clone(),
    };
    addresses.sort_unstable();
    addresses.dedup();
    addresses
}

fn longest<'a>(names: impl Iterator<Item = &'a str>) -> &'a str {
    names.max_by_key(|name| name.len()).unwrap_or("a")
}

fn is_label(name: &str) -> bool {
    !name.contains('.') && HostKey::new(name).is_some()
}

/// In a spelling, this one byte stands for a surrogate's `name`.
const NAME: &str = "%";
/// In a spelling, this one byte stands for one or more labels, as it does in a wildcard host.
const ANY: &str = "*";
