//! Real routers that ask each other.

use serde_json::{Value, json};

use crate::support::http::{Client, RI_TYPE, get, post, ri_dns, ri_http, with};
use crate::support::{Load, Router, cdn, free_port, holds_soon, on_port};

/// `AS<number>:0`, which serves `caller` and its own viewers by `route`. `next` is the CDN on `port`.
fn member(number: u32, caller: u32, route: &str, port: u16, keys: &str) -> String {
    cdn(number, &format!(
        "limits = {{ route-timeout = '15s' }}
        dcdn = [{{ name = 'next', ri = 'http://127.0.0.1:{port}/ri', timeout = '15s' }}]
        pool = [{{ name = 'own', footprint = '198.51.0.0/16', surrogates = {{ host = 'e{number}.net', addresses = '192.0.2.{number}' }} }}]
        [[ucdn]]\nprovider-id = 'AS{caller}:0'\nhosts = 'v.test'\nroute = [{route}]\n{keys}"))
}

fn http() -> Value {
    ri_http("http://v.test/a", "198.51.100.1")
}

#[test]
fn a_chain_of_three_passes_the_answer_back_with_no_more_scope_or_freshness() {
    let third = Router::start(&member(3, 2, "'own'", 1, "ttl = 20"), &[]);
    let second = Router::start(
        &member(
            2,
            1,
            "'next'",
            third.at("peers").port(),
            "widest-scope = { ipv4 = 18 }",
        ),
        &[],
    );
    let first = Router::start(
        &member(1, 64496, "'next'", second.at("peers").port(), ""),
        &[],
    );
    assert_eq!(first.get("v.test/a", "198.51.100.1"), "302 http://e3.net/a");
    assert_eq!(
        first.dig("v.test A 198.51.100.0/24"),
        "NoError aa A 192.0.2.3 /18"
    );

    let reply = first.ri(&http());
    assert_eq!(
        reply.json()["cdn-path"],
        json!(["AS64496:0", "AS1:0", "AS2:0", "AS3:0"])
    );
    assert_eq!(
        reply.json()["scope"],
        json!({"iprange": ["198.51.64.0/18"]})
    );
    assert_eq!(reply.field("cache-control"), Some("public, max-age=20"));
    assert!(holds_soon(
        || first.ri(&http()).field("cache-control") < Some("public, max-age=20")
    ));
    assert_eq!(
        first.ri(&with(http(), "/max-hops", json!(2))).json()["error"]["error-code"],
        503
    );
}

#[test]
fn a_loop_of_three_ends_in_error_502() {
    let ports = [free_port(), free_port(), free_port()];
    let start = |number: u32, caller, route| {
        let text = member(number, caller, route, ports[number as usize % 3], "");
        Router::start(&on_port(&text, "peers", ports[number as usize - 1]), &[])
    };
    let mut ring = [
        start(1, 3, "'next', 'own'"),
        start(2, 1, "'next'"),
        start(3, 2, "'next'"),
    ];
    assert_eq!(
        ring[0].get("v.test/a", "198.51.100.1"),
        "302 http://e1.net/a"
    );
    ring[0].process.wait_for("RI error 502");
}

#[test]
fn dns_only_and_the_hop_count_are_cascaded() {
    let next = crate::support::stand_in::StandIn::start(|_| Vec::new());
    let transit = Router::start(&member(1, 64496, "'next'", next.address.port(), ""), &[]);
    let request = with(
        ri_dns("v.test", "198.51.100.0/24"),
        "/dns/dns-only",
        json!(true),
    );
    assert_eq!(transit.ri(&request).json()["error"]["error-code"], 500);
    assert_eq!(
        next.seen()[0].json(),
        with(request, "/cdn-path", json!(["AS64496:0", "AS1:0"]))
    );
    // The draft counts the receiver too.
    let draft = post(
        "application/cdni.redirectionrequest",
        &with(http(), "/max-hops", json!(2)).to_string(),
    );
    assert_eq!(
        transit.exchange("peers", draft).json()["error"]["code"],
        503
    );
}

#[test]
fn the_server_replies_in_the_dialect_of_the_request() {
    let router = Router::start(
        &member(1, 64496, "'own'", 1, "token-file = 'token'"),
        &[("token", "s3cret")],
    );
    let send = |request: String, token: &str| {
        router.exchange(
            "peers",
            request.replace("Host:", &format!("Authorization: Bearer {token}\r\nHost:")),
        )
    };
    let draft = send(
        post("application/vnd.cdni.ri.request+json", &http().to_string()),
        "s3cret",
    );
    assert_eq!(
        draft.field("content-type"),
        Some("application/cdni.redirectionresponse")
    );
    assert_eq!(
        draft.json()["http"],
        json!({"sc-status": 302, "cs-uri": "http://v.test/a", "sc-location": "http://e1.net/a"})
    );
    let request = with(
        ri_dns("v.test", ""),
        "/dns/c-subnet",
        json!(["198.51.100.0/24"]),
    );
    let svta = post(RI_TYPE, &request.to_string()).replace("/dcdn/ri", "/OC/RRI/routing_request");
    assert_eq!(
        send(svta.clone(), "s3cret").json()["scope"],
        json!(["198.51.0.0/16"])
    );
    assert_eq!(
        (send(svta, "guess").status(), router.ri(&http()).status()),
        (403, 403)
    );
}

#[test]
fn no_viewer_goes_unanswered_while_a_dcdn_dies_and_comes_back() {
    let port = free_port();
    let start = || {
        Router::start(
            &on_port(&member(2, 1, "'own'", 1, "ttl = 0"), "peers", port),
            &[],
        )
    };
    let dcdn = start();
    let ucdn = Router::start(&member(1, 9, "'next', 'own'", port, ""), &[]);
    let address = ucdn.at("http");
    let load = Load::start(3, move |round| {
        let mut viewer = Client::new(address);
        (0..20).for_each(|path| {
            assert_eq!(
                viewer
                    .send(get(&format!("v.test/{round}/{path}"), "198.51.100.1"))
                    .receive()
                    .status(),
                302
            )
        });
    });
    let goes_to = |edge| {
        holds_soon(|| ucdn.get("v.test/a", "198.51.100.1") == format!("302 http://{edge}.net/a"))
    };
    assert!(goes_to("e2"));
    drop(dcdn);
    assert!(goes_to("e1"));
    let _dcdn = start();
    assert!(goes_to("e2"));
    load.finish();
}
