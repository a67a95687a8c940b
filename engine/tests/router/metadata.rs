//! An upstream CDN's metadata, enforced at all three doors.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::support::dns::Query;
use crate::support::http::{ri_http, with};
use crate::support::{Router, cdn, finish};

pub fn generic(kind: &str, value: Value) -> Value {
    json!({"generic-metadata-type": kind, "generic-metadata-value": value})
}

pub fn host(name: &str, metadata: Value, paths: Value) -> Value {
    json!({"host": name, "host-metadata": {"metadata": metadata, "paths": paths}})
}

fn path(pattern: &str, metadata: Value) -> Value {
    json!({"path-pattern": {"pattern": pattern}, "path-metadata": {"metadata": metadata}})
}

fn start(hosts: Value) -> Router {
    let text = "pool = [{ name = 'own', footprint = '198.51.0.0/16', surrogates = { host = 'edge.net' } }]
        service = [{ hosts = '*.ours.test', route = 'own' }]
        [[ucdn]]\nprovider-id = 'AS64496:0'\nmetadata = 'mi.json'\nroute = 'own'\nsurrogate-metadata = 'MI.Cache'
        http-target = { host = 'rr.test', path-prefix = '/c/', include-redirecting-host = true }";
    Router::start(
        &cdn(2, text),
        &[("mi.json", &json!({"hosts": hosts}).to_string())],
    )
}

#[test]
fn the_first_matching_path_counts_and_inherits_what_it_does_not_replace() {
    let cidr = |prefix: &str| json!([{"footprint-type": "ipv4cidr", "footprint-value": [prefix]}]);
    let rules = json!([{"footprints": cidr("198.51.1.0/24")}, {"action": "allow", "footprints": cidr("0.0.0.0/0")}]);
    let (open, closed) = (
        generic("MI.LocationACL", json!({})),
        generic("mi.locationacl", json!({"locations": []})),
    );
    let https = generic(
        "MI.ProtocolACL",
        json!({"protocol-acl": [{"action": "allow", "protocols": ["https/1.1"]}]}),
    );
    let paths = json!([
        path("/free/*", json!([open, closed])),
        path("/*/secret?", json!([closed])),
        path("/a$*b", json!([closed])),
        path("/tls/*", json!([https]))
    ]);
    let metadata = json!([
        generic("MI.LocationACL", json!({"locations": rules})),
        generic(
            "MI.FallbackTarget",
            json!({"host": "back.net", "scheme": "https"})
        )
    ]);
    let router = start(json!([
        host("V.test:80", metadata, paths),
        host("v.test", json!([closed]), json!([]))
    ]));
    for (path, client, status) in [
        ("/a", "198.51.2.1", 302),
        ("/a", "198.51.1.1", 403),
        ("/free/secret1", "198.51.1.1", 302),
        ("/free/../a", "198.51.1.1", 403),
        ("/x/y/SECRET1?q", "198.51.2.1", 403),
        ("/x/%73ecret1", "198.51.2.1", 403),
        ("/x/secret/", "198.51.2.1", 302),
        ("//a*b", "198.51.2.1", 403),
        ("/axb", "198.51.2.1", 302),
        ("/tls/a", "198.51.2.1", 403),
    ] {
        let want = if status == 302 {
            format!("302 http://edge.net{path}")
        } else {
            "403".into()
        };
        assert_eq!(
            [
                router.get(&format!("v.test{path}"), client),
                router.get(&format!("rr.test/c/v.test{path}"), client)
            ],
            [want.clone(), want]
        );
        assert_eq!(
            router
                .ri(&ri_http(&format!("http://v.test{path}"), client))
                .status()
                == 200,
            status == 302,
            "{path}"
        );
    }
    assert_eq!(
        router
            .ri(&ri_http("http://v.test/tls/a", "198.51.2.1"))
            .json()["error"]["error-code"],
        505
    );
    assert_eq!(
        router
            .ri(&ri_http("https://v.test/tls/a", "198.51.2.1"))
            .status(),
        200
    );
    router.expect_answers(&[
        ("v.test A 198.51.2.0/24", "NoError aa CNAME edge.net. /23"),
        ("v.test A 198.51.1.0/24", "NoError aa A 0.0.0.0 /24"),
        ("v.test A 203.0.113.0/24", "NoError aa CNAME back.net. /5"),
    ]);
    assert_eq!(
        router.get("rr.test/c/v.test/a%20?b", "203.0.113.1"),
        "302 https://back.net/a%20?b"
    );
    assert_eq!(
        router.ri(&ri_http("http://v.test/", "203.0.113.1")).json()["error"]["error-code"],
        500
    );
    for url in [
        "rr.test/c/evil.example/a",
        "rr.test/c/x.ours.test/a",
        "rr.test/c/v.test@evil.example/",
        "rr.test/v.test/a",
        "rr.test/c//v.test",
    ] {
        assert_eq!(router.get(url, "198.51.2.1"), "404", "{url}");
    }
}

