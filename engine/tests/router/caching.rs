//! Random routes behind a resolver's cache: each client gets what the router gives it directly.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use fastrand::Rng;
use hickory_proto::op::ResponseCode;
use ipnet::IpNet;
use serde_json::{Value, json};

use crate::resolver::Resolver;
use crate::support::dns::Query;
use crate::support::stand_in::{StandIn, response};
use crate::support::{Folder, Router, advertisement, cdn, mmdb, on_port};

#[test]
fn a_caching_resolver_gives_each_client_its_own_answer() {
    let mut random = Rng::with_seed(14);
    let dcdn = recursive_dcdn();
    let mut seen = BTreeSet::new();
    let mut cache_hits = 0;
    for round in 0..60 {
        // An empty answer is safe from a resolver that shares it only if no client lacks a family.
        let shares_empty_answers = round % 2 == 0;
        let (config, folder) = random_cdn(&mut random, Some(dcdn.address), shares_empty_answers);
        let router = Router::start_in(folder);
        let mut resolver = CachingResolver {
            server: router.at("dns"),
            shares_empty_answers,
            entries: Vec::new(),
            hits: 0,
        };
        for _ in 0..150 {
            let subnet = random_subnet(&mut random);
            let kind = random.choice(["A", "AAAA"]).unwrap();
            let (direct, _) = ask(router.at("dns"), kind, Some(subnet));
            assert_eq!(
                resolver.resolve(kind, subnet),
                direct,
                "{kind} for {subnet}, with\n{config}"
            );
            seen.insert(direct.description());
        }
        cache_hits += resolver.hits;
    }
    let all = [
        "address",
        "alias",
        "denied",
        "empty",
        "failure",
        "recursive",
    ];
    assert_eq!(Vec::from_iter(seen), all);
    assert!(cache_hits > 3000, "{cache_hits}");
}

#[test]
#[ignore = "needs root, unbound and dig"]
fn unbound_gives_each_client_its_own_answer() {
    let mut random = Rng::with_seed(15);
    for _ in 0..8 {
        let resolver = Resolver::start(&[("test", "127.0.0.1@5300"), ("net", "127.0.0.1@5300")]);
        let (config, folder) = random_cdn(&mut random, None, true);
        folder.write("router.toml", on_port(&config, "dns", 5300));
        let _router = resolver.router_in(folder);
        let questions: Vec<_> = (0..100)
            .map(|_| {
                let kind = random.choice(["A", "AAAA"]).unwrap();
                format!("v.test {kind} +subnet={}", random_subnet(&mut random))
            })
            .collect();
        let direct = resolver.first_records(5300, &questions);
        assert_eq!(direct.len(), questions.len());
        // QNAME minimisation starts with a query for A, and unbound follows the alias that it may get.
        let for_a: Vec<_> = questions.iter().map(|it| it.replace("AAAA", "A")).collect();
        let for_a = resolver.first_records(5300, &for_a);
        let cached = resolver.first_records(53, &questions);
        for (index, question) in questions.iter().enumerate() {
            let is_alias = for_a[index].ends_with('.') && cached[index] == for_a[index];
            assert!(
                cached[index] == direct[index] || is_alias,
                "{question}: {} in place of {}, with\n{config}",
                cached[index],
                direct[index]
            );
        }
    }
}

/// What a client learns from a reply.
#[derive(Debug, Clone, PartialEq)]
struct Reply {
    code: ResponseCode,
    records: Vec<String>,
    has_ttl_0: bool,
}

impl Reply {
    fn description(&self) -> &'static str {
        match self.records.first().map(String::as_str) {
            None if self.code == ResponseCode::NoError => "empty",
            None => "failure",
            Some("0.0.0.0" | "::") => "denied",
            Some(record) if record.starts_with("203.") => "recursive",
            Some(record) if record.ends_with('.') => "alias",
            Some(_) => "address",
        }
    }
}

/// Returns the reply and its scope.
fn ask(server: SocketAddr, kind: &str, subnet: Option<IpNet>) -> (Reply, u8) {
    let query = Query::new("v.test", kind);
    let answer = match subnet {
        Some(subnet) => query.subnet(&subnet.to_string()).udp(server),
        None => query.udp(server),
    };
    let message = answer.message();
    let reply = Reply {
        code: message.metadata.response_code,
        has_ttl_0: message.answers.iter().any(|record| record.ttl == 0),
        records: message
            .answers
            .iter()
            .map(|it| it.data.to_string())
            .collect(),
    };
    (reply, answer.subnet().map_or(0, |(_, scope)| scope))
}

/// A model of a resolver that caches by RFC 7871 §7.3 and §7.4. Nothing in it expires.
struct CachingResolver {
    server: SocketAddr,
    /// Whether it keeps an empty answer for all clients, whatever its scope (§7.4).
    shares_empty_answers: bool,
    entries: Vec<Entry>,
    hits: usize,
}

