//! Our advertisement for one upstream CDN (RFC 8008, RFC 8804 §2, RFC 9808).

use std::sync::Arc;

use cdni_policy::{Area, HostPattern, HttpTarget, Site, mi};
use serde_json::{Value, json};

use crate::config::Config;
use crate::snapshot::Publication;

/// For the `[[ucdn]]` at this position, whose `hosts` are routed by `site`.
pub fn advertisement(
    config: Arc<Config>,
    at: usize,
    hosts: Vec<HostPattern>,
    site: Arc<Site>,
) -> Arc<Publication> {
    Publication::new("application/json", move || {
        let ucdn = &config.ucdns[at];
        let footprints = footprints(&site.area()).filter(|_| !hosts.is_empty());
        let Some(footprints) = footprints else {
            // RFC 8804 §2: this withdraws every target.
            return json!({"capabilities": [{"capability-type": "FCI.RedirectTarget", "capability-value": {}}]});
        };
        let (dns, http) = (
            ucdn.dns_target.as_ref().filter(|_| site.by_dns),
            ucdn.http_target.as_ref().filter(|_| site.by_http),
        );
        let mut target = json!({});
        if hosts
            .iter()
            .all(|host| matches!(host, HostPattern::Exact(_)))
        {
            target["redirecting-hosts"] = hosts.iter().map(HostPattern::to_string).collect();
        }
        dns.into_iter()
            .for_each(|host| target["dns-target"] = json!({"host": host.value.as_str()}));
        http.into_iter()
            .for_each(|to| target["http-target"] = http_target(&to.value));

        let named = |pairs: &[(&'static str, bool)]| {
            pairs
                .iter()
                .filter(|(_, is_so)| *is_so)
                .map(|(name, _)| *name)
                .collect::<Vec<_>>()
        };
        let modes = named(&[
            ("DNS-I", dns.is_some()),
            ("DNS-R", site.by_dns),
            ("HTTP-I", http.is_some()),
            ("HTTP-R", site.by_http),
        ]);
        let protocols = named(&[
            ("http/1.1", site.delivers[0]),
            ("https/1.1", site.delivers[1]),
        ]);
        let types: Vec<_> = mi::ENFORCED_TYPES
            .iter()
            .copied()
            .chain(ucdn.surrogate_metadata.iter().map(String::as_str))
            .collect();
        let capabilities = [
            (dns.is_some() || http.is_some()).then_some(("FCI.RedirectTarget", target)),
            Some(("FCI.RedirectionMode", json!({"redirection-modes": modes}))),
            Some((
                "FCI.DeliveryProtocol",
                json!({"delivery-protocols": protocols}),
            )),
            Some(("FCI.Metadata", json!({"metadata": types}))),
            (!ucdn.capacity_limits.is_empty()).then(|| {
                (
                    "FCI.CapacityLimits",
                    json!({"limits": ucdn.capacity_limits}),
                )
            }),
        ];
        let object = |(kind, value)| json!({"capability-type": kind, "capability-value": value, "footprints": footprints});
        json!({"capabilities": capabilities.into_iter().flatten().map(object).collect::<Vec<_>>()})
    })
}

/// `None` for nobody. An empty list means everybody.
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
    shape
        .scheme
        .into_iter()
        .for_each(|scheme| target["scheme"] = scheme.as_str().into());
    if shape.path_prefix.as_str() != "/" {
        target["path-prefix"] = shape.path_prefix.as_str().into();
    }
    target
}
