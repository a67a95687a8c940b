//! One delivery service, as a service and a pool for each of its cache groups.

use std::collections::BTreeMap;

use cdni_policy::{HashPattern, Hashing};
use serde_json::{Value, json};

use super::json::{
    addresses, elements, host, is_in_service, is_set, members, number, whole_number,
};
use super::snapshot::Import;

impl Import<'_> {
    pub(super) fn add_service(&mut self, name: &str, service: &Value) {
        let by_dns = elements(&service["matchsets"]).any(|set| set["protocol"] == "DNS");
        let Some(domain) = host(&service["domains"][0]) else {
            return self.lose("delivery services without a domain", name);
        };
        let groups = self.surrogates(name, service, &domain, by_dns);
        if groups.is_empty() {
            return self.lose(
                "delivery services without an edge cache, steering ones among them",
                name,
            );
        }
        let hosts = self.claim_hosts(name, service, &domain, by_dns);
        if hosts.is_empty() {
            return self.lose("delivery services whose hosts another has", name);
        }
        let bypass = &service["bypassDestination"][if by_dns { "DNS" } else { "HTTP" }];
        let bypass = host(&bypass["fqdn"])
            .map(|host| with_port(host, &bypass["port"]))
            .or(host(&bypass["cname"]))
            .map(|host| json!({"host": host}))
            .or_else(|| {
                addresses(bypass)
                    .first()
                    .map(|first| json!({"host": first, "addresses": addresses(bypass)}))
            });
        let mut route = self.route(name, service, &groups);
        if is_set(&service["coverageZoneOnly"]) && route.is_empty() {
            return self.lose(
                "delivery services for coverage zones only, which need --coverage",
                name,
            );
        }
        if bypass.is_some() && !is_set(&service["coverageZoneOnly"]) {
            route.push(format!("{name}:bypass").into());
        }

        let countries: Vec<_> = elements(&service["geoEnabled"])
            .filter_map(|it| it["countryCode"].as_str())
            .map(str::to_lowercase)
            .collect();
        match (countries.is_empty(), self.mmdb.is_some()) {
            (false, false) => self.lose(
                "the limit to some countries, which needs --mmdb: EVERYONE IS LET IN",
                name,
            ),
            (false, true) => self.lose(
                "the exemption of coverage zones from the limit to some countries",
                name,
            ),
            (true, _) => {}
        }
        let pattern = service["consistentHashRegex"]
            .as_str()
            .filter(|it| !it.is_empty());
        let usable = pattern.filter(|it| it.parse::<HashPattern>().is_ok());
        if usable != pattern {
            self.lose("consistentHashRegex with Java's own syntax", name);
        }
        let spread = whole_number(&service["dispersion"]["limit"])
            .filter(|&limit| limit > 1)
            .map(|limit| limit.min(Hashing::MAX_SPREAD.into()));
        let protocol = &service["protocol"];
        let https_only = is_set(&protocol["redirectToHttps"])
            || (protocol.get("acceptHttp").is_some_and(|it| !is_set(it))
                && is_set(&protocol["acceptHttps"]));
        let hash = json!({
            "query-keys": service["consistentHashQueryParams"],
            "pattern": usable,
            "spread": spread,
        });
        let ttl = whole_number(&service["ttls"]["A"]).or(whole_number(&service["ttl"]));
        self.add_table(
            "[[service]]",
            &[
                ("hosts", hosts.into()),
                ("redirect", json!([if by_dns { "dns" } else { "http" }])),
                ("route", route.into()),
                ("ttl", json!(ttl)),
                ("allow", json!(self.mmdb.as_ref().map(|_| countries))),
                ("hash", hash),
                ("headers", service["responseHeaders"].clone()),
                ("https-only", json!(https_only.then_some(true))),
                ("json-answers", json!((!by_dns).then_some(true))),
            ],
        );

        let monitor = members(&self.root["monitors"])
            .map(|(_, it)| it)
            .filter(|it| is_in_service(it))
            .find_map(|it| Some(with_port(host(&it["fqdn"])?, &it["port"])));
        for (group, surrogates) in groups {
            let location = self
                .location(&group)
                .map(|at| json!({"latitude": at.latitude, "longitude": at.longitude}));
            let source = monitor
                .as_ref()
                .map(|host| format!("http://{host}/publish/CrStates"));
            self.add_table(
                "[[pool]]",
                &[
                    ("name", format!("{name}/{group}").into()),
                    ("location", json!(location)),
                    ("health", json!({"source": source})),
                    ("surrogates", surrogates.into()),
                ],
            );
        }
        if let Some(surrogate) = bypass {
            self.add_table(
                "[[pool]]",
                &[
                    ("name", format!("{name}:bypass").into()),
                    ("surrogates", json!([surrogate])),
                ],
            );
        }
        self.add_static_entries(name, service, &domain);
        for (key, _) in
            members(service).filter(|(key, value)| is_set(value) && !CARRIED.contains(key))
        {
            self.lose(
                if key == "sslEnabled" {
                    "certificates; add them, and listen.https"
                } else {
                    key
                },
                name,
            );
        }
    }

    /// Returns those of a service's hosts that no earlier service has.
    fn claim_hosts(
        &mut self,
        name: &str,
        service: &Value,
        domain: &str,
        by_dns: bool,
    ) -> Vec<String> {
        let label = service["routingName"]
            .as_str()
            .unwrap_or(if by_dns { "edge" } else { "tr" });
        let mut hosts: Vec<_> = host(&format!("{label}.{domain}").into())
            .into_iter()
            .collect();
        let usual = format!(".*.{}..*", domain.split('.').next().unwrap_or_default());
        for rule in elements(&service["matchsets"]).flat_map(|set| elements(&set["matchlist"])) {
            let plain = rule["regex"]
                .as_str()
                .unwrap_or_default()
                .replace("\\.", ".")
                .replace("\\-", "-");
            match host(&plain.trim_start_matches('^').trim_end_matches('$').into()) {
                _ if rule["match-type"] != "HOST" => {
                    self.lose("rules that match a path or a header", name)
                }
                Some(host) => hosts.push(host),
                None if plain == usual => {}
                None => self.lose("host patterns other than the usual one", name),
            }
        }
        hosts.retain(|host| self.hosts.insert(host.clone()));
        hosts
    }

    /// Returns the edge caches of a service, by cache group.
    fn surrogates(
        &mut self,
        name: &str,
        service: &Value,
        domain: &str,
        by_dns: bool,
    ) -> BTreeMap<String, Vec<Value>> {
        let topology =
            &self.root["topologies"][service["topology"].as_str().unwrap_or_default()]["nodes"];
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (cache, server) in members(&self.root["contentServers"]) {
            let is_capable = elements(&service["requiredCapabilities"])
                .all(|needed| elements(&server["capabilities"]).any(|it| it == needed));
            let is_assigned = server["deliveryServices"].get(name).is_some()
                || (is_capable && elements(topology).any(|group| *group == server["cacheGroup"]));
            if !is_assigned
                || !server["type"]
                    .as_str()
                    .is_none_or(|kind| kind.starts_with("EDGE"))
            {
                continue;
            }
            let own_name = if by_dns {
                host(&server["fqdn"])
            } else {
                host(&server["deliveryServices"][name][0])
            };
            let group = server["cacheGroup"]
                .as_str()
                .or(server["locationId"].as_str());
            let usable = own_name
                .or_else(|| host(&format!("{cache}.{domain}").into()))
                .zip(group)
                .filter(|_| is_in_service(server) && !is_set(&server["routingDisabled"]));
            let Some((own_name, group)) = usable else {
                self.lose("caches that are out of service", cache);
                continue;
            };
            if whole_number(&server["httpsPort"]).is_some_and(|port| port != 443) {
                self.lose("an HTTPS port other than 443", cache);
            }
            let mut addresses = addresses(server);
            addresses.retain(|address| {
                !address.contains(':') || service.get("ip6RoutingEnabled").is_none_or(is_set)
            });
            let weight = whole_number(&server["hashCount"])
                .unwrap_or(1000)
                .clamp(1, 1_000_000);
            let surrogate = json!({
                "host": with_port(own_name, &server["port"]),
                "name": cache,
                "addresses": addresses,
                "weight": weight,
            });
            groups.entry(group.into()).or_default().push(surrogate);
        }
        groups
    }

    fn route(
        &self,
        name: &str,
        service: &Value,
        groups: &BTreeMap<String, Vec<Value>>,
    ) -> Vec<Value> {
        let files = self
            .deep_coverage
            .iter()
            .filter(|_| service["deepCachingType"] == "ALWAYS")
            .chain(&self.coverage);
        let mut route: Vec<_> = files
            .map(|file| json!({"coverage": file, "pool-prefix": format!("{name}/")}))
            .collect();
        if is_set(&service["coverageZoneOnly"]) {
            return route;
        }
        let mut pools: Vec<_> = groups
            .keys()
            .map(|group| (format!("{name}/{group}"), self.location(group)))
            .collect();
        let located: Vec<_> = pools
            .iter()
            .filter(|(_, location)| location.is_some())
            .map(|(pool, _)| pool)
            .collect();
        if !located.is_empty() && (self.mmdb.is_some() || self.coverage.is_some()) {
            route.push(json!({"nearest": located}));
        }
        // A client that cannot be located is taken to be at the miss location.
        let degrees = |key| number(&service["missLocation"][key]).unwrap_or(0.0);
        let miss = Coordinates {
            latitude: degrees("lat"),
            longitude: degrees("long"),
        };
        // No cosine is as low as -2, so the pools without a location come last.
        let closeness =
            |location: Option<Coordinates>| location.map_or(-2.0, |it| miss.closeness(it));
        pools.sort_by(|(_, one), (_, other)| closeness(*other).total_cmp(&closeness(*one)));
        route.extend(pools.into_iter().map(|(pool, _)| pool.into()));
        route
    }

    fn location(&self, group: &str) -> Option<Coordinates> {
        let location = &self.root["edgeLocations"][group];
        Some(Coordinates {
            latitude: number(&location["latitude"])?,
            longitude: number(&location["longitude"])?,
        })
    }

    fn add_static_entries(&mut self, name: &str, service: &Value, domain: &str) {
        for entry in elements(&service["staticDnsEntries"]) {
            let text = |key| entry[key].as_str().unwrap_or_default();
            let kind = text("type").trim_end_matches("_RECORD");
            let value = text("value");
            let data = match kind {
                "A" | "AAAA" => value
                    .parse::<std::net::IpAddr>()
                    .ok()
                    .filter(|it| it.is_ipv6() == (kind == "AAAA"))
                    .map(|it| it.to_string()),
                "CNAME" => host(&entry["value"]).map(|host| host + "."),
                "TXT" => (value.len() < 256 && !value.contains(char::is_control))
                    .then(|| entry["value"].to_string()),
                _ => None,
            };
            let owner = format!("{}.{domain}", text("name"));
            match host(&owner.trim_start_matches("@.").into()).zip(data) {
                Some((owner, data)) => self.records.push(format!(
                    "{owner}. {} {kind} {data}\n",
                    whole_number(&entry["ttl"]).unwrap_or(3600)
                )),
                None => self.lose("static DNS entries that are not valid", name),
            }
        }
    }
}

