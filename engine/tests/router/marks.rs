//! Loop marks, acquisition and several locations (draft-choi-cdni-req-intf-00).

use std::process::Command;

use serde_json::json;

use crate::resolver::Resolver;
use crate::support::http::{get, ri_dns, ri_http};
use crate::support::stand_in::{StandIn, cached, response};
use crate::support::{BINARY, Router, advertisement, cdn, finish, free_port, holds_soon, on_port};

const V: &str = "198.51.100.1";

fn target(dns: &str, http: &str) -> String {
    advertisement(&[(
        json!({"dns-target": {"host": dns}, "http-target": {"host": http}}),
        &["0.0.0.0/0"],
    )])
}

/// AS200:0, which hands everyone on if it may, and serves only 198.51.100.0/24 itself.
fn transit(more: &str) -> Router {
    let text = format!(
        "service = [{{ hosts = 'v.test', route = ['next', 'own'] {more} }}]
        ucdn = [{{ provider-id = 'AS64496:0', hosts = 'u.test', route = ['next', 'own'], fallback-target = {{ host = 'back.example' }} }}]
        dcdn = [{{ name = 'next', provider-id = 'AS300:0', fci = 'next.json', loop-marks = true }}]
        pool = [{{ name = 'own', footprint = '198.51.100.0/24', surrogates = {{ host = 'own.net', addresses = '192.0.2.1' }} }}]"
    );
    Router::start(
        &cdn(200, &text),
        &[("next.json", &target("next.example", "next.example"))],
    )
}

#[test]
fn marks_in_the_query_only_make_routing_more_cautious() {
    let router = transit("");
    let first = "uCDN-Provider-ID=200:0&MaxNumRedHops=10";
    let second =
        |count| format!("uCDN-Provider-ID=100:0&dCDN1-Provider-ID=200:0&MaxNumRedHops={count}");
    let many: String = (1..40)
        .map(|at| format!("dCDN{at}-Provider-ID={at}:0&"))
        .collect();
    for (query, want) in [
        ("", format!("next.example/a?{first}")),
        ("?", format!("next.example/a?&{first}")),
        (
            "?s=a%2Bb+c&&k&MaxNumRedHopsX=1",
            format!("next.example/a?s=a%2Bb+c&&k&MaxNumRedHopsX=1&{first}"),
        ),
        (
            "?x=1&uCDN-Provider-ID=100:0&MaxNumRedHops=10",
            format!("next.example/a?x=1&{}", second(9)),
        ),
        (
            "?%75cdn-provider-id=100%3A0&x=%41&MaxNumRedHops=%33&y",
            format!("next.example/a?x=%41&y&{}", second(2)),
        ),
        (
            "?uCDN-Provider-ID%3D100%3A0%26MaxNumRedHops%3D4",
            format!("next.example/a?{}", second(3)),
        ),
        (
            "?uCDN-Provider-ID=100:0&MaxNumRedHops=99999999999999999999",
            format!("next.example/a?{}", second(9)),
        ),
        (
            "?uCDN-Provider-ID=100:0&uCDN-Provider-ID=100:0&MaxNumRedHops=3&MaxNumRedHops=8",
            format!("next.example/a?{}", second(2)),
        ),
        (
            "?uCDN-Provider-ID=%0d%0aX:%ff&MaxNumRedHops=-1&dCDN1-Provider-ID",
            format!("next.example/a?{first}"),
        ),
        (
            "?uCDN-Provider-ID=100:a%26b%23&MaxNumRedHops=10",
            "next.example/a?uCDN-Provider-ID=100:a%26b%23&dCDN1-Provider-ID=200:0&MaxNumRedHops=9"
                .into(),
        ),
        (
            "?uCDN-Provider-ID=100:0&MaxNumRedHops=1",
            "own.net/a".into(),
        ),
        (
            "?uCDN-Provider-ID=100:0%20&%20MaxNumRedHops=4",
            format!("next.example/a?{}", second(3)),
        ),
        (
            "?uCDN-Provider-ID=100:0+&+MaxNumRedHops=4&+x",
            format!("next.example/a?+x&{}", second(3)),
        ),
        (
            "?uCDN-Provider-ID=100:0%20%26%20MaxNumRedHops=4",
            format!("next.example/a?{}", second(3)),
        ),
        (
            "?uCDN-Provider-ID=100:0%20&%20dCDN1-Provider-ID=200:0%20&%20MaxNumRedHops=9",
            "own.net/a".into(),
        ),
        ("?&MaxNumRedHops=0", "own.net/a?".into()),
        (
            "?x&uCDN-Provider-ID=200:0&MaxNumRedHops=9",
            "own.net/a?x".into(),
        ),
        ("?uCDN-Provider-ID=AS300:0", "own.net/a".into()),
        (&format!("?{many}z"), "own.net/a?z".into()),
    ] {
        assert_eq!(
            router.get(&format!("v.test/a{query}"), V),
            format!("302 http://{want}"),
            "{query}"
        );
    }
    for header in [
        "200:0",
        "100:0:1",
        "CDN-Provider-Name=100:0 & MaxNumRedHops=1",
        "100:0, AS200:0",
    ] {
        let request = get("v.test/a", V).replace(
            "\r\n\r\n",
            &format!("\r\nCDN-Provider-ID: {header}\r\n\r\n"),
        );
        assert_eq!(
            router.exchange("http", request).summary(),
            "302 http://own.net/a",
            "{header}"
        );
    }
    assert_eq!(
        router.get("v.test/a?uCDN-Provider-ID=200:0", "203.0.113.1"),
        "508"
    );
    assert_eq!(
        router.get("u.test/a?b&MaxNumRedHops=1", "203.0.113.1"),
        "302 http://back.example/a?b"
    );
    let limited = transit(", max-hops = 3");
    assert!(limited.get("v.test/a", V).ends_with("Hops=3"));
    assert!(
        limited
            .get("v.test/a?uCDN-Provider-ID=100:0&MaxNumRedHops=10", V)
            .ends_with("Hops=2")
    );
}

