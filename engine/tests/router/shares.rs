//! How a pool shares its viewers out: by weight in DNS, and not at all below `min-up`.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use crate::support::dns::Query;
use crate::support::http::{ri_dns, ri_http};
use crate::support::{Folder, Router, cdn, finish, holds_soon};

/// A pool with `keys`, whose surrogate `n` has the address 192.0.2.n, before a spare pool.
fn config(keys: &str, weights: &[u32]) -> String {
    let surrogate = |(n, weight)| {
        format!("{{ host = 'e{n}.example', addresses = '192.0.2.{n}', weight = {weight} }},")
    };
    let surrogates: String = (1..).zip(weights).map(surrogate).collect();
    let text = format!(
        "service = {{ hosts = 'v.test', route = ['p', 'spare'] }}
        ucdn = {{ provider-id = 'AS64496:0', hosts = 'u.test', route = 'p' }}
        [[pool]]
        name = 'p'
        {keys}
        surrogates = [{surrogates}]
        [[pool]]
        name = 'spare'
        surrogates = {{ host = 'spare.example', addresses = '192.0.2.99' }}"
    );
    cdn(1, &text)
}

fn by_dns(router: &Router, subnet: Option<&str>) -> Vec<String> {
    let query = Query::new("v.test", "A");
    let query = subnet.into_iter().fold(query, Query::subnet);
    let records = query.udp(router.at("dns")).message().answers;
    records.iter().map(|it| it.data.to_string()).collect()
}

fn by_ri(router: &Router, subnet: &str) -> Vec<String> {
    let answer = router.ri(&ri_dns("u.test", subnet)).json();
    serde_json::from_value(answer["dns"]["a"].clone()).unwrap()
}

fn subnet(number: usize) -> String {
    format!("32.{}.{}.0/24", number / 256, number % 256)
}

#[test]
fn viewers_follow_the_weights_from_one_resolver_from_many_subnets_and_over_the_ri() {
    const QUERIES: usize = 1200;
    for weights in [&[1; 12][..], &[99, 1], &[4, 2, 1, 1]] {
        let router = Router::start(&config("", weights), &[]);
        let ways: [&dyn Fn(usize) -> Vec<String>; 3] = [
            &|_| by_dns(&router, None),
            &|number| by_dns(&router, Some(&subnet(number))),
            &|number| by_ri(&router, &subnet(number)),
        ];
        for (way, ask) in ways.iter().enumerate() {
            let mut shares = BTreeMap::<String, f64>::new();
            for answer in (0..QUERIES).map(ask) {
                for address in &answer {
                    *shares.entry(address.clone()).or_default() +=
                        1.0 / (answer.len() * QUERIES) as f64;
                }
            }
            for (n, &weight) in (1..).zip(weights) {
                let want = f64::from(weight) / f64::from(weights.iter().sum::<u32>());
                let got = shares.get(&format!("192.0.2.{n}")).unwrap_or(&0.0);
                // The router's draws are not seeded, so the margin is six standard deviations.
                let margin = 6.0 * (want * (1.0 - want) / QUERIES as f64).sqrt();
                assert!((got - want).abs() < margin, "{way} {weights:?}: {shares:?}");
            }
        }
    }
}

#[test]
fn dns_hash_pins_a_name_or_a_network() {
    let distinct = |router: &Router, subnet: &dyn Fn(usize) -> String| {
        let answers = (0..60).map(|number| by_dns(router, Some(&subnet(number))));
        answers.collect::<BTreeSet<_>>().len()
    };
    let scope = |router: &Router, subnet| {
        let answer = Query::new("v.test", "A").subnet(subnet);
        answer.udp(router.at("dns")).subnet().unwrap().1
    };
    for (dns_hash, by_network, by_query, scopes) in [
        ("query", true, true, [0, 0]),
        ("name", false, false, [0, 0]),
        ("client", true, false, [24, 56]),
    ] {
        let router = Router::start(&config(&format!("dns-hash = '{dns_hash}'"), &[1; 12]), &[]);
        assert_eq!(distinct(&router, &subnet) > 1, by_network, "{dns_hash}");
        let in_one_network = |number| format!("32.0.0.{number}/32");
        assert_eq!(
            distinct(&router, &in_one_network) > 1,
            by_query,
            "{dns_hash}"
        );
        let got = ["32.0.0.1/32", "2a00::/64"].map(|subnet| scope(&router, subnet));
        assert_eq!(got, scopes, "{dns_hash}");
    }
}

#[test]
fn a_pool_below_min_up_declines_at_every_door_and_explain_says_why() {
    let keys = "min-up = 0.5\nhealth = { source = 'health.json', interval = '20ms' }";
    let report = json!({"e1": false, "e2": true, "e3": true, "e4": true}).to_string();
    let router = Router::start(&config(keys, &[1; 4]), &[("health.json", &report)]);
    let explain = || {
        let reply = router.admin("GET /explain?host=v.test&client=32.0.0.1&dns");
        reply.json()["steps"][0].clone()
    };
    assert_eq!(router.admin("POST /drain?surrogate=e2").status(), 200);
    let passed_over = json!([
        {"surrogate": "e1.example", "reason": "down"},
        {"surrogate": "e2.example", "reason": "drained"},
    ]);
    assert!(holds_soon(|| explain()["passed_over"] == passed_over));
    assert_eq!(explain()["accepted"], true);
    assert_eq!(router.metric(r#"cdni_pool_up{pool="p"}"#), 1.0);

    assert_eq!(router.admin("POST /drain?surrogate=e3").status(), 200);
    assert_eq!(by_dns(&router, None), ["192.0.2.99"]);
    assert_eq!(
        router.get("v.test/a", "32.0.0.1"),
        "302 http://spare.example/a"
    );
    let reply = router.ri(&ri_http("http://u.test/a", "32.0.0.1")).json();
    assert_eq!(reply["error"]["error-code"], 504);
    assert_eq!(
        explain()["why"],
        "it is down or full (less than min-up is up)"
    );
    assert_eq!(router.metric(r#"cdni_pool_up{pool="p"}"#), 0.0);

    assert_eq!(router.admin("POST /drain?surrogate=spare").status(), 200);
    assert_eq!(by_dns(&router, None), ["192.0.2.4"]);
}

#[test]
fn check_names_a_bad_share_or_hash() {
    for (keys, want) in [
        ("min-up = 50", "from 0 to 1"),
        ("min-up = -0.1", "from 0 to 1"),
        ("min-up = nan", "from 0 to 1"),
        ("min-up = '50%'", "write a number"),
        ("dns-hash = 'clients'", "client"),
    ] {
        let folder = Folder::new(&config(keys, &[1]), &[]);
        let (status, output) = finish(&mut folder.command("check"));
        assert!(status != 0 && output.contains(want), "{keys}: {output}");
    }
}
