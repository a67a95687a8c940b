//! One delivery service, as a service and a pool for each of its cache groups.

use std::collections::BTreeMap;

use cdni_policy::{HashPattern, Hashing};
use serde_json::{Value, json};

use super::snapshot::{
    Import, addresses, elements, host, is_in_service, is_set, members, number, whole,
};

impl Import<'_> {
    pub(super) fn service(&mut self, name: &str, service: &Value) {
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
        let hosts = self.hosts_of(name, service, &domain, by_dns);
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
        route.extend(
            bypass
                .iter()
                .filter(|_| !is_set(&service["coverageZoneOnly"]))
                .map(|_| format!("{name}:bypass").into()),
        );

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
        let spread = whole(&service["dispersion"]["limit"])
            .filter(|&limit| limit > 1)
            .map(|limit| limit.min(Hashing::MAX_SPREAD.into()));
        let protocol = &service["protocol"];
        let https_only = is_set(&protocol["redirectToHttps"])
            || (protocol.get("acceptHttp").is_some_and(|it| !is_set(it))
                && is_set(&protocol["acceptHttps"]));
        self.table("[[service]]", &[
            ("hosts", hosts.into()),
            ("redirect", json!([if by_dns { "dns" } else { "http" }])),
            ("route", route.into()),
            ("ttl", json!(whole(&service["ttls"]["A"]).or(whole(&service["ttl"])))),
            ("allow", json!(self.mmdb.as_ref().map(|_| countries))),
            ("hash", json!({"query-keys": service["consistentHashQueryParams"], "pattern": usable, "spread": spread})),
            ("headers", service["responseHeaders"].clone()),
            ("https-only", json!(https_only.then_some(true))),
            ("json-answers", json!((!by_dns).then_some(true))),
        ]);

        let monitor = members(&self.root["monitors"])
            .map(|(_, it)| it)
            .filter(|it| is_in_service(it))
            .find_map(|it| Some(with_port(host(&it["fqdn"])?, &it["port"])));
        for (group, surrogates) in groups {
            let location = self
                .location(&group)
                .map(|[north, east]| json!({"latitude": north, "longitude": east}));
            let health = json!({"source": monitor.as_ref().map(|host| format!("http://{host}/publish/CrStates"))});
            self.table(
                "[[pool]]",
                &[
                    ("name", format!("{name}/{group}").into()),
                    ("location", json!(location)),
                    ("health", health),
                    ("surrogates", surrogates.into()),
                ],
            );
        }
        bypass.into_iter().for_each(|surrogate| {
            self.table(
                "[[pool]]",
                &[
                    ("name", format!("{name}:bypass").into()),
                    ("surrogates", json!([surrogate])),
                ],
            )
        });
        self.static_entries(name, service, &domain);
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

    fn hosts_of(&mut self, name: &str, service: &Value, domain: &str, by_dns: bool) -> Vec<String> {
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

    /// By cache group.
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
            if whole(&server["httpsPort"]).is_some_and(|port| port != 443) {
                self.lose("an HTTPS port other than 443", cache);
            }
            let mut addresses = addresses(server);
            addresses.retain(|address| {
                !address.contains(':') || service.get("ip6RoutingEnabled").is_none_or(is_set)
            });
            let weight = whole(&server["hashCount"])
                .unwrap_or(1000)
                .clamp(1, 1_000_000);
            groups.entry(group.into()).or_default().push(json!({"host": with_port(own_name, &server["port"]), "name": cache, "addresses": addresses, "weight": weight}));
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
        let [north, east] = ["lat", "long"].map(|key| {
            number(&service["missLocation"][key])
                .unwrap_or(0.0)
                .to_radians()
        });
        let closeness = |location: Option<[f64; 2]>| {
            location
                .map(|it| it.map(f64::to_radians))
                .map_or(-2.0, |[up, across]| {
                    north.sin() * up.sin() + north.cos() * up.cos() * (east - across).cos()
                })
        };
        pools.sort_by(|one, other| closeness(other.1).total_cmp(&closeness(one.1)));
        route.extend(pools.into_iter().map(|(pool, _)| pool.into()));
        route
    }

    fn location(&self, group: &str) -> Option<[f64; 2]> {
        let location = &self.root["edgeLocations"][group];
        Some([
            number(&location["latitude"])?,
            number(&location["longitude"])?,
        ])
    }

    fn static_entries(&mut self, name: &str, service: &Value, domain: &str) {
        for entry in elements(&service["staticDnsEntries"]) {
            let text = |key| entry[key].as_str().unwrap_or_default();
            let (kind, value) = (text("type").trim_end_matches("_RECORD"), text("value"));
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
            match host(
                &format!("{}.{domain}", text("name"))
                    .trim_start_matches("@.")
                    .into(),
            )
            .zip(data)
            {
                Some((owner, data)) => self.records.push(format!(
                    "{owner}. {} {kind} {data}\n",
                    whole(&entry["ttl"]).unwrap_or(3600)
                )),
                None => self.lose("static DNS entries that are not valid", name),
            }
        }
    }
}

fn with_port(host: String, port: &Value) -> String {
    whole(port)
        .filter(|port| ![0, 80].contains(port))
        .map_or(host.clone(), |port| format!("{host}:{port}"))
}

/// Any other key that is set is reported.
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
