//! When a dCDN's response is reused, and for whom (RFC 7975 §4.6, RFC 9111 §4).

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use crate::ri_answers::{Transit, dns_answer, http_answer};
use crate::support::http::{Client, RI_TYPE, get, post, ri_dns, ri_http, with};
use crate::support::stand_in::{Gate, StandIn, cached, response};

fn through(resolver: &str, subnet: &str) -> Value {
    with(
        ri_dns("v.test", subnet),
        "/dns/resolver-ip",
        json!(resolver),
    )
}

fn scoped(body: Value, range: &str) -> Value {
    with(body, "/scope", json!({"iprange": [range]}))
}

fn error(fields: &str, range: &str) -> Vec<u8> {
    let body = scoped(json!({"error": {"error-code": 504}}), range);
    response(500, fields, body.to_string())
}

#[test]
fn the_header_fields_say_whether_an_answer_is_reused() {
    let transit = Transit::start("");
    let hour = Duration::from_secs(3600);
    let later = httpdate::fmt_http_date(SystemTime::now() + hour);
    let earlier = httpdate::fmt_http_date(SystemTime::now() - hour);
    let slow_clock = "Date: Mon, 06 Aug 2012 18:41:38 GMT|Expires: Mon, 06 Aug 2012 18:51:38 GMT";
    let cases = [
        (format!("Expires: {later}"), true),
        (format!("Expires: {later}|Cache-Control: public"), true),
        (slow_clock.into(), true),
        (format!("{slow_clock}|Age: 600"), false),
        (format!("Expires: {earlier}"), false),
        (format!("Expires: {later}|Date: {later}"), false),
        ("Expires: 0".into(), false),
        (format!("Expires: {later}|Cache-Control: max-age=0"), false),
        (format!("Expires: {later}|Cache-Control: no-cache"), false),
        (
            format!("Expires: {earlier}|Cache-Control: max-age=600"),
            true,
        ),
        (
            "Cache-Control: max-age=0|Cache-Control: s-maxage=600".into(),
            true,
        ),
        ("Cache-Control: max-age=600|Vary: Accept".into(), true),
        ("Cache-Control: max-age=600|Vary: *".into(), false),
        (
            "Cache-Control: max-age=600|Vary: Accept|Vary: Origin, *".into(),
            false,
        ),
        ("Server: any".into(), false),
    ];
    for (number, (fields, is_reused)) in cases.into_iter().enumerate() {
        let lines = fields.replace('|', "\r\n") + "\r\n";
        transit.answer_with(response(200, &lines, http_answer().to_string()));
        let before = transit.dcdn.seen().len();
        for _ in 0..2 {
            let request = ri_http(&format!("http://v.test/{number}"), "198.51.100.1");
            let reply = transit.router.ri(&request).json();
            assert_eq!(
                reply["http"]["sc-(location)"], "http://isp.net/a",
                "{fields}"
            );
        }
        let calls = transit.dcdn.seen().len() - before;
        assert_eq!(calls, if is_reused { 1 } else { 2 }, "{fields}");
    }
}

#[test]
fn only_a_scope_lets_an_answer_serve_another_resolver() {
    let transit = Transit::start("");
    let expect = |resolver, subnet, calls, scope: Value| {
        let reply = transit.router.ri(&through(resolver, subnet)).json();
        assert_eq!(transit.dcdn.seen().len(), calls, "{resolver} {subnet}");
        assert_eq!(reply["scope"]["iprange"][0], scope, "{resolver} {subnet}");
    };
    transit.answer_with(cached(600, &dns_answer()));
    expect("192.0.2.1", "198.51.100.0/24", 1, Value::Null);
    expect("192.0.2.2", "198.51.100.0/24", 2, Value::Null);
    expect("192.0.2.1", "198.51.100.0/24", 2, Value::Null);
    expect("192.0.2.2", "198.51.100.0/24", 2, Value::Null);
    // A resolver that asks for itself is not the subnet that has its address.
    expect("192.0.2.3", "", 3, Value::Null);
    expect("192.0.2.1", "192.0.2.3/32", 4, Value::Null);

    transit.answer_with(cached(600, &scoped(dns_answer(), "203.0.113.0/24")));
    expect("192.0.2.1", "203.0.113.0/24", 5, json!("203.0.113.0/24"));
    expect("192.0.2.2", "203.0.113.0/24", 5, json!("203.0.113.0/24"));
}