struct Entry {
    kind: &'static str,
    /// The clients that get the reply. `None` stands for those of both families.
    clients: Option<IpNet>,
    reply: Reply,
}

impl Entry {
    /// Whether the entry answers a query of the type `kind`. An alias answers every type.
    fn answers(&self, kind: &str) -> bool {
        self.kind == kind || self.reply.description() == "alias"
    }
}

impl CachingResolver {
    fn resolve(&mut self, kind: &'static str, subnet: IpNet) -> Reply {
        let cached = self
            .entries
            .iter()
            .filter(|entry| {
                entry.answers(kind) && entry.clients.is_none_or(|it| it.contains(&subnet))
            })
            .max_by_key(|entry| entry.clients.map(|it| it.prefix_len()));
        if let Some(entry) = cached {
            self.hits += 1;
            return entry.reply.clone();
        }
        let (mut reply, mut scope) = ask(self.server, kind, Some(subnet));
        if reply.code == ResponseCode::Refused {
            (reply, scope) = ask(self.server, kind, None);
        }
        if matches!(reply.code, ResponseCode::NoError | ResponseCode::NXDomain) && !reply.has_ttl_0
        {
            let is_shared = scope == 0 || (reply.records.is_empty() && self.shares_empty_answers);
            let length = scope.min(subnet.prefix_len());
            self.entries.push(Entry {
                kind,
                clients: (!is_shared).then(|| IpNet::new_assert(subnet.addr(), length).trunc()),
                reply: reply.clone(),
            });
        }
        reply
    }
}

/// A dCDN whose answer goes by the client's /23: one family, both, a name, or an error. Some of its
/// answers may not be reused, and those differ from one /24 to the next although they claim a wide scope.
fn recursive_dcdn() -> StandIn {
    StandIn::start(|request| {
        let request = request.json();
        let subnet: Option<IpNet> = request["dns"]["c-subnet"]
            .as_str()
            .map(|it| it.parse().unwrap());
        let Some(IpNet::V4(subnet)) = subnet else {
            return response(
                500,
                "",
                json!({"error": {"error-code": 500, "reason": "No"}}).to_string(),
            );
        };
        let third = subnet.addr().octets()[2];
        let mut dns = json!({"rcode": 0, "name": request["dns"]["qname"], "ttl": 60});
        let mut scope = IpNet::new_assert(subnet.addr().into(), 23)
            .trunc()
            .to_string();
        let mut cache_control = "max-age=600";
        match third / 2 % 6 {
            0 => dns["a"] = json!(["203.0.113.1"]),
            1 => dns["aaaa"] = json!(["2001:db8:ffff::1"]),
            2 => dns["cname"] = json!(["ri.net"]),
            3 => {
                dns["a"] = json!(["203.0.113.2"]);
                dns["aaaa"] = json!(["2001:db8:ffff::2"]);
            }
            4 => {
                dns["a"] = json!([format!("203.0.113.{third}")]);
                (cache_control, scope) = ("no-store", "198.51.0.0/16".into());
            }
            _ => {
                return response(
                    500,
                    "",
                    json!({"error": {"error-code": 504, "reason": "Full"}}).to_string(),
                );
            }
        }
        let answer = json!({"dns": dns, "scope": {"iprange": [scope]}});
        response(
            200,
            &format!("Cache-Control: {cache_control}\r\n"),
            answer.to_string(),
        )
    })
}