#[test]
fn marks_are_labels_before_the_alias() {
    let long = format!(
        "as1-{0}.as2-{0}.as3-{0}.as4-{1}.h9.v.test A 198.51.100.0/24",
        "q".repeat(55),
        "q".repeat(52)
    );
    transit("").expect_answers(&[
        ("v.test A", "NoError aa CNAME as200-0.h10.next.example."),
        (
            "As100-0.H10.v.test A",
            "NoError aa CNAME as100-0.as200-0.h9.next.example.",
        ),
        (
            "as100-0.h77.v.test AAAA",
            "NoError aa CNAME as100-0.as200-0.h9.next.example.",
        ),
        ("h10.v.test A", "NoError aa | test. SOA"),
        (
            "as200-0.as100-0.h9.v.test A 198.51.100.0/24",
            "NoError aa A 192.0.2.1 /24",
        ),
        (
            "100:0.10.v.test A",
            "NoError aa CNAME as100-0.as200-0.h9.next.example.",
        ),
        (
            "100:0.101:1.5.v.test A",
            "NoError aa CNAME as100-0.as101-1.as200-0.h4.next.example.",
        ),
        (
            "101:1:5.100:0:6.v.test A",
            "NoError aa CNAME as100-0.as101-1.as200-0.h4.next.example.",
        ),
        (
            "200:0.10.v.test A 198.51.100.0/24",
            "NoError aa A 192.0.2.1 /24",
        ),
        ("10.v.test A", "NoError aa | test. SOA"),
        ("100:0.v.test A", "NXDomain aa | test. SOA"),
        ("100:0.10.nope.test A", "NXDomain aa | test. SOA"),
        ("as100-0.h1.v.test A", "ServFail"),
        ("as200-0.h9.u.test A", "NoError aa CNAME back.example."),
        ("as100.h9.v.test A", "NXDomain aa | test. SOA"),
        ("as100-0.h9.nope.test A", "NXDomain aa | test. SOA"),
        (&long, "NoError aa A 192.0.2.1 /24"),
    ]);
}

