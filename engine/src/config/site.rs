//! `[[service]]`, and the keys that `[[ucdn]]` shares with it.

use cdni_policy::mi::{HostIndex, PathPattern};
use cdni_policy::{
    Area, Endpoint, Gate, Hashing, HostPattern, HttpTarget, PrefixLengths, UrlShape,
};
use serde_json::json;

use super::downstream::prefix_lengths;
use super::reader::{Section, Value};
use super::surrogate_host::SurrogateHost;
use super::{Denied, Response, SiteContext, Step, families};
use crate::base::fault::Placed;
use crate::signing::Signing;

/// Hosts of our own, and how they are routed.
#[derive(Debug)]
pub struct Service {
    pub hosts: Vec<Placed<HostPattern>>,
    pub settings: SiteSettings,
}

impl Service {
    pub(super) fn read(section: &Section<'_>, context: &SiteContext<'_>) -> Option<Self> {
        let hosts = read_hosts(section);
        let settings = SiteSettings::read(section, context);
        let published = section
            .get("metadata")
            .and_then(|file| read_metadata(file, context));
        let settings = settings.map(|it| SiteSettings {
            published: published.unwrap_or(it.published),
            ..it
        });
        Some(Self {
            hosts: hosts?,
            settings: settings?,
        })
    }
}

/// The keys that services and upstream CDNs share.
#[derive(Debug)]
pub struct SiteSettings {
    pub route: Vec<Step>,
    /// The routes of HTTP requests whose path matches a pattern. The first match is used.
    pub paths: Vec<(PathPattern, Vec<Step>)>,
    pub hashing: Hashing,
    pub gates: Vec<Gate>,
    pub denied: Denied,
    /// Whether an IPv4-only step answers AAAA with no records, where it would else decline.
    pub allows_empty_aaaa: bool,
    pub response: Response,
    pub by_dns: bool,
    pub by_http: bool,
    pub ttl: u32,
    pub max_hops: Option<u32>,
    pub widest_scope: PrefixLengths,
    pub fallback_host: Option<Placed<HttpTarget>>,
    pub surrogate_host: Option<Placed<SurrogateHost>>,
    pub acquisition: Acquisition,
    /// The most entries that `M-Location` has. With 1, there is no such header.
    pub locations: usize,
    pub signing: Option<Signing>,
    /// The HostMetadata that dCDNs are given.
    pub published: serde_json::Value,
}

impl SiteSettings {
    pub(super) fn read(section: &Section<'_>, context: &SiteContext<'_>) -> Option<Self> {
        let route = Step::read_route(section, context);
        let paths = section.sections("paths", |section| {
            let is_path = |text: &&str| text.starts_with(['/', '*']);
            let pattern = section.required("pattern", "\"/live/*\"").and_then(|it| {
                it.convert(|text| Some(text).filter(is_path).ok_or("start it with / or *"))
            });
            let route = Step::read_route(section, context)?;
            Some((PathPattern::new(pattern?, true), route))
        });
        let hashing = section
            .get("hash")
            .and_then(|value| value.section(read_hashing))
            .unwrap_or_default();
        let atlas = &context.geo.atlas;
        let mut gates = Vec::new();
        if let Some(allowed) = super::footprint::read(section, "allow", "allow-file", atlas) {
            gates.push(Gate::Allow(vec![Area::new(&allowed)]));
        }
        if let Some(denied) = super::footprint::read(section, "deny", "deny-file", atlas) {
            gates.push(Gate::Deny(Area::new(&denied)));
        }
        let denied = Denied::read(section);
        let response = Response::read(section);
        let protocol = |value: Value<'_>| value.choice(&[("dns", "dns"), ("http", "http")]);
        let redirect = section
            .get("redirect")
            .and_then(|list| list.non_empty(protocol));
        let by = |protocol| {
            redirect
                .as_ref()
                .is_none_or(|list| list.contains(&protocol))
        };
        let allows_empty_aaaa = families::read_missing_aaaa(section);
        if let Some(route) = &route
            && by("dns")
            && context.serves_dns
        {
            families::warn_of_mixed_families(section, route, context);
        }
        let ttl = section.integer("ttl", 0..=MAX_TTL).unwrap_or(30);
        let max_hops = section.integer("max-hops", 1..=16);
        let widest_scope = prefix_lengths(section, "widest-scope", PrefixLengths::default());
        let shape = UrlShape {
            scheme: section.parse("fallback-scheme"),
            ..UrlShape::default()
        };
        let pool_host = |value: Value<'_>| {
            if route
                .as_ref()
                .is_some_and(|route| !route.iter().any(|step| step.has_pool(context)))
            {
                return value.refuse("only pools serve it, and the route has none; add one");
            }
            value.placed::<Endpoint>()
        };
        let fallback_host = section.get("fallback-host").and_then(pool_host).map(
            |Placed { value: host, place }| Placed {
                value: HttpTarget { host, shape },
                place,
            },
        );
        let surrogate_host = section.get("surrogate-host").and_then(Value::placed);
        let acquisition = Acquisition::read(
            section,
            section.list("acquisition-hosts", pool_host),
            context,
        );
        let locations = section.get("multi-location").and_then(|value| {
            value
                .as_flag()
                .map(|is_on| if is_on { 3 } else { 1 })
                .or_else(|| value.integer(2..=8))
        });
        let signing = section.get("signing").and_then(|value| {
            value.section(|section| super::signing::read(section, context.provider_id))
        });
        Some(Self {
            route: route?,
            paths,
            hashing,
            gates,
            denied,
            allows_empty_aaaa,
            response,
            by_dns: by("dns"),
            by_http: by("http"),
            ttl,
            max_hops,
            widest_scope,
            fallback_host,
            surrogate_host,
            acquisition,
            locations: locations.unwrap_or(1) as usize,
            signing,
            published: json!({}),
        })
    }

    /// Whether any of the site's routes names this pool or downstream CDN.
    pub fn leads_to(&self, name: &str) -> bool {
        self.route
            .iter()
            .chain(self.paths.iter().flat_map(|(_, route)| route))
            .flat_map(Step::names)
            .any(|other| other == name)
    }
}

