//! The RI door: this router as a downstream CDN.

use serde_json::{Value, json};

use crate::support::http::{Client, RI_TYPE, post, ri_dns, ri_http, with};
use crate::support::{Router, advertisement, config};

const DCDN: &str = r#"
[[ucdn]]
provider-id = "AS64496:0"
hosts = ["www.example.com"]
route = ["own", "next"]
ttl = 60

[[ucdn]]
provider-id = "AS64497:0"
hosts = ["other.example.com"]
route = ["own"]
redirect = ["http"]

[[pool]]
name = "own"
footprint = ["198.51.100.0/24", "2001:db8::/32"]
path-prefix = "/ucdn/"
include-redirecting-host = true
surrogates = [{ host = "sur1.dcdn.example", addresses = ["203.0.113.200", "203.0.113.201", "2001:DB8::C8"] }]

[[dcdn]]
name = "next"
provider-id = "AS64501:0"
fci = "next.json"
"#;

fn start() -> Router {
    let targets = json!({"dns-target": {"host": "rr1.dcdn.example"}, "http-target": {"host": "rr1.dcdn.example"}});
    Router::start(
        &config(DCDN),
        &[(
            "next.json",
            &advertisement(&[(targets, &["203.0.113.0/24"])]),
        )],
    )
}

fn dns() -> Value {
    ri_dns("www.example.com", "198.51.100.0/24")
}

fn http() -> Value {
    ri_http("http://www.example.com", "198.51.100.1")
}

#[test]
fn the_dns_example_of_rfc_7975_is_answered() {
    let response = start().ri(&dns());
    assert_eq!(response.status(), 200);
    assert_eq!(
        response.field("content-type"),
        Some("application/cdni; ptype=redirection-response")
    );
    assert_eq!(response.field("cache-control"), Some("public, max-age=60"));
    assert_eq!(
        response.json(),
        json!({
            "dns": {"rcode": 0, "name": "www.example.com", "ttl": 60, "a": ["203.0.113.200", "203.0.113.201"], "aaaa": ["2001:db8::c8"]},
            "scope": {"iprange": ["198.51.100.0/24"]},
            "cdn-path": ["AS64496:0", "AS64500:0"],
        })
    );
}

#[test]
fn the_http_example_of_rfc_7975_is_answered() {
    assert_eq!(
        start().ri(&http()).json(),
        json!({
            "http": {
                "sc-status": 302,
                "sc-version": "HTTP/1.1",
                "sc-reason": "Found",
                "cs-uri": "http://www.example.com",
                "sc-(location)": "http://sur1.dcdn.example/ucdn/www.example.com/",
            },
            "scope": {"iprange": ["198.51.100.0/24"]},
            "cdn-path": ["AS64496:0", "AS64500:0"],
        })
    );
}

#[test]
fn every_key_of_a_request_counts_and_unknown_or_invalid_ones_do_not() {
    let router = start();
    let by_resolver = with(dns(), "/dns/resolver-ip", json!("2001:DB8:0:0::53"));
    let odd_uri = "HTTPS://WWW.example.com:8443/a\"b\\c?d=\u{e9}";
    for (request, pointer, want) in [
        (
            with(by_resolver.clone(), "/dns/c-subnet", Value::Null),
            "/scope/iprange/0",
            json!("2001:db8::/32"),
        ),
        (
            with(by_resolver.clone(), "/dns/c-subnet", json!("nonsense")),
            "/scope/iprange/0",
            json!("2001:db8::/32"),
        ),
        (
            with(by_resolver, "/dns/c-subnet", json!("0.0.0.0/0")),
            "/scope/iprange/0",
            json!("2001:db8::/32"),
        ),
        (
            with(dns(), "/dns/c-subnet", json!("198.51.100.9")),
            "/scope/iprange/0",
            json!("198.51.100.0/24"),
        ),
        (
            with(dns(), "/dns/qname", json!("WWW.example.com.")),
            "/dns/name",
            json!("WWW.example.com."),
        ),
        (
            with(dns(), "/dns/dns-only", json!(true)),
            "/dns/a/0",
            json!("203.0.113.200"),
        ),
        (
            with(dns(), "/dns/c-subnet", json!("203.0.113.0/24")),
            "/dns/cname",
            json!(["rr1.dcdn.example"]),
        ),
        (with(dns(), "/max-hops", json!(1)), "/dns/rcode", json!(0)),
        (
            with(dns(), "/max-hops", json!("none")),
            "/dns/rcode",
            json!(0),
        ),
        (
            with(dns(), "/future", json!({"a": [1]})),
            "/dns/rcode",
            json!(0),
        ),
        (
            with(http(), "/http/cs-(cookie)", json!("a=b")),
            "/http/sc-status",
            json!(302),
        ),
        (
            with(http(), "/http/cs-method", json!("POST")),
            "/http/sc-status",
            json!(307),
        ),
        (
            with(http(), "/http/c-ip", json!("::ffff:198.51.100.1")),
            "/scope/iprange/0",
            json!("198.51.100.0/24"),
        ),
        (
            ri_http(odd_uri, "198.51.100.1"),
            "/http/cs-uri",
            json!(odd_uri),
        ),
        (
            ri_http(odd_uri, "198.51.100.1"),
            "/http/sc-(location)",
            json!("https://sur1.dcdn.example/ucdn/www.example.com/a\"b\\c?d=\u{e9}"),
        ),
        (
            with(http(), "/cdn-path", json!(["AS1:a", "AS64496:0"])),
            "/cdn-path",
            json!(["AS1:a", "AS64496:0", "AS64500:0"]),
        ),
    ] {
        assert_eq!(
            router.ri(&request).json().pointer(pointer),
            Some(&want),
            "{request}"
        );
    }
}

