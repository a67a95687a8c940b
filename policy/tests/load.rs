//! Shares by weight in DNS, shedding, and `min-up`.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use cdni_policy::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// A pool whose surrogate `n` is `{name}{n}.test`, with as many addresses `10.{tag}.n.*` as given.
fn pool_of(name: &str, members: &[(u32, u8)]) -> Pool {
    let surrogate = |(at, &(weight, addresses)): (usize, &(u32, u8))| Surrogate {
        host: format!("{name}{at}.test").parse().unwrap(),
        addresses: (0..addresses)
            .map(|last| [10, name.as_bytes()[0], at as u8, last].into())
            .collect(),
        weight: weight.try_into().unwrap(),
    };
    let surrogates = members.iter().enumerate().map(surrogate).collect();
    let area = Area::new(&Footprint::everywhere());
    Pool::new(name, area, surrogates, &UrlShape::default())
}

fn equal_pool(name: &str, size: usize) -> Arc<Pool> {
    Arc::new(pool_of(name, &vec![(1, 1); size]))
}

fn site_of(pools: &[&Arc<Pool>]) -> Site {
    let mut site = Site::new(pools.iter().map(|&it| Step::Pool(it.clone())).collect());
    site.has_last_resort = true;
    site
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Ask {
    /// Each request is for another object.
    Objects,
    /// All requests are for one object.
    HotObject,
    Subnets,
    OneResolver,
}

const ALL_ASKS: [Ask; 4] = [Ask::Objects, Ask::HotObject, Ask::Subnets, Ask::OneResolver];

/// What one request got.
#[derive(Debug, PartialEq)]
struct Got {
    /// The surrogates that the viewer picks among, or the refusal.
    places: Vec<String>,
    scope: u8,
    max_age: u32,
    passed_over: Vec<String>,
}

fn ask(site: &Site, how: Ask, number: u32, is_ri: bool) -> Got {
    let client = IpAddr::from((0x2000_0001 + (number << 8)).to_be_bytes());
    let path = format!("/{}", if how == Ask::Objects { number } else { 0 });
    let resolver = IpAddr::from([192, 0, 2, 1]);
    let by_dns = |subnet| {
        Protocol::Dns(DnsRequest {
            subnet,
            ..DnsRequest::default()
        })
    };
    let (sender, protocol) = match how {
        Ask::Objects | Ask::HotObject => {
            let get = HttpRequest::get(Scheme::Http, "v.test", &path);
            (client, Protocol::Http(get))
        }
        Ask::Subnets => (resolver, by_dns(Some(client.into()))),
        Ask::OneResolver => (resolver, by_dns(None)),
    };
    let request = Request {
        host: "v.test",
        sender,
        protocol,
        chain: Chain {
            is_recursive: is_ri,
            ..Chain::default()
        },
    };
    let passed_over = RefCell::new(Vec::new());
    let trace = |trace: Trace<'_>| {
        let words = |it: &PassedOver<'_>| format!("{} {}", short(it.host), it.reason.name());
        let mut all = passed_over.borrow_mut();
        all.extend(trace.passed_over.iter().map(words));
    };
    let mut context = Context::default();
    context.draw = Some(number.into());
    if number < TRACED {
        context.trace = Some(&trace);
    }
    let (places, scope, max_age) = match decide(site, &request, &context) {
        Decision::Redirect(redirect) => {
            let places = match &redirect.target {
                Target::Location(url) => vec![short(url.parts()[2])],
                Target::Alias(name) => vec![short(name)],
                Target::Addresses(addresses) => addresses.iter().map(owner).collect(),
            };
            (
                places,
                redirect.scope.network.prefix_len(),
                redirect.max_age,
            )
        }
        Decision::Refuse(refusal) => (vec![refusal.name().into()], 0, 0),
        Decision::Ask(_) => panic!("there is no dCDN"),
    };
    Got {
        places,
        scope,
        max_age,
        passed_over: passed_over.take(),
    }
}

