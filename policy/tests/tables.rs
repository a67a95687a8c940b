//! The compiled tables against a brute-force reading of the same footprints.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use cdni_policy::fci::{Advertisement, Coverage};
use cdni_policy::*;
use ipnet::IpNet;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

/// 64 addresses at the start, in the middle or at the end of a family: few enough to try them all.
#[derive(Debug, Clone, Copy)]
struct Window(IpNet);

impl Window {
    fn address(self, offset: u8) -> IpAddr {
        match self.0.addr() {
            IpAddr::V4(base) => Ipv4Addr::from_bits(base.to_bits() + u32::from(offset)).into(),
            IpAddr::V6(base) => Ipv6Addr::from_bits(base.to_bits() + u128::from(offset)).into(),
        }
    }

    fn addresses(self) -> impl Iterator<Item = IpAddr> {
        (0..64).map(move |offset| self.address(offset))
    }

    /// A prefix inside the window, or with `bits` of 7 the whole family.
    fn prefix(self, (offset, bits): (u8, u8)) -> IpNet {
        let length = if bits == 7 {
            0
        } else {
            self.0.prefix_len() + bits
        };
        IpNet::new(self.address(offset), length).unwrap().trunc()
    }

    /// An address that stands for all those outside the window, which no prefix tells apart.
    fn outsider(self) -> IpAddr {
        if self.0.addr().is_ipv4() {
            "100.0.0.1"
        } else {
            "4000::1"
        }
        .parse()
        .unwrap()
    }
}

type Spots = Vec<(u8, u8)>;
/// The hosts that it names, its DNS and HTTP targets, and its prefixes.
type Object = (Vec<usize>, Said, Said, Spots);

/// What an object has for one kind of target.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Said {
    Nothing,
    Empty,
    Target(u8),
}

impl Said {
    fn target(self) -> Option<u8> {
        match self {
            Self::Target(number) => Some(number),
            Self::Nothing | Self::Empty => None,
        }
    }
}

#[derive(Debug, Clone)]
enum Plan {
    Pool(Spots),
    Downstream(Vec<Object>),
}

const HOSTS: [&str; 3] = ["a.example", "b.example", "c.example"];

fn spots() -> impl Strategy<Value = Spots> {
    prop::collection::vec((0..64u8, 0..=7u8), 0..6)
}

fn plan() -> impl Strategy<Value = Plan> {
    let target = || prop_oneof![2 => Just(Said::Nothing), 1 => Just(Said::Empty), 4 => (0..2u8).prop_map(Said::Target)];
    let object = (
        prop::collection::vec(0..2usize, 0..2),
        target(),
        target(),
        spots(),
    );
    prop_oneof![1 => spots().prop_map(Plan::Pool), 2 => prop::collection::vec(object, 0..7).prop_map(Plan::Downstream)]
}

fn window() -> impl Strategy<Value = Window> {
    let all = [
        "0.0.0.0/26",
        "198.51.100.64/26",
        "255.255.255.192/26",
        "::/122",
        "2001:db8::40/122",
    ];
    let last = "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffc0/122";
    prop::sample::select([&all[..], &[last]].concat())
        .prop_map(|text| Window(text.parse().unwrap()))
}

fn compile(window: Window, at: usize, plan: &Plan) -> Step {
    let footprint = |spots: &Spots| {
        spots
            .iter()
            .map(|&spot| window.prefix(spot))
            .collect::<Footprint>()
    };
    match plan {
        Plan::Pool(spots) => {
            let host = format!("s{at}-pool").parse().unwrap();
            let surrogates = vec![Surrogate {
                host,
                addresses: vec![],
                weight: 1.try_into().unwrap(),
            }];
            Step::Pool(Arc::new(Pool::new(
                "pool",
                Area::new(&footprint(spots)),
                surrogates,
                &UrlShape::default(),
            )))
        }
        Plan::Downstream(objects) => {
            let capability = |(hosts, dns, http, spots): &Object| {
                let hosts: Vec<_> = hosts.iter().map(|&host| HOSTS[host]).collect();
                let mut value = json!({"redirecting-hosts": hosts});
                for (key, said) in [("dns-target", dns), ("http-target", http)] {
                    match said {
                        Said::Nothing => {}
                        Said::Empty => value[key] = json!({}),
                        Said::Target(number) => {
                            value[key] = json!({"host": format!("s{at}-{number}")})
                        }
                    }
                }
                let kind = if window.0.addr().is_ipv4() {
                    "ipv4cidr"
                } else {
                    "ipv6cidr"
                };
                let prefixes: Vec<_> = spots
                    .iter()
                    .map(|&spot| window.prefix(spot).to_string())
                    .collect();
                let footprint = json!({"footprint-type": kind, "footprint-value": prefixes});
                json!({"capability-type": "FCI.RedirectTarget", "capability-value": value, "footprints": [footprint]})
            };
            let text = json!({"capabilities": objects.iter().map(capability).collect::<Vec<_>>()})
                .to_string();
            let advertisement = Advertisement::parse(text.as_bytes(), &Atlas::default()).unwrap();
            assert_eq!(advertisement.warnings, []);
            let coverage = Arc::new(Coverage::new(&advertisement));
            let mut downstream = Downstream::new("dcdn");
            downstream.coverage = Some(coverage);
            Step::Downstream(Arc::new(downstream))
        }
    }
}