#[test]
fn what_is_mandatory_and_cannot_be_enforced_is_refused() {
    let unknown = generic("vendor.Thing", json!({}));
    let country = json!({"locations": [{"footprints": [{"footprint-type": "countrycode", "footprint-value": ["nl"]}]}]});
    let closed = with(
        generic("MI.LocationACL", json!({"locations": []})),
        "/incomprehensible",
        json!(true),
    );
    let cases = [
        (unknown.clone(), "403"),
        (
            with(unknown.clone(), "/mandatory-to-enforce", json!(false)),
            "302",
        ),
        (generic("MI.Cache", json!({})), "302"),
        (closed.clone(), "403"),
        (with(closed, "/mandatory-to-enforce", json!(false)), "302"),
        (generic("MI.LocationACL", country), "403"),
        (generic("MI.TimeWindowACL", json!({"times": 3})), "403"),
        (json!({"href": "missing.json"}), "503"),
    ];
    let mut hosts: Vec<_> = cases
        .iter()
        .enumerate()
        .map(|(at, (object, _))| host(&format!("h{at}.test"), json!([object]), json!([])))
        .collect();
    hosts.extend([
        host("v.test", json!([]), json!([path("/x", json!([unknown]))])),
        host("a.ours.test", json!([unknown]), json!([])),
    ]);
    let router = start(hosts.into());
    for (at, (object, want)) in cases.iter().enumerate() {
        assert_eq!(
            &router.get(&format!("h{at}.test/"), "198.51.2.1")[..3],
            *want,
            "{object}"
        );
    }
    // DNS cannot see the path, and a peer cannot take a name from a service of ours.
    assert_eq!(
        (
            router.dig("v.test A 198.51.2.0/24"),
            router.get("v.test/y", "198.51.2.1")
        ),
        ("Refused /0".into(), "302 http://edge.net/y".into())
    );
    assert_eq!(
        router.get("a.ours.test/", "198.51.2.1"),
        "302 http://edge.net/"
    );
    let (code, output) = finish(router.folder.command("check").args(["--mi", "mi.json"]));
    assert!(
        code == 0
            && output.contains("10 hosts")
            && output.contains("h0.test: some of its metadata is mandatory"),
        "{output}"
    );
}

#[test]
fn a_time_window_bounds_the_lifetime_of_an_answer() {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs();
    let until = |end: u64| {
        json!([generic(
            "MI.TimeWindowACL",
            json!({"times": [{"action": "allow", "windows": [{"start": 0, "end": end}]}]})
        )])
    };
    let router = start(json!([
        host("v.test", until(now + 25), json!([])),
        host("w.test", until(now - 1), json!([]))
    ]));
    assert!(
        Query::new("v.test", "A")
            .subnet("198.51.2.0/24")
            .udp(router.at("dns"))
            .message()
            .answers[0]
            .ttl
            <= 25
    );
    assert_eq!(router.get("w.test/", "198.51.2.1"), "403");
}