const TRACED: u32 = 100;
const REQUESTS: u32 = 6000;

fn short(host: &str) -> String {
    host.trim_end_matches(".test").into()
}

fn owner(address: &IpAddr) -> String {
    let IpAddr::V4(address) = address else {
        panic!("{address}")
    };
    let [_, pool, member, _] = address.octets();
    format!("{}{member}", char::from(pool))
}

/// Each surrogate's share of the viewers, who pick evenly among the addresses of an answer.
fn shares(site: &Site, how: Ask, is_ri: bool) -> BTreeMap<String, f64> {
    let mut shares = BTreeMap::new();
    for number in 0..REQUESTS {
        let places = ask(site, how, number, is_ri).places;
        for place in &places {
            *shares.entry(place.clone()).or_default() +=
                1.0 / places.len() as f64 / f64::from(REQUESTS);
        }
    }
    shares
}

/// Checks the share of the places whose names begin with each prefix, to four standard deviations.
#[track_caller]
fn expect_shares(site: &Site, how: Ask, is_ri: bool, wanted: &[(&str, f64)]) {
    let shares = shares(site, how, is_ri);
    for &(prefix, want) in wanted {
        let places = shares.iter().filter(|(it, _)| it.starts_with(prefix));
        let got: f64 = places.map(|(_, share)| share).sum();
        let margin = 4.0 * (want * (1.0 - want) / f64::from(REQUESTS)).sqrt() + 1e-9;
        assert!(
            (got - want).abs() <= margin,
            "{how:?}: {prefix} has {got}, not {want}: {shares:?}"
        );
    }
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(15), failure_persistence: None, ..Config::default() })]

    /// Members have 0 to 5 addresses. The first is up and admits all, so that nothing leaves the pool.
    #[test]
    fn dns_shares_follow_weight_health_and_admission(
        members in prop::collection::vec(
            (prop::sample::select(&[1, 1, 1, 2, 3, 99][..]), 0..6u8, prop::bool::weighted(0.6),
             prop::sample::select(&[1.0, 1.0, 0.5, 0.1][..])), 1..10),
        how in prop::sample::select(&[Ask::Subnets, Ask::OneResolver][..]),
        dns_hash in prop::sample::select(&[DnsHash::Query, DnsHash::Client][..]),
    ) {
        let mut members = members;
        (members[0].2, members[0].3) = (true, 1.0);
        let listed: Vec<_> = members.iter().map(|it| (it.0, it.1)).collect();
        let pool = Arc::new(pool_of("a", &listed).with_dns_hash(dns_hash));
        pool.set_admitted(&members.iter().map(|it| it.3).collect::<Vec<_>>());
        let mut odds = Vec::new();
        for (at, &(weight, _, is_up, admitted)) in members.iter().enumerate() {
            pool.set_health(at, if is_up { Health::UP } else { Health::DOWN });
            odds.push((format!("a{at}"), f64::from(weight) * f64::from(is_up) * admitted));
        }
        let total: f64 = odds.iter().map(|it| it.1).sum();
        let wanted: Vec<_> = odds.iter().map(|(name, odds)| (name.as_str(), odds / total)).collect();
        let how = if dns_hash == DnsHash::Client { Ask::Subnets } else { how };
        expect_shares(&site_of(&[&pool]), how, false, &wanted);
    }
}

#[test]
fn an_answer_has_as_many_addresses_as_the_weights_allow() {
    for (weights, count) in [
        (&[1; 12][..], 4),
        (&[1, 1, 1], 3),
        (&[2, 1, 1], 2),
        (&[99, 1], 1),
    ] {
        let members: Vec<_> = weights.iter().map(|&weight| (weight, 1)).collect();
        let site = site_of(&[&Arc::new(pool_of("a", &members))]);
        for number in 0..200 {
            let got = ask(&site, Ask::Subnets, number, false);
            assert_eq!((got.places.len(), got.scope), (count, 0), "{weights:?}");
        }
    }
}