/// Returns a random configuration, and a folder with it and its files.
fn random_cdn(
    random: &mut Rng,
    ri: Option<SocketAddr>,
    ends_in_both_families: bool,
) -> (String, Folder) {
    let mut tables =
        String::from("limits = { route-timeout = '15s' }\ngeo = { mmdb = 'geo.mmdb' }\n");
    for (index, name) in ["a", "b", "c", "d"].into_iter().enumerate() {
        let (ipv4, ipv6) = (
            format!("192.0.2.{index}"),
            format!("2001:db8:eeee::{index}"),
        );
        let addresses = random
            .choice([json!([ipv4]), json!([ipv6]), json!([ipv4, ipv6]), json!([])])
            .unwrap();
        let footprint = match random.u8(..5) {
            0 => String::new(),
            count => format!("footprint = {}", random_prefixes(random, count)),
        };
        tables += &format!(
            "[[pool]]\nname = '{name}'\n{footprint}\nlocation = {{ latitude = 0, longitude = {} }}
            surrogates = {{ host = '{name}.net', addresses = {addresses} }}\n",
            index * 30
        )
        .replace(", addresses = []", "");
    }
    tables += "[[pool]]\nname = 'all'\nsurrogates = { host = 'all.net', addresses = ['192.0.2.99', '2001:db8:eeee::99'] }
        [[dcdn]]\nname = 'isp'\nfci = 'fci.json'\n";
    let mut steps = vec![
        "'a'",
        "'b'",
        "'isp'",
        "{ weighted = { c = 1, d = 2, isp = 1 } }",
        "{ coverage = 'czf.json' }",
        "{ nearest = ['a', 'c', 'd'] }",
        "{ fastest = ['a', 'b', 'isp', 'c', 'd'], latencies = 'rtt.csv', tolerance = '5ms' }",
    ];
    if let Some(address) = ri {
        // Only one of the racers covers any client, so the winner is not a matter of chance.
        tables += &format!(
            "[[dcdn]]\nname = 'ri'\nri = 'http://{address}/'\ntimeout = '15s'
            [[dcdn]]\nname = 'idle'\nri = 'http://{address}/'\nfci = 'idle.json'\n"
        );
        steps.extend([
            "'ri'",
            "{ race = ['idle', 'ri'] }",
            "{ fastest = ['b', 'c', 'ri', 'a'], latencies = 'rtt.csv', tolerance = '5ms' }",
        ]);
    }
    random.shuffle(&mut steps);
    steps.truncate(random.usize(1..5));
    let mut keys = String::new();
    if ends_in_both_families {
        steps.push("'all'");
    } else if random.bool() {
        keys += "missing-aaaa = 'empty'\n";
    }
    for (key, count) in [("deny", 1), ("allow", 8)] {
        if random.u8(..3) == 0 {
            keys += &format!("{key} = {}\n", random_prefixes(random, count));
        }
    }
    keys += random
        .choice([
            "",
            "",
            "denied-target = 'sorry.net'",
            "denied-target = '192.0.2.200'",
        ])
        .unwrap();
    let text = format!(
        "{tables}[[service]]\nhosts = 'v.test'\nttl = 600\nroute = [{}]\n{keys}\n",
        steps.join(", ")
    );
    // A real resolver follows an alias, so the names that the steps give must exist.
    let config = cdn(1, &text).replace(
        "zone = [",
        "zone = [{ name = 'net', ns = 'ns.test', file = 'net.zone' }, ",
    );
    let folder = Folder::new(&config, &[("net.zone", "* A 192.0.2.250\n")]);
    write_random_files(random, &folder);
    (config, folder)
}

fn write_random_files(random: &mut Rng, folder: &Folder) {
    let target = |host: &str| json!({"dns-target": {"host": host}});
    let prefixes = ["isp.net", "192.0.2.50", "[2001:db8:eeee::50]"]
        .map(|host| (host, random_prefix(random, false).to_string()));
    let lists = prefixes.each_ref().map(|(_, prefix)| [prefix.as_str()]);
    let objects: Vec<_> = prefixes
        .iter()
        .zip(&lists)
        .map(|((host, _), list)| (target(host), &list[..]))
        .collect();
    folder.write("fci.json", advertisement(&objects));
    folder.write(
        "idle.json",
        advertisement(&[(target("idle.net"), &["203.0.113.0/24"])]),
    );

    let mut zone = || json!({"network": [random_prefix(random, false).to_string()], "network6": [random_prefix(random, true).to_string()]});
    folder.write(
        "czf.json",
        json!({"coverageZones": {"b": zone(), "c": zone()}}).to_string(),
    );

    let places = (0..6).map(|index| {
        let location = json!({"latitude": 0.0, "longitude": f64::from(random.u8(..90))});
        (
            random_prefix(random, index == 0),
            json!({"country": {"iso_code": "NL"}, "location": location}),
        )
    });
    folder.write("geo.mmdb", mmdb::database(places.collect()));

    let mut rows = String::new();
    for step in ["a", "b", "c", "d", "isp", "ri"] {
        rows += &format!("nl,{step},{}\n", random.u8(..16));
        for index in 0..4 {
            let prefix = random_prefix(random, index == 0);
            rows += &format!("{prefix},{step},{}\n", random.u8(..16));
        }
    }
    folder.write("rtt.csv", rows);
}

/// Returns a client's subnet from a small space, so that clients share footprints and cache entries.
fn random_subnet(random: &mut Rng) -> IpNet {
    if random.u8(..4) == 0 {
        IpNet::new_assert(
            IpAddr::from([0x2001, 0xdb8, random.u16(..16), 0, 0, 0, 0, 0]),
            56,
        )
    } else {
        IpNet::new_assert(IpAddr::from([198, 51, random.u8(..32), 0]), 24)
    }
}

fn random_prefix(random: &mut Rng, is_ipv6: bool) -> IpNet {
    let (address, length) = if is_ipv6 {
        (
            IpAddr::from([0x2001, 0xdb8, random.u16(..16), 0, 0, 0, 0, 0]),
            random.u8(45..49),
        )
    } else {
        (
            IpAddr::from([198, 51, random.u8(..32), 0]),
            random.u8(20..25),
        )
    };
    IpNet::new_assert(address, length).trunc()
}

fn random_prefixes(random: &mut Rng, count: u8) -> Value {
    (0..count)
        .map(|_| {
            let is_ipv6 = random.u8(..4) == 0;
            random_prefix(random, is_ipv6).to_string()
        })
        .collect()
}