#[test]
fn an_error_is_reused_in_its_scope_and_narrows_the_next_steps_answer() {
    let transit = Transit::start("");
    let expect = |subnet: &str, want: &str, calls| {
        let answer = transit.router.dig(&format!("v.test A {subnet}"));
        assert_eq!(answer, format!("NoError aa A {want}"), "{subnet}");
        assert_eq!(transit.dcdn.seen().len(), calls, "{subnet}");
    };
    transit.answer_with(error("Cache-Control: max-age=600\r\n", "198.51.96.0/20"));
    expect("198.51.100.0/24", "192.0.2.1 /20", 1);
    expect("198.51.111.0/24", "192.0.2.1 /20", 1);

    // The newer error takes the place of an older answer in its scope, and of no other.
    transit.answer_with(cached(600, &scoped(dns_answer(), "203.0.112.0/23")));
    expect("203.0.113.0/24", "203.0.113.200 /23", 2);
    let two = json!({"error": {"error-code": 504}, "scope": {"iprange": ["203.0.114.0/24", "203.0.112.0/24"]}});
    transit.answer_with(response(
        500,
        "Cache-Control: max-age=600\r\n",
        two.to_string(),
    ));
    expect("203.0.114.0/24", "192.0.2.1 /24", 3);
    expect("203.0.112.0/24", "192.0.2.1 /24", 3);
    expect("203.0.113.0/24", "203.0.113.200 /24", 3);

    // Each `dig` asks twice, by UDP and by TCP.
    transit.answer_with(error("Cache-Control: no-cache\r\n", "198.18.0.0/15"));
    expect("198.18.1.0/24", "192.0.2.1 /24", 5);
    transit.answer_with(error("Cache-Control: max-age=600\r\n", "bogus"));
    expect("198.18.1.0/24", "192.0.2.1 /24", 6);
    expect("198.18.2.0/24", "192.0.2.1 /24", 7);
}

#[test]
fn in_the_drafts_dialect_a_scope_stops_short_of_a_longer_prefix() {
    let transit = Transit::start("dialect = 'draft-01'");
    transit.answer_with(cached(600, &scoped(dns_answer(), "198.51.100.0/24")));
    transit.router.dig("v.test A 198.51.100.0/24");
    transit.answer_with(error("Cache-Control: max-age=600\r\n", "198.51.0.0/16"));
    transit.router.expect_answers(&[
        ("v.test A 198.51.102.0/24", "NoError aa A 192.0.2.1 /23"),
        ("v.test A 198.51.100.0/24", "NoError aa A 203.0.113.200 /24"),
    ]);
}

#[test]
fn a_request_shares_a_call_only_if_it_could_reuse_the_answer() {
    for (max_age, second_resolver, calls) in [
        (600, "192.0.2.1", 1),
        (600, "192.0.2.2", 2),
        (0, "192.0.2.1", 2),
    ] {
        let gate = Gate::default();
        let held = gate.clone();
        let dcdn = StandIn::start(move |_| {
            held.pass();
            cached(max_age, &dns_answer())
        });
        let router = Transit::router_for(&dcdn, "");
        let callers = ["192.0.2.1", second_resolver].map(|resolver| {
            let request = post(RI_TYPE, &through(resolver, "198.51.100.0/24").to_string());
            let mut caller = Client::new(router.at("peers"));
            // The first reply shows that the second request has been read.
            caller
                .send(get("rr/none", "198.51.100.1") + &request)
                .receive();
            caller
        });
        gate.open();
        for mut caller in callers {
            assert_eq!(caller.receive().json()["dns"]["a"][0], "203.0.113.200");
        }
        assert_eq!(dcdn.seen().len(), calls, "{max_age} {second_resolver}");
    }
}