#[test]
fn a_client_keeps_its_answer_while_other_surrogates_fail() {
    let pool = Arc::new(pool_of("a", &[(1, 1); 12]).with_dns_hash(DnsHash::Client));
    let site = site_of(&[&pool]);
    let answer = |number| ask(&site, Ask::Subnets, number, false);
    let before: Vec<_> = (0..200).map(answer).collect();
    pool.set_health(5, Health::DOWN);
    for (number, before) in (0..).zip(before) {
        assert_eq!(before.scope, 24);
        let is_affected = before.places.contains(&"a5".into());
        assert_eq!(answer(number).places != before.places, is_affected);
    }
    let resolver = |number| ask(&site, Ask::OneResolver, number, false).places;
    assert!((1..50).all(|number| resolver(number) == resolver(0)));
}

#[test]
fn a_surrogate_sheds_to_its_pool_and_only_a_whole_pool_to_the_next_step() {
    for dns_hash in [DnsHash::Query, DnsHash::Name, DnsHash::Client] {
        let first = Arc::new(pool_of("a", &[(1, 1); 3]).with_dns_hash(dns_hash));
        let site = site_of(&[&first, &equal_pool("b", 2)]);
        for how in ALL_ASKS {
            first.set_admitted(&[0.1, 0.1, 1.0]);
            expect_shares(&site, how, false, &[("b", 0.0)]);
            first.set_admitted(&[0.6, 0.7, 0.2]);
            expect_shares(&site, how, false, &[("b", 0.3)]);
            first.set_admitted(&[0.0, 0.0, f64::NAN]);
            expect_shares(&site, how, false, &[("a2", 1.0)]);
        }
    }
}

#[test]
fn a_hot_object_spreads_down_its_ranking_as_far_as_it_must() {
    for size in [6, 70] {
        let pool = equal_pool("a", size);
        let site = site_of(&[&pool]);
        let mut ranking = Vec::new();
        for _ in 0..6 {
            let best = ask(&site, Ask::HotObject, 0, false).places.remove(0);
            let at: usize = best[1..].parse().unwrap();
            pool.set_health(at, Health::DOWN);
            ranking.push(at);
        }
        for &at in &ranking {
            pool.set_health(at, Health::UP);
        }
        let later = if size == 6 { 0.1 } else { 0.05 };
        for (by_rank, wanted) in [
            (&[0.4][..], &[0.4, 0.6, 0.0][..]),
            (&[0.4, 0.5], &[0.4, 0.3, 0.15, 0.15, 0.0]),
            (&[0.6, 0.5, 0.0, 0.0], &[0.6, 0.2, 0.0, 0.0, later, later]),
        ] {
            let mut admitted = vec![1.0; size];
            for (&at, &share) in ranking.iter().zip(by_rank) {
                admitted[at] = share;
            }
            pool.set_admitted(&admitted);
            let shares = shares(&site, Ask::HotObject, false);
            for (at, want) in ranking.iter().zip(wanted) {
                let got = shares.get(&format!("a{at}")).unwrap_or(&0.0);
                assert!((got - want).abs() < 0.03, "{by_rank:?}: {shares:?}");
            }
        }
    }
}

#[test]
fn a_request_that_the_best_surrogates_shed_finds_the_last_one_with_room() {
    let pool = equal_pool("a", 20);
    let site = site_of(&[&pool, &equal_pool("b", 1)]);
    pool.set_admitted(&[0.0; 18]);
    expect_shares(&site, Ask::Objects, false, &[("a18", 0.5), ("a19", 0.5)]);
}

