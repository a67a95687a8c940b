//! Probes, reports and drains.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde_json::json;

use crate::support::http::{get, ri_http};
use crate::support::pki::Authority;
use crate::support::stand_in::{StandIn, response};
use crate::support::{Load, Router, cdn, free_port, holds_soon};

const V: &str = "198.51.100.1";

fn edges(router: &Router) -> Vec<String> {
    let mut all: Vec<_> = (0..40)
        .map(|number| {
            router
                .get(&format!("v.test/{number}"), V)
                .split('/')
                .nth(2)
                .unwrap()
                .to_owned()
        })
        .collect();
    all.sort();
    all.dedup();
    all
}

#[test]
fn surrogates_that_stop_and_start_under_load_are_left_and_taken_back() {
    let (steady, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), free_port());
    let (steady_host, fickle_host) = (
        steady.local_addr().unwrap().to_string(),
        format!("localhost:{port}"),
    );
    std::thread::spawn(move || steady.incoming().for_each(drop));
    let text = format!("service = {{ hosts = 'v.test', route = 'p' }}
        pool = {{ name = 'p', health = {{ protocol = 'tcp', interval = '20ms' }}, surrogates = [{{ host = '{steady_host}' }}, {{ host = '{fickle_host}' }}] }}");
    let router = Arc::new(Router::start(&cdn(1, &text), &[]));
    assert_eq!(
        edges(&router),
        [&*steady_host],
        "ready means that the first probes are in"
    );
    let shared = router.clone();
    let load = Load::start(1, move |round| {
        assert!(shared.get(&format!("v.test/{round}"), V).starts_with("302"))
    });
    for _ in 0..3 {
        let fickle = TcpListener::bind(("127.0.0.1", port)).unwrap();
        assert!(holds_soon(|| edges(&router).len() == 2));
        drop(fickle);
        assert!(holds_soon(|| edges(&router) == [steady_host.clone()]));
    }
    load.finish();
}

#[test]
fn a_pool_that_is_lost_is_withdrawn_and_remains_our_own_viewers_last_resort() {
    let is_well = Arc::new(AtomicBool::new(true));
    let surrogate = StandIn::start({
        let is_well = is_well.clone();
        move |_| response(if is_well.load(Relaxed) { 200 } else { 500 }, "", "")
    });
    let text = format!("service = {{ hosts = 'v.test', route = 'p' }}
        ucdn = {{ provider-id = 'AS64496:0', hosts = 'u.test', route = 'p', fallback-target = {{ host = 'back.example' }} }}
        pool = {{ name = 'p', footprint = '198.51.100.0/24', health = {{ path = '/up', interval = '20ms', fall = 5 }}, surrogates = {{ host = 'e.net:{}', addresses = '127.0.0.1' }} }}", surrogate.address.port());
    let router = Router::start(&cdn(1, &text), &[]);
    let is_advertised = || {
        router
            .exchange("peers", get("rr/fci", V))
            .body
            .contains("198.51.100.0/24")
    };
    assert!(
        is_advertised()
            && surrogate.seen()[0].first_line == "GET /up HTTP/1.1"
            && surrogate.seen()[0]
                .field("host")
                .unwrap()
                .starts_with("e.net:")
    );

    let before = surrogate.seen().len();
    is_well.store(false, Relaxed);
    router.soon_gives("u.test/a", V, "302 http://back.example/a");
    assert!(surrogate.seen().len() >= before + 4 && holds_soon(|| !is_advertised()));
    assert_eq!(
        router.ri(&ri_http("http://u.test/", V)).json()["error"]["error-code"],
        504
    );
    assert!(router.get("v.test/a", V).starts_with("302 http://e.net"));
    assert_eq!(
        router.metric(
            r#"cdni_requests_total{door="http",service="v.test",target="p",reason="last-resort"}"#
        ),
        1.0
    );
    is_well.store(true, Relaxed);
    assert!(holds_soon(is_advertised));
}

#[test]
fn each_address_is_probed_by_itself_and_https_needs_a_trusted_certificate() {
    let authority = Authority::new();
    let server = cdn(
        2,
        "certificate = { cert = 'c', key = 'c' }\nservice = { hosts = 'e.test', route = 'p' }\npool = { name = 'p', surrogates = { host = 'x' } }",
    );
    let server = Router::start(
        &server.replace("http = ", "https = "),
        &[("c", &authority.issue(&["e.test"]))],
    );
    let text = format!("service = {{ hosts = 'v.test', route = ['p', 'q'] }}
        pool = [{{ name = 'p', health = {{ protocol = 'https', ca = 'ca', timeout = '9s' }}, surrogates = {{ host = 'e.test:{}', addresses = ['127.0.0.2', '127.0.0.1', '::1'] }} }},
                {{ name = 'q', surrogates = {{ host = 'q.net', addresses = ['192.0.2.9', '2001:db8::9'] }} }}]", server.at("https").port());
    let router = Router::start(&cdn(1, &text), &[("ca", &authority.pem())]);
    router.expect_answers(&[
        ("v.test A", "NoError aa A 127.0.0.1"),
        ("v.test AAAA", "NoError aa AAAA 2001:db8::9"),
    ]);
    assert!(
        router.get("v.test/", V).contains("e.test")
            && router.get("v.test/", "2001:db8::1").contains("q.net")
    );
    assert_eq!(
        Router::start(&cdn(1, &text), &[("ca", &Authority::new().pem())]).dig("v.test A"),
        "NoError aa A 192.0.2.9"
    );
}

#[test]
fn a_monitor_reports_and_an_operator_drains() {
    let text = "service = { hosts = 'v.test', route = 'p' }
        pool = { name = 'p', health = { source = 'states' }, surrogates = [{ host = 'a.net' }, { host = 'b.net' }, { host = 'c.net', name = 'third' }] }";
    let states = json!({"caches": {"a": {"isAvailable": false}, "b": {"isAvailable": true, "ipv4Available": true, "ipv6Available": false}}});
    let router = Router::start(&cdn(1, text), &[("states", &states.to_string())]);
    assert_eq!(edges(&router), ["b.net", "c.net"]);
    assert_eq!(
        [
            router.admin("POST /drain?surrogate=third").status(),
            router.admin("POST /drain?surrogate=x").status()
        ],
        [200, 404]
    );
    assert_eq!(router.admin("POST /reload").status(), 200);
    assert_eq!(edges(&router), ["b.net"]);
    router
        .folder
        .write("states", r#"{"a.net": "down", "b": false}"#);
    assert!(
        holds_soon(|| edges(&router) == ["a.net", "b.net"]),
        "the last resort spares a drained one"
    );
    router.admin("POST /restore?surrogate=c.net");
    assert_eq!(edges(&router), ["c.net"]);
    assert_eq!(router.admin("GET /surrogates").json()[1]["state"], "down");
}