#[test]
fn each_error_has_its_code_and_checks_run_in_order() {
    let router = start();
    let path = |ids: &[&str]| with(dns(), "/cdn-path", json!(ids));
    let onward = || with(dns(), "/dns/c-subnet", json!("203.0.113.0/24"));
    let mut cases = vec![
        (with(dns(), "/http", http()["http"].clone()), 400, 400),
        (json!([]), 400, 400),
        (path(&[]), 400, 400),
        (path(&["64496"]), 400, 400),
        (with(dns(), "/dns/qtype", json!("MX")), 400, 400),
        (with(dns(), "/dns/qclass", json!("CH")), 400, 400),
        (
            with(dns(), "/dns/qname", json!("caf\u{e9}.example.com")),
            400,
            400,
        ),
        (ri_http("/relative", "198.51.100.1"), 400, 400),
        (
            ri_http("http://www.example.com/\r\nSet-Cookie: x", "198.51.100.1"),
            400,
            400,
        ),
        (
            ri_http("http://www.example.com@evil.example/", "198.51.100.1"),
            400,
            400,
        ),
        (
            with(path(&["AS64500:0"]), "/dns/qtype", Value::Null),
            400,
            400,
        ),
        (path(&["AS64500:0", "AS2:0", "AS3:0", "AS4:0"]), 500, 502),
        (path(&["AS1:0", "AS2:0", "AS3:0", "AS4:0"]), 500, 503),
        (path(&["AS64496:0", "AS1:0"]), 403, 400),
        (path(&["AS64497:0"]), 500, 501),
        (ri_dns("nope.example.com", "198.51.100.0/24"), 500, 501),
        (ri_dns("www.example.com", "192.0.2.0/24"), 500, 500),
        (
            with(
                path(&["AS64497:0"]),
                "/dns/qname",
                json!("other.example.com"),
            ),
            500,
            506,
        ),
        (with(onward(), "/dns/dns-only", json!(true)), 500, 506),
        (with(onward(), "/max-hops", json!(1)), 500, 503),
        (
            with(onward(), "/cdn-path", json!(["AS64501:0", "AS64496:0"])),
            500,
            502,
        ),
    ];
    for key in [
        "/cdn-path",
        "/dns",
        "/dns/resolver-ip",
        "/dns/qtype",
        "/dns/qclass",
        "/dns/qname",
    ] {
        cases.push((with(dns(), key, Value::Null), 400, 400));
    }
    for key in [
        "/http/c-ip",
        "/http/cs-uri",
        "/http/cs-method",
        "/http/cs-version",
    ] {
        cases.push((with(http(), key, Value::Null), 400, 400));
    }
    // One connection for all: an error harms no later request.
    let mut client = Client::new(router.at("peers"));
    for (request, status, code) in cases {
        let response = client.send(post(RI_TYPE, &request.to_string())).receive();
        assert_eq!(
            (response.status(), &response.json()["error"]["error-code"]),
            (status, &json!(code)),
            "{request}"
        );
        assert_eq!(response.field("cache-control"), Some("private, no-cache"));
        assert!(response.json()["error"]["reason"].is_string());
    }
}

#[test]
fn the_envelope_is_checked() {
    let router = start();
    let body = dns().to_string();
    let chunked = format!(
        "POST /any HTTP/1.1\r\nHost: rr\r\nContent-Type: {RI_TYPE}\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n{}\r\n{:x}\r\n{}\r\n0\r\n\r\n",
        &body[..5],
        body.len() - 5,
        &body[5..]
    );
    for (request, status) in [
        (
            post(
                "Application/CDNI;charset=utf-8; PTYPE=\"redirection-request\"",
                &body,
            ),
            200,
        ),
        (chunked, 200),
        (post("application/json", &body), 415),
        (
            post("application/cdni; ptype=redirection-response", &body),
            415,
        ),
        (post(RI_TYPE, ""), 400),
        (post(RI_TYPE, &body[1..]), 400),
        (
            post(RI_TYPE, &body.replacen('{', r#"{"max-hops":1,"#, 1)),
            400,
        ),
        (
            post(
                RI_TYPE,
                &body.replacen(
                    '{',
                    &format!(
                        r#"{{"x":{}{},"#,
                        "[1,".repeat(40),
                        "1]".to_owned() + &"]".repeat(39)
                    ),
                    1,
                ),
            ),
            400,
        ),
        (post(RI_TYPE, &(body.clone() + &" ".repeat(65_536))), 413),
        ("PUT /ri HTTP/1.1\r\nHost: rr\r\n\r\n".into(), 405),
    ] {
        assert_eq!(
            router.exchange("peers", &request).status(),
            status,
            "{request:.400}"
        );
    }
}

#[test]
fn a_caller_that_expects_100_continue_gets_it() {
    let router = start();
    let request =
        post(RI_TYPE, &dns().to_string()).replacen("\r\n", "\r\nExpect: 100-continue\r\n", 1);
    let (head, body) = request.split_at(request.find('{').unwrap());
    let mut client = Client::new(router.at("peers"));
    assert_eq!(client.send(head).receive().status(), 100);
    assert_eq!(client.send(body).receive().status(), 200);
}