#[test]
fn the_same_requests_move_each_time_and_all_come_back() {
    for spread in [1, 2] {
        let pool = equal_pool("a", 4);
        let mut site = site_of(&[&pool]);
        site.hashing.spread = spread;
        let answers = || -> Vec<_> {
            (0..1000)
                .map(|number| ask(&site, Ask::Objects, number, false))
                .collect()
        };
        let at_rest = answers();
        let mut earlier = answers();
        for share in [0.8, 0.5, 0.1] {
            pool.set_admitted(&[share]);
            let now = answers();
            let mut moved = 0;
            for (earlier, now) in earlier.iter().zip(&now) {
                assert!(now.places == earlier.places || earlier.places == ["a0"]);
                assert_eq!(now.scope, 24);
                moved += usize::from(now.places != earlier.places);
            }
            assert!(moved > 20, "{moved}");
            earlier = now;
        }
        pool.set_admitted(&[]);
        assert_eq!(answers(), at_rest);
    }
}

#[test]
fn when_every_pool_sheds_only_an_upstream_cdn_is_refused() {
    let (first, second) = (equal_pool("a", 3), equal_pool("b", 1));
    let mut site = site_of(&[&first, &second]);
    site.has_last_resort = false;
    first.set_admitted(&[0.2; 3]);
    second.set_admitted(&[0.4]);
    // Both decline 0.8 × 0.6 of the requests, and share those as 3 × 0.2 to 1 × 0.4.
    for how in ALL_ASKS {
        let viewers = [("a", 0.2 + 0.48 * 0.6), ("b", 0.32 + 0.48 * 0.4)];
        expect_shares(&site, how, false, &viewers);
        expect_shares(&site, how, false, &[("down-or-full", 0.0)]);
        expect_shares(&site, how, true, &[("a", 0.2), ("down-or-full", 0.48)]);
    }
    site.fallback = Some(HttpTarget {
        host: "fallback.test".parse().unwrap(),
        shape: UrlShape::default(),
    });
    expect_shares(&site, Ask::Objects, false, &[("fallback", 0.48)]);
}

#[test]
fn a_surrogate_that_is_down_does_not_keep_its_pool_from_shedding() {
    let first = equal_pool("a", 2);
    let site = site_of(&[&first, &equal_pool("b", 1)]);
    first.set_admitted(&[1e-6, 1.0]);
    first.set_health(1, Health::DOWN);
    for how in ALL_ASKS {
        assert!(shares(&site, how, false)["b0"] > 0.999, "{how:?}");
    }
}

#[test]
fn a_picked_pool_sheds_what_its_own_members_do() {
    let home = equal_pool("a", 3);
    let picked = Arc::new(Pool::picked("zone", [(&*home, 1)]));
    let site = site_of(&[&picked, &equal_pool("b", 1)]);
    home.set_admitted(&[0.5, 1.0, 1.0]);
    assert_eq!(ask(&site, Ask::Objects, 0, false).scope, 0);
    home.set_admitted(&[1.0, 0.25, 1.0]);
    expect_shares(&site, Ask::Objects, false, &[("a1", 0.25), ("b", 0.75)]);
}

#[test]
fn a_pool_below_min_up_declines_but_goes_before_surrogates_that_are_down() {
    let first = Arc::new(pool_of("a", &[(5, 1), (3, 1), (2, 1)]).with_min_up(0.5));
    let spare = equal_pool("b", 1);
    let site = site_of(&[&first, &spare]);
    let (up, down, drained) = (Health::UP, Health::DOWN, Health::DRAINED);
    for (health, spare_health, want) in [
        ([down, up, up], up, "a"),
        ([up, down, drained], up, "a0"),
        ([down, up, down], up, "b0"),
        ([drained, drained, up], up, "b0"),
        ([down, down, up], down, "a2"),
        ([up, up, up], up, "a"),
    ] {
        for (at, health) in health.into_iter().enumerate() {
            first.set_health(at, health);
        }
        spare.set_health(0, spare_health);
        assert_eq!(first.is_up(), want == "a" || want == "a0", "{health:?}");
        for (how, number) in ALL_ASKS.into_iter().cycle().zip(0..200) {
            let got = ask(&site, how, number, false);
            assert!(got.places.iter().all(|it| it.starts_with(want)), "{got:?}");
            assert_eq!(got.scope, 0);
        }
    }
}