fn read_hashing(section: &Section<'_>) -> Option<Hashing> {
    let mut hashing = Hashing::default();
    hashing.query_keys = section.list("query-keys", |key| key.text().map(String::from));
    hashing.query_keys.sort_unstable();
    hashing.pattern = section.parse("pattern");
    hashing.spread = section
        .integer("spread", 1..=Hashing::MAX_SPREAD.into())
        .unwrap_or(1) as u8;
    Some(hashing)
}

/// Where other CDNs fetch what their caches miss.
#[derive(Debug)]
pub struct Acquisition {
    pub hosts: Vec<Placed<Endpoint>>,
    pub protocol: &'static str,
    /// Who may fetch: the clients in the area, and those that the named dCDNs advertise. `None`
    /// allows anyone.
    pub from: Option<(Area, Vec<String>)>,
}

impl Acquisition {
    fn read(
        section: &Section<'_>,
        hosts: Vec<Placed<Endpoint>>,
        context: &SiteContext<'_>,
    ) -> Self {
        let protocol = section
            .get("acquisition-protocol")
            .and_then(|it| it.choice(&["http/1.1", "https/1.1"].map(|it| (it, it))));
        let mut dcdns = Vec::new();
        let listed = super::footprint::read_except(
            section,
            "acquisition-from",
            "acquisition-from-file",
            &context.geo.atlas,
            |name| {
                let is_dcdn = context.names.is_dcdn(name);
                if is_dcdn {
                    dcdns.push(name.to_owned());
                }
                is_dcdn
            },
        );
        Self {
            hosts,
            protocol: protocol.unwrap_or("http/1.1"),
            from: listed.map(|listed| (Area::new(&listed), dcdns)),
        }
    }
}

/// Reads a file with a HostMetadata object, or with just its list of GenericMetadata.
fn read_metadata(file: Value<'_>, context: &SiteContext<'_>) -> Option<serde_json::Value> {
    let text = file.file(cdni_io::text::Contents::into_json)?;
    let read = || {
        cdni_policy::check_json(text.as_bytes())?;
        let metadata: serde_json::Value = serde_json::from_str(&text)?;
        let metadata = if metadata.is_array() {
            json!({"metadata": metadata})
        } else {
            metadata
        };
        anyhow::ensure!(
            metadata["metadata"].is_array(),
            "it has no \"metadata\" list; write a HostMetadata object (RFC 8006, section 4.1.3)"
        );
        let index = json!({"hosts": [{"host": "a", "host-metadata": metadata}]}).to_string();
        let index = HostIndex::parse(index.as_bytes(), &context.geo.atlas, &[])?;
        // What only this router cannot enforce is the dCDN's to judge, so it is no fault here.
        if let Some(fault) = index.faults().first() {
            anyhow::bail!(
                "{}",
                fault.to_string().replace(".hosts[0].host-metadata", "")
            );
        }
        Ok(metadata)
    };
    read().map_or_else(|error| file.refuse(error), Some)
}

fn read_hosts(section: &Section<'_>) -> Option<Vec<Placed<HostPattern>>> {
    section
        .required("hosts", "[\"video.example.com\"]")?
        .non_empty(Value::placed)
}

/// The largest TTL that DNS allows (RFC 2181 §8).
pub(super) const MAX_TTL: u32 = i32::MAX as u32;
