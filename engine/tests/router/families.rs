//! Routes whose steps differ in their address families, and the empty answers that follow.

use serde_json::json;

use crate::support::dns::Query;
use crate::support::http::{ri_dns, with};
use crate::support::stand_in::{StandIn, cached, response};
use crate::support::{Folder, Router, advertisement, cdn, finish};

const POOLS: &str = "
    [[pool]]\nname = 'four'\nfootprint = '198.51.100.0/24'\nsurrogates = { host = 'four.net', addresses = '192.0.2.4' }
    [[pool]]\nname = 'six'\nfootprint = '198.51.100.0/24'\nsurrogates = { host = 'six.net', addresses = '2001:db8::6' }
    [[pool]]\nname = 'far'\nfootprint = '203.0.113.0/24'\nsurrogates = { host = 'far.net', addresses = ['192.0.2.9', '2001:db8::9'] }
    [[pool]]\nname = 'own'\nsurrogates = { host = 'own.net', addresses = ['192.0.2.1', '2001:db8::1'] }";

fn config(keys: &str, tables: &str) -> String {
    let service = format!("service = {{ hosts = 'v.test', ttl = 7, {keys} }}");
    cdn(1, &format!("{service}\n{tables}\n{POOLS}"))
}

#[test]
fn a_pool_without_the_family_declines() {
    Router::start(&config("route = ['four', 'own']", ""), &[]).expect_answers(&[
        ("v.test A 198.51.100.0/24", "NoError aa A 192.0.2.4 /24"),
        (
            "v.test AAAA 198.51.100.0/24",
            "NoError aa AAAA 2001:db8::1 /24",
        ),
    ]);
    Router::start(&config("route = ['six', 'own']", ""), &[]).expect_answers(&[
        ("v.test A 198.51.100.0/24", "NoError aa A 192.0.2.1 /24"),
        (
            "v.test AAAA 198.51.100.0/24",
            "NoError aa AAAA 2001:db8::6 /24",
        ),
    ]);
}

#[test]
fn a_dcdn_without_the_family_declines() {
    let dcdn = StandIn::start(|request| {
        let name = &request.json()["dns"]["qname"];
        cached(
            60,
            &json!({"dns": {"rcode": 0, "name": name, "aaaa": ["2001:db8::7"], "ttl": 60}}),
        )
    });
    let target = json!({"dns-target": {"host": "[2001:db8::7]"}});
    let fci = advertisement(&[(target, &["198.51.100.0/24"])]);
    for keys in [
        format!("ri = 'http://{}/', timeout = '15s'", dcdn.address),
        "fci = 'fci'".into(),
    ] {
        let dcdn =
            format!("dcdn = {{ name = 'isp', {keys} }}\nlimits = {{ route-timeout = '15s' }}");
        Router::start(&config("route = ['isp', 'own']", &dcdn), &[("fci", &fci)]).expect_answers(
            &[
                ("v.test A 198.51.100.0/24", "NoError aa A 192.0.2.1 /24"),
                (
                    "v.test AAAA 198.51.100.0/24",
                    "NoError aa AAAA 2001:db8::7 /24",
                ),
            ],
        );
    }
}

#[test]
fn an_empty_answer_that_depends_on_the_client_has_its_scope_and_the_services_ttl() {
    for keys in [
        "route = ['four', 'own'], missing-aaaa = 'empty'",
        "route = ['four', 'far']",
    ] {
        let router = Router::start(&config(keys, ""), &[]);
        let answer = Query::new("v.test", "AAAA")
            .subnet("198.51.100.0/24")
            .udp(router.at("dns"));
        assert_eq!(answer.summary(), "NoError aa | test. SOA /24", "{keys}");
        assert_eq!(answer.message().authorities[0].ttl, 7, "{keys}");
    }
}

#[test]
fn an_alias_that_only_one_family_gets_is_not_cached() {
    let pool = "[[pool]]\nname = 'named'\nsurrogates = { host = 'named.net' }";
    let router = Router::start(&config("route = ['four', 'named']", pool), &[]);
    for (subnet, ttl) in [("198.51.100.0/24", 0), ("198.51.101.0/24", 7)] {
        let answer = Query::new("v.test", "AAAA")
            .subnet(subnet)
            .udp(router.at("dns"));
        assert_eq!(answer.summary(), "NoError aa CNAME named.net. /24");
        assert_eq!(answer.message().answers[0].ttl, ttl, "{subnet}");
    }
}

#[test]
fn missing_aaaa_does_not_let_an_ipv6_pool_answer_a_query_for_a() {
    let router = Router::start(
        &config("route = ['six', 'own'], missing-aaaa = 'empty'", ""),
        &[],
    );
    assert_eq!(
        router.dig("v.test A 198.51.100.0/24"),
        "NoError aa A 192.0.2.1 /24"
    );
}