#[test]
fn a_trace_names_the_surrogates_that_were_passed_over() {
    let pool = equal_pool("a", 4);
    let site = site_of(&[&pool]);
    let at_rest: Vec<_> = (0..TRACED)
        .map(|number| ask(&site, Ask::Objects, number, false))
        .collect();
    assert!(at_rest.iter().all(|it| it.passed_over.is_empty()));
    pool.set_health(0, Health::DOWN);
    pool.set_health(1, Health::DRAINED);
    pool.set_admitted(&[1.0, 1.0, 0.0, 1.0]);
    let reasons = ["a0 down", "a1 drained", "a2 full"];
    assert_eq!(ask(&site, Ask::Subnets, 0, false).passed_over, reasons);
    for (number, usual) in (0..).zip(at_rest) {
        let got = ask(&site, Ask::Objects, number, false);
        let first = reasons.iter().find(|it| it.starts_with(&usual.places[0]));
        assert_eq!(got.passed_over.first().map(String::as_str), first.copied());
    }
}

#[test]
fn an_upstream_cdn_may_keep_a_part_of_the_pool_for_a_wide_scope_only_briefly() {
    for (members, dns_hash, max_age) in [
        (&[(1, 1); 12][..], DnsHash::Query, 2),
        (&[(1, 0); 2], DnsHash::Query, 2),
        (&[(99, 1), (1, 1)], DnsHash::Query, 2),
        (&[(1, 1); 4], DnsHash::Query, 30),
        (&[(1, 0)], DnsHash::Query, 30),
        (&[(1, 1); 12], DnsHash::Client, 30),
        (&[(1, 1); 12], DnsHash::Name, 30),
    ] {
        let site = site_of(&[&Arc::new(pool_of("a", members).with_dns_hash(dns_hash))]);
        let got = ask(&site, Ask::Subnets, 0, true);
        assert_eq!(got.max_age, max_age, "{members:?} {dns_hash:?}");
        assert_eq!(ask(&site, Ask::Objects, 0, true).max_age, 30);
    }
}

#[test]
fn a_surrogate_of_the_other_family_is_no_room_for_a_query() {
    let surrogate = |host: &str, address: &str| Surrogate {
        host: host.parse().unwrap(),
        addresses: vec![address.parse().unwrap()],
        weight: 1.try_into().unwrap(),
    };
    let surrogates = vec![
        surrogate("a0.test", "10.97.0.0"),
        surrogate("a1.test", "2001:db8::1"),
    ];
    let area = Area::new(&Footprint::everywhere());
    let pool = Arc::new(Pool::new("a", area, surrogates, &UrlShape::default()));
    pool.set_admitted(&[0.5, 1.0]);
    let site = site_of(&[&pool, &equal_pool("b", 1)]);
    expect_shares(&site, Ask::Subnets, false, &[("a0", 0.5), ("b0", 0.5)]);
}

#[test]
fn the_last_surrogate_of_a_pool_gets_no_more_overflow_than_the_others_do() {
    let first = Arc::new(pool_of("a", &[(1, 1); 4]).with_min_up(0.5));
    let second = equal_pool("b", 4);
    for at in 1..4 {
        first.set_health(at, Health::DOWN);
    }
    second.set_admitted(&[1e-6; 4]);
    for how in ALL_ASKS {
        expect_shares(&site_of(&[&first, &second]), how, false, &[("a0", 0.2)]);
    }
}

#[test]
fn a_picked_pool_holds_its_own_members_to_min_up() {
    let home = pool_of("a", &[(1, 1); 9]).with_min_up(0.5);
    let picked = Arc::new(Pool::picked("zone", (0..3).map(|at| (&home, at))));
    let site = site_of(&[&picked, &equal_pool("b", 1)]);
    for (down, want) in [(3..9, "a"), (2..3, "a"), (1..2, "b")] {
        for at in down {
            home.set_health(at, Health::DOWN);
        }
        assert!(ask(&site, Ask::Objects, 0, false).places[0].starts_with(want));
    }
}
