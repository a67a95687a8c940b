//! Our advertisement for one upstream CDN (RFC 8008, RFC 8804 §2, RFC 9808).

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use cdni_policy::{Area, Host, HostPattern, HttpTarget, Site, mi};
use serde_json::{Value, json};

use crate::config::{CapacityLimit, Config, Ucdn};
use crate::snapshot::Publication;

/// Returns the advertisement for the `[[ucdn]]` at `index`, whose `hosts` are routed by `site`.
pub fn advertisement(
    config: Arc<Config>,
    index: usize,
    hosts: Vec<HostPattern>,
    site: Arc<Site>,
) -> Arc<Publication> {
    // RFC 8006 §6.2: no host is served while the metadata is missing or stale.
    let has_stale_metadata = site.metadata.as_ref().is_some_and(|index| index.is_stale());
    let hosts = if has_stale_metadata {
        Vec::new()
    } else {
        hosts
    };
    Publication::new("application/json", move |writer| {
        let ucdn = &config.ucdns[index];
        let limits: Vec<_> = ucdn
            .capacity_limits
            .iter()
            .map(CapacityLimit::advertised)
            .collect();
        let document = |footprints| json!({"capabilities": capabilities(ucdn, &limits, &hosts, &site, footprints)});
        // Only the footprints are costly to write, so the rest stands for itself.
        let area = site.area();
        let outline = document(Some(Vec::new()));
        writer.write((&area, outline), || document(footprints(&area)))
    })
}

fn capabilities(
    ucdn: &Ucdn,
    limits: &[Value],
    hosts: &[HostPattern],
    site: &Site,
    footprints: Option<Vec<Value>>,
) -> Vec<Value> {
    let refused = refused_hosts(site);
    let hosts: Vec<_> = hosts
        .iter()
        .filter(|host| !matches!(host, HostPattern::Exact(name) if refused.contains(name)))
        .collect();
    let Some(footprints) = footprints.filter(|_| !hosts.is_empty()) else {
        // RFC 8804 §2: an object without a target withdraws every target.
        return vec![json!({"capability-type": "FCI.RedirectTarget", "capability-value": {}})];
    };
    let mut capabilities = Vec::new();
    let mut add = |kind: &str, value: Value| {
        capabilities.push(json!({
            "capability-type": kind,
            "capability-value": value,
            "footprints": footprints,
        }));
    };

    let dns = ucdn.dns_target.as_ref().filter(|_| site.by_dns);
    let http = ucdn.http_target.as_ref().filter(|_| site.by_http);
    if dns.is_some() || http.is_some() {
        let mut target = json!({});
        // The list has no wildcards, and an object without it holds for every host.
        let has_wildcard = hosts
            .iter()
            .any(|host| matches!(host, HostPattern::Below(_)));
        if !has_wildcard {
            target["redirecting-hosts"] = hosts.iter().map(ToString::to_string).collect();
        }
        if let Some(host) = dns {
            target["dns-target"] = json!({"host": host.value.as_str()});
        }
        if let Some(http) = http {
            target["http-target"] = http_target(&http.value);
        }
        add("FCI.RedirectTarget", target);
        if has_wildcard && !refused.is_empty() {
            let names: BTreeSet<_> = refused.iter().map(|host| host.as_str()).collect();
            add("FCI.RedirectTarget", json!({"redirecting-hosts": names}));
        }
    }

    let modes = offered(&[
        ("DNS-I", dns.is_some()),
        ("DNS-R", site.by_dns),
        ("HTTP-I", http.is_some()),
        ("HTTP-R", site.by_http),
    ]);
    add("FCI.RedirectionMode", json!({"redirection-modes": modes}));

    let [plain, secure] = site.delivers;
    let protocols = offered(&[("http/1.1", plain), ("https/1.1", secure)]);
    add(
        "FCI.DeliveryProtocol",
        json!({"delivery-protocols": protocols}),
    );

    let mut types = mi::ENFORCED_TYPES.to_vec();
    types.extend(ucdn.surrogate_metadata.iter().map(String::as_str));
    add("FCI.Metadata", json!({"metadata": types}));

    if !limits.is_empty() {
        add("FCI.CapacityLimits", json!({"limits": limits}));
    }
    capabilities
}

/// Returns the hosts with metadata that we, or all the dCDNs of a route, cannot enforce. An
/// advertisement cannot name paths, so one such path takes out the whole host.
fn refused_hosts(site: &Site) -> HashSet<&Host> {
    site.metadata
        .iter()
        .flat_map(|index| index.hosts())
        .filter(|(host, refusal)| refusal.is_some() || site.lacks_support_for(host))
        .map(|(host, _)| host)
        .collect()
}

/// Returns the names that are paired with `true`.
fn offered(choices: &[(&'static str, bool)]) -> Vec<&'static str> {
    choices
        .iter()
        .filter_map(|&(name, is_offered)| is_offered.then_some(name))
        .collect()
}

/// Returns the `footprints` of an area, or `None` if it is empty. An empty list means everybody.
fn footprints(area: &Area) -> Option<Vec<Value>> {
    let (v4, v6): (Vec<_>, Vec<_>) = area
        .prefixes()
        .into_iter()
        .partition(|prefix| prefix.addr().is_ipv4());
    if matches!((&v4[..], &v6[..]), ([v4], [v6]) if v4.prefix_len() + v6.prefix_len() == 0) {
        return Some(Vec::new());
    }
    let object =
        |kind, values: Vec<Value>| json!({"footprint-type": kind, "footprint-value": values});
    let families = [("ipv4cidr", v4), ("ipv6cidr", v6)]
        .into_iter()
        .filter(|(_, prefixes)| !prefixes.is_empty());
    let families: Vec<_> = families
        .map(|(kind, prefixes)| {
            object(
                kind,
                prefixes.iter().map(|it| it.to_string().into()).collect(),
            )
        })
        .collect();
    match families.len() {
        0 => None,
        1 => Some(families),
        // RFC 9388 §2.2: side by side, they would narrow each other.
        _ => Some(vec![object("footprintunion", families)]),
    }
}

fn http_target(HttpTarget { host, shape }: &HttpTarget) -> Value {
    let mut target = json!({"host": host.authority(), "include-redirecting-host": shape.include_redirecting_host});
    if let Some(scheme) = shape.scheme {
        target["scheme"] = scheme.as_str().into();
    }
    if shape.path_prefix.as_str() != "/" {
        target["path-prefix"] = shape.path_prefix.as_str().into();
    }
    target
}