#[test]
fn a_family_that_no_client_gets_is_empty_for_all() {
    Router::start(&config("route = 'four'", ""), &[]).expect_answers(&[
        ("v.test AAAA 198.51.100.0/24", "NoError aa | test. SOA /0"),
        ("v.test AAAA 203.0.113.0/24", "NoError aa | test. SOA /0"),
    ]);
}

#[test]
fn a_drained_pool_is_the_last_resort_for_a_but_not_for_aaaa() {
    let router = Router::start(&config("route = ['six', 'four']", ""), &[]);
    router.admin("POST /drain?surrogate=four.net");
    assert_eq!(
        router.dig("v.test A 198.51.100.0/24"),
        "NoError aa A 192.0.2.4 /24"
    );
    router.admin("POST /restore?surrogate=four.net");
    router.admin("POST /drain?surrogate=six.net");
    assert_eq!(
        router.dig("v.test AAAA 198.51.100.0/24"),
        "NoError aa | test. SOA /24"
    );
}

#[test]
fn an_upstream_cdn_gets_the_step_that_has_the_family() {
    let ucdn = "ucdn = { provider-id = 'AS64496:0', hosts = 'u.test', route = ['four', 'own'] }";
    let router = Router::start(&config("route = 'own'", ucdn), &[]);
    let request = with(
        ri_dns("u.test", "198.51.100.0/24"),
        "/dns/qtype",
        json!("AAAA"),
    );
    assert_eq!(
        router.ri(&request).json()["dns"]["aaaa"],
        json!(["2001:db8::1"])
    );
}

#[test]
fn check_warns_of_a_route_that_mixes_families() {
    for (route, is_mixed) in [
        ("['four', 'own']", true),
        ("['own', 'six']", true),
        ("{ weighted = { four = 1, far = 1 } }", true),
        ("['far', 'own']", false),
        ("'four'", false),
    ] {
        let folder = Folder::new(&config(&format!("route = {route}"), ""), &[]);
        let (code, output) = finish(&mut folder.command("check"));
        assert_eq!(
            (code, output.contains("mixes address families")),
            (0, is_mixed),
            "{route}: {output}"
        );
    }
}

#[test]
fn other_types_do_not_depend_on_the_client_where_no_step_gives_an_alias() {
    for keys in ["route = 'far'", "route = 'own', allow = '203.0.113.0/24'"] {
        Router::start(&config(keys, ""), &[]).expect_answers(&[
            ("v.test CAA 198.51.100.0/24", "NoError aa | test. SOA /0"),
            ("v.test HTTPS 203.0.113.0/24", "NoError aa | test. SOA /0"),
            ("v.test CAA", "NoError aa | test. SOA"),
        ]);
    }
}

#[test]
fn scope_0_is_given_only_if_clients_of_both_families_get_the_answer() {
    let pool = "[[pool]]\nname = 'v6'\nfootprint = '2001:db8::/32'\nsurrogates = { host = 'v6.net', addresses = '192.0.2.6' }";
    let router = Router::start(&config("route = ['v6', 'own']", pool), &[]);
    assert_eq!(
        router.dig("v.test A 198.51.100.0/24"),
        "NoError aa A 192.0.2.1 /1"
    );
    let router = Router::start(&config("route = ['own', 'v6']", pool), &[]);
    assert_eq!(
        router.dig("v.test A 198.51.100.0/24"),
        "NoError aa A 192.0.2.1 /0"
    );
}

#[test]
fn an_ri_answer_that_may_not_be_reused_holds_for_its_client_only() {
    for (field, scope) in [("no-store", 24), ("no-cache", 24), ("max-age=60", 16)] {
        let dcdn = StandIn::start(move |_| {
            let answer = json!({
                "dns": {"rcode": 0, "name": "v.test", "a": ["192.0.2.7"], "ttl": 60},
                "scope": {"iprange": ["198.51.0.0/16"]},
            });
            response(
                200,
                &format!("Cache-Control: {field}\r\n"),
                answer.to_string(),
            )
        });
        let tables = format!(
            "limits = {{ route-timeout = '15s' }}\ndcdn = {{ name = 'isp', timeout = '15s', ri = 'http://{}/' }}",
            dcdn.address
        );
        let router = Router::start(&config("route = ['isp', 'own']", &tables), &[]);
        assert_eq!(
            router.dig("v.test A 198.51.100.0/24"),
            format!("NoError aa A 192.0.2.7 /{scope}"),
            "{field}"
        );
    }
}

#[test]
fn the_names_above_a_host_of_a_host_index_exist() {
    let ucdn = "ucdn = { provider-id = 'AS2:0', metadata = 'mi.json', route = 'own' }";
    let index = json!({"hosts": [crate::metadata::host("a.b.c.test", json!([]), json!([]))]});
    Router::start(
        &config("route = 'own'", ucdn),
        &[("mi.json", &index.to_string())],
    )
    .expect_answers(&[
        ("b.c.test A", "NoError aa | test. SOA"),
        ("c.test NS", "NoError aa | test. SOA"),
        ("x.c.test A", "NXDomain aa | test. SOA"),
    ]);
}