#[test]
fn marks_become_a_cdn_path_and_back() {
    let dcdn = StandIn::start(|_| response(500, "", r#"{"error":{"error-code":504}}"#));
    let text = format!(
        "service = [{{ hosts = 'v.test', route = 'next' }}]\ndcdn = [{{ name = 'next', ri = 'http://{}', timeout = '9s' }}]",
        dcdn.address
    );
    Router::start(&cdn(200, &text), &[])
        .get("v.test/a?b&uCDN-Provider-ID=100:0&MaxNumRedHops=4", V);
    let asked = dcdn.seen()[0].json();
    assert_eq!(
        (&asked["cdn-path"], &asked["max-hops"]),
        (&json!(["AS100:0", "AS200:0"]), &json!(4))
    );
    assert_eq!(asked["http"]["cs-uri"], "http://v.test/a?b");

    let router = transit("");
    let location =
        "http://next.example/a?uCDN-Provider-ID=64496:0&dCDN1-Provider-ID=200:0&MaxNumRedHops=2";
    assert_eq!(
        router.ri(&ri_http("http://u.test/a", V)).json()["http"]["sc-(location)"],
        location
    );
    assert_eq!(
        router.ri(&ri_dns("u.test", "198.51.100.0/24")).json()["dns"]["cname"][0],
        "as64496-0.as200-0.h2.next.example"
    );
}

/// Steps 9 to 14 of the draft's Figure 1, and 4 to 7 of its Figure 2.
#[test]
fn a_peers_cache_miss_goes_to_our_pools_alone() {
    let router = transit(", acquisition-hosts = 'acq.test', acquisition-from = '198.51.100.0/25'");
    for (query, client, want) in [
        (
            "?uCDN-Provider-ID=200:0&dCDN1-Provider-ID=300:0&MaxNumRedHops=1",
            V,
            "302 http://own.net/a",
        ),
        ("", V, "302 http://own.net/a"),
        ("?dCDN1-Provider-ID=300:0&dCDN2-Provider-ID=200:0", V, "508"),
        (
            "?uCDN-Provider-ID=200:0&dCDN1-Provider-ID=200:0&dCDN2-Provider-ID=300:0",
            V,
            "508",
        ),
        ("", "198.51.100.200", "403"),
    ] {
        assert_eq!(
            router.get(&format!("acq.test/a{query}"), client),
            want,
            "{query}"
        );
    }
    router.expect_answers(&[
        (
            "as300-0.h9.acq.test A 198.51.100.0/25",
            "NoError aa A 192.0.2.1 /25",
        ),
        ("acq.test A", "Refused"),
    ]);
    let index = router.exchange("peers", get("rr/mi", V)).json();
    let source = &index["hosts"][0]["host-metadata"]["metadata"][0]["generic-metadata-value"];
    assert_eq!(
        *source,
        json!({"sources": [{"endpoints": ["acq.test"], "protocol": "http/1.1"}]})
    );
    assert_eq!(
        transit(", acquisition-hosts = 'acq.test', acquisition-from = 'next'")
            .get("acq.test/a", "2001:db8::1"),
        "403"
    );
}

/// The draft's Figure 3.
#[test]
fn fetch_tries_each_location_and_none_but_the_first_is_waited_for() {
    let (silent, broken, own) = (
        StandIn::silent(),
        StandIn::start(|_| response(503, "", "")),
        StandIn::start(|_| cached(1, &json!("film"))),
    );
    let (dead, broken, own) = (
        format!("127.0.0.1:{}", free_port()),
        broken.address.to_string(),
        own.address,
    );
    let text = format!(
        "service = [{{ hosts = 'v.localhost', route = ['a', 'slow', 'b', 'c', 'own'], multi-location = true }}, {{ hosts = 'plain.test', route = 'own' }}]
        dcdn = [{{ name = 'a', fci = 'a.json' }}, {{ name = 'b', fci = 'b.json' }}, {{ name = 'c', fci = 'c.json' }}, {{ name = 'slow', ri = 'http://{}', timeout = '1m' }}]
        pool = [{{ name = 'own', surrogates = {{ host = '{own}' }} }}]", silent.address);
    let files = [
        ("a.json", &*target("a", &dead)),
        ("b.json", &target("b", &broken)),
        ("c.json", &target("c", "c.localhost")),
    ];
    let router = Router::start(&cdn(200, &text), &files);
    let reply = router.exchange(
        "http",
        get(
            "v.localhost/f?uCDN-Provider-ID=1:0&dCDN1-Provider-ID=2:0",
            V,
        ),
    );
    assert_eq!(
        reply.field("m-location").unwrap(),
        format!("http://{dead}/f http://{broken}/f http://{own}/f")
    );
    assert_eq!(
        (reply.field("m-redirection-count"), silent.connections()),
        (Some("2"), 0)
    );
    assert_eq!(
        router
            .exchange("http", get("plain.test/f", V))
            .field("m-location"),
        None
    );

    let fetch = |host| {
        finish(Command::new(BINARY).args([
            "fetch",
            &format!("http://{host}:{}/f", router.at("http").port()),
        ]))
    };
    let (code, output) = fetch("v.localhost");
    assert_eq!(
        (code, output.lines().map(|line| &line[..3]).collect()),
        (0, vec!["302", "---", "503", "200", "6 b"]),
        "{output}"
    );
    assert_eq!(fetch("other.localhost").0, 1);
}

/// Three CDNs that each prefer the next. The zone of the second is delegated in that of the first.
#[test]
#[ignore = "needs root, unbound, curl and dig"]
fn a_ring_of_three_serves_the_viewer() {
    let resolver = Resolver::start(&[("c1.test", "127.0.0.1@5301"), ("c3.test", "127.0.0.1@5303")]);
    let names = ["v.c1.test", "c2.c1.test", "v.c3.test"];
    let _ring = [1, 2, 3].map(|number: usize| {
        let (name, next) = (names[number - 1], number % 3 + 1);
        let text = format!(
            "service = [{{ hosts = ['{name}', 'c{number}.localhost'], route = ['next', 'own'] }}]
            dcdn = [{{ name = 'next', fci = 'next.json', loop-marks = true }}]
            pool = [{{ name = 'own', surrogates = {{ host = 'edge.localhost:8000', addresses = '192.0.2.{number}' }} }}]");
        let zone = name.trim_start_matches("v.");
        let text = cdn(number as u32, &text).replace("name = 'test', ns = 'ns.test'", &format!("name = '{zone}', ns = 'ns.{zone}', file = 'zone'"));
        let text = on_port(&on_port(&text, "dns", 5300 + number as u16), "http", 8080 + number as u16).replace("127.0.0.1:5302", "127.0.0.2:53");
        let cut = if number == 1 { "c2 NS ns.c2\nns.c2 A 127.0.0.2\n" } else { "" };
        resolver.router(&text, &[("zone", cut), ("next.json", &target(names[next - 1], &format!("c{next}.localhost:808{next}")))])
    });
    let (_, first) = finish(
        resolver
            .command("dig")
            .args(["@127.0.0.1", "-p5301", "v.c1.test"]),
    );
    assert!(
        first.contains("AUTHORITY: 1")
            && first.contains("ns.c2.c1.test.")
            && first.contains("127.0.0.2"),
        "{first}"
    );
    let want =
        "as1-0.h10.c2.c1.test. as1-0.as2-0.h9.v.c3.test. as1-0.as2-0.as3-0.h8.v.c1.test. 192.0.2.1";
    let resolve = || {
        resolver
            .resolve("v.c1.test", "198.51.100.0/24")
            .to_lowercase()
    };
    assert!(holds_soon(|| resolve() == want), "{}", resolve());
    let arguments = [
        "-sL",
        "--noproxy",
        "*",
        "-w",
        "%{num_redirects} %{url_effective}",
        "http://c1.localhost:8081/f?x",
    ];
    assert_eq!(
        finish(resolver.command("curl").args(arguments)).1.trim(),
        "4 http://edge.localhost:8000/f?x"
    );
}