/// The name of the server that the rules give, found by looking at every prefix.
fn brute_force(
    window: Window,
    route: &[Plan],
    host: usize,
    by_dns: bool,
    client: IpAddr,
) -> Option<String> {
    let matching = |spots: &Spots| {
        spots
            .iter()
            .map(|&spot| window.prefix(spot))
            .filter(|net| net.contains(&client))
            .map(|net| net.prefix_len())
            .max()
    };
    route.iter().enumerate().find_map(|(at, plan)| match plan {
        Plan::Pool(spots) => matching(spots).map(|_| format!("s{at}-pool")),
        Plan::Downstream(objects) => {
            // The rank and target of each object that speaks of this client, and is not deleted.
            let mut candidates = Vec::new();
            for (order, (hosts, dns, http, spots)) in objects.iter().enumerate() {
                let said = if by_dns { dns } else { http };
                let has_no_target = dns.target().is_none() && http.target().is_none();
                let applies = (has_no_target || *said != Said::Nothing)
                    && (hosts.is_empty() || hosts.contains(&host));
                let Some(length) = matching(spots).filter(|_| applies) else {
                    continue;
                };
                if said.target().is_none() {
                    candidates.retain(|(_, earlier): &(_, Option<u8>)| earlier.is_none());
                }
                candidates.push(((!hosts.is_empty(), length, order), said.target()));
            }
            let (_, target) = candidates.into_iter().max()?;
            target.map(|number| format!("s{at}-{number}"))
        }
    })
}

fn route_one(site: &Site, host: &str, by_dns: bool, sender: IpAddr) -> Option<(String, IpNet)> {
    let protocol = if by_dns {
        Protocol::Dns(DnsRequest::default())
    } else {
        Protocol::Http(HttpRequest::get(Scheme::Http, host, "/"))
    };
    let Decision::Redirect(redirect) = decide(
        site,
        &Request {
            host,
            sender,
            protocol,
            chain: Chain::default(),
        },
        &Context::default(),
    ) else {
        return None;
    };
    let server = match redirect.target {
        Target::Alias(name) => name.to_string(),
        Target::Location(url) => url.parts()[2].to_owned(),
        other => panic!("{other:?}"),
    };
    Some((server, redirect.scope.network))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(7975), failure_persistence: None, ..Default::default() })]

    #[test]
    fn answers_and_scopes_match_brute_force(window in window(), route in prop::collection::vec(plan(), 1..4), by_dns: bool) {
        let site = Site::new(route.iter().enumerate().map(|(at, plan)| compile(window, at, plan)).collect());
        for (host, name) in HOSTS.iter().enumerate() {
            let answer = |client| brute_force(window, &route, host, by_dns, client);
            let answers: Vec<_> = window.addresses().map(|client| (client, answer(client))).collect();
            let outside = answer(window.outsider());
            for (client, right) in &answers {
                let is_safe = |net: &IpNet| {
                    (window.0.contains(net) || outside == *right)
                        && answers.iter().all(|(other, answer)| !net.contains(other) || answer == right)
                };
                let lengths = [0].into_iter().chain(window.0.prefix_len()..=window.0.max_prefix_len());
                let widest = lengths.map(|length| IpNet::new(*client, length).unwrap().trunc()).find(is_safe).unwrap();
                prop_assert_eq!(route_one(&site, name, by_dns, *client), right.clone().map(|server| (server, widest)), "{} {}", name, client);
            }
        }
    }

    #[test]
    fn an_intersection_has_the_clients_of_both(window in window(), left in spots(), right in spots()) {
        let [left, right] = [left, right].map(|spots| spots.into_iter().map(|spot| window.prefix(spot)).collect::<Footprint>());
        let both = Area::new(&left.clone().intersection(right.clone()));
        for client in window.addresses().chain([window.outsider()]) {
            let has = |footprint: &Footprint| footprint.prefixes().iter().any(|prefix| prefix.contains(&client));
            prop_assert_eq!(both.locate(client).0, has(&left) && has(&right), "{}", client);
        }
    }
}

#[test]
fn a_table_large_enough_for_an_index_gives_the_same_answers() {
    let block = |number: u32| Ipv4Addr::from_bits(number * 0x1_2300);
    let area = Area::new(
        &(0..50_000)
            .map(|number| IpNet::new(block(number).into(), 24).unwrap())
            .collect(),
    );
    for number in 0..50_000 {
        let at = |offset| area.locate(Ipv4Addr::from_bits(block(number).to_bits() + offset).into());
        assert_eq!(
            (at(0), at(255), at(256).0),
            ((true, 24), (true, 24), false),
            "{}",
            block(number)
        );
    }
}