/// A place on the globe, in degrees.
#[derive(Clone, Copy)]
struct Coordinates {
    latitude: f64,
    longitude: f64,
}

impl Coordinates {
    /// Returns the cosine of the angle between two places, which is larger for nearer ones.
    fn closeness(self, other: Self) -> f64 {
        let own_latitude = self.latitude.to_radians();
        let other_latitude = other.latitude.to_radians();
        let across = self.longitude.to_radians() - other.longitude.to_radians();
        own_latitude.sin() * other_latitude.sin()
            + own_latitude.cos() * other_latitude.cos() * across.cos()
    }
}

fn with_port(host: String, port: &Value) -> String {
    whole_number(port)
        .filter(|port| ![0, 80].contains(port))
        .map_or(host.clone(), |port| format!("{host}:{port}"))
}

/// The keys of a delivery service that are carried over. Any other that is set is reported.
const CARRIED: &[&str] = &[
    "bypassDestination",
    "consistentHashQueryParams",
    "consistentHashRegex",
    "coverageZoneOnly",
    "deepCachingType",
    "dispersion",
    "domains",
    "ecsEnabled",
    "geoEnabled",
    "geolocationProvider",
    "ip6RoutingEnabled",
    "matchsets",
    "missLocation",
    "protocol",
    "requiredCapabilities",
    "responseHeaders",
    "routingName",
    "soa",
    "staticDnsEntries",
    "topology",
    "ttl",
    "ttls",
];
