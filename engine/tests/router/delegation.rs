//! The router as an upstream CDN that asks over the RI, against stand-ins.

use std::io::Write;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::support::dns::{Answer, Query};
use crate::support::http::{Client, Message, get, with};
use crate::support::stand_in::{Gate, StandIn, cached, response};
use crate::support::{Router, advertisement, cdn, finish, holds_soon};

const OWN: &str = "302 http://own.net/a";
const THEIRS: &str = "302 http://isp.net/a";

fn upstream(dcdn: &StandIn, keys: &str) -> Router {
    let timeout = if keys.contains("timeout") {
        ""
    } else {
        "timeout = '15s'"
    };
    let text = format!(
        "limits = {{ route-timeout = '15s' }}
        service = [{{ hosts = 'v.test', route = ['isp', 'own'], max-hops = 3 }}, {{ hosts = 'w.test', route = 'own' }}]
        pool = [{{ name = 'own', surrogates = {{ host = 'own.net' }} }}]
        [[dcdn]]\nname = 'isp'\nri = 'http://localhost:{}/ri'\n{timeout}\n{keys}", dcdn.address.port());
    let fci = advertisement(&[(json!({"http-target": {"host": "x"}}), &["198.51.100.0/23"])]);
    Router::start(&cdn(1, &text), &[("fci.json", &fci), ("token", "s3cret\n")])
}

fn redirect(request: &Message, scope: &[&str]) -> Value {
    let request = request.json();
    let answer = match request["http"]["cs-uri"].as_str() {
        Some(uri) => {
            json!({"http": {"sc-status": 302, "sc-version": "HTTP/1.1", "sc-reason": "Found", "cs-uri": uri, "sc-(location)": uri.replace("v.test", "isp.net")}})
        }
        None => {
            json!({"dns": {"rcode": 0, "name": request["dns"]["qname"], "a": ["203.0.113.200"], "ttl": 60}})
        }
    };
    with(answer, "/scope", json!({"iprange": scope}))
}

#[test]
fn requests_have_the_form_of_rfc_7975_and_share_a_connection() {
    let dcdn = StandIn::start(|request| cached(0, &redirect(request, &[])));
    let router = upstream(&dcdn, "");
    let secret = get("v.test/a?b=%20", "198.51.100.1").replace("Host:", "Cookie: c\r\nHost:");
    assert_eq!(
        router.exchange("http", secret).summary(),
        "302 http://isp.net/a?b=%20"
    );
    let answer = Query::new("V.test", "A")
        .subnet("198.51.100.0/24")
        .udp(router.at("dns"));
    assert_eq!(
        (answer.summary().as_str(), answer.message().answers[0].ttl),
        ("NoError aa A 203.0.113.200 /24", 60)
    );
    let seen = dcdn.seen();
    assert_eq!(
        seen[0].field("content-type"),
        Some("application/cdni; ptype=redirection-request")
    );
    let http = json!({"c-ip": "198.51.100.1", "cs-uri": "http://v.test/a?b=%20", "cs-method": "GET", "cs-version": "HTTP/1.1"});
    assert_eq!(
        seen[0].json(),
        json!({"http": http, "cdn-path": ["AS1:0"], "max-hops": 3})
    );
    let dns = json!({"resolver-ip": "127.0.0.1", "c-subnet": "198.51.100.0/24", "qtype": "A", "qclass": "IN", "qname": "v.test"});
    assert_eq!(
        seen[1].json(),
        json!({"dns": dns, "cdn-path": ["AS1:0"], "max-hops": 3})
    );
    assert_eq!(dcdn.connections(), 1);
}

#[test]
fn an_answer_is_reused_only_for_the_same_request_inside_its_scope() {
    let dcdn = StandIn::start(|request| cached(600, &redirect(request, &["198.51.96.0/20"])));
    let router = upstream(&dcdn, "");
    for (url, client, calls) in [
        ("v.test/a", "198.51.100.1", 1),
        ("v.test/a", "198.51.111.9", 1),
        ("v.test/a?", "198.51.100.1", 2),
        ("v.test/a", "198.51.112.1", 3),
        ("v.test/a", "198.51.112.1", 3),
        ("v.test/a", "198.51.112.2", 4),
    ] {
        assert!(router.get(url, client).starts_with(THEIRS));
        assert_eq!(dcdn.seen().len(), calls, "{url} {client}");
    }
    assert_eq!(
        router.dig("v.test A 198.51.100.0/24"),
        "NoError aa A 203.0.113.200 /20"
    );
    // The advertisement narrows it, and keeps other clients from being asked about.
    upstream(&dcdn, "fci = 'fci.json'").expect_answers(&[
        ("v.test A 198.51.100.0/24", "NoError aa A 203.0.113.200 /23"),
        ("v.test A 198.51.102.0/24", "NoError aa CNAME own.net. /23"),
    ]);
    assert_eq!(dcdn.seen().len(), 6);
}

#[test]
fn a_hit_close_to_expiry_is_served_while_its_refresh_hangs() {
    let calls = Mutex::new(0);
    let dcdn = StandIn::start(move |request| {
        if std::mem::replace(&mut *calls.lock().unwrap(), 1) > 0 {
            std::thread::park();
        }
        cached(4, &redirect(request, &[]))
    });
    let router = upstream(&dcdn, "");
    assert!(holds_soon(|| {
        assert_eq!(router.get("v.test/a", "198.51.100.1"), THEIRS);
        dcdn.seen().len() == 2
    }));
}

#[test]
fn a_waiting_viewer_delays_nobody_else_and_pipelined_replies_stay_in_order() {
    let gate = Gate::default();
    let held = gate.clone();
    let dcdn = StandIn::start(move |request| {
        held.pass();
        cached(0, &redirect(request, &[]))
    });
    let router = upstream(&dcdn, "");
    let (mut viewer, mut resolver) = (
        Client::new(router.at("http")),
        crate::support::http::connect(router.at("dns")),
    );
    viewer.send(get("v.test/a", "198.51.100.1") + &get("w.test/a", "198.51.100.1"));
    resolver
        .write_all(
            &[
                Query::new("v.test", "A").framed(),
                Query::new("w.test", "A").framed(),
            ]
            .concat(),
        )
        .unwrap();
    assert_eq!(
        Answer::read(&mut resolver).summary(),
        "NoError aa CNAME own.net."
    );
    assert_eq!(router.get("w.test/a", "198.51.100.1"), OWN);
    gate.open();
    assert_eq!(
        [viewer.receive().summary(), viewer.receive().summary()],
        [THEIRS, OWN]
    );
    assert_eq!(
        Answer::read(&mut resolver).summary(),
        "NoError aa A 203.0.113.200"
    );
}

#[test]
fn misses_from_one_network_share_a_call_unless_the_scope_leaves_them_out() {
    let gate = Gate::default();
    let held = gate.clone();
    let dcdn = StandIn::start(move |request| {
        held.pass();
        cached(60, &redirect(request, &["198.51.100.0/25"]))
    });
    let router = upstream(&dcdn, "");
    let ask = |host: u8| {
        let mut viewer = Client::new(router.at("http"));
        // The first reply shows that the second request has been read.
        let client = format!("198.51.100.{host}");
        viewer
            .send(get("w.test/a", &client) + &get("v.test/a", &client))
            .receive();
        viewer
    };
    let viewers = [1, 2, 3, 200].map(ask);
    gate.open();
    viewers
        .into_iter()
        .for_each(|mut viewer| assert_eq!(viewer.receive().summary(), THEIRS));
    let asked: Vec<_> = dcdn
        .seen()
        .iter()
        .map(|request| request.json()["http"]["c-ip"].clone())
        .collect();
    assert_eq!(asked, ["198.51.100.1", "198.51.100.200"]);
}

#[test]
fn a_wrong_or_unsafe_answer_declines_the_step() {
    let next = Arc::new(Mutex::new(Vec::new()));
    let given = next.clone();
    let dcdn = StandIn::start(move |_| given.lock().unwrap().clone());
    let mut router = upstream(&dcdn, "response-headers = 'expires'");
    let good = json!({"http": {"sc-status": 302, "cs-uri": "http://v.test/a", "sc-(location)": "http://isp.net/a"}});
    let changed = |pointer, value| cached(0, &with(good.clone(), pointer, value));
    let noted = changed(
        "/error",
        json!({"error-code": 100, "description": "hello\nthere"}),
    );
    let unframed = format!("HTTP/1.0 200 OK\r\n\r\n{good}").into_bytes();
    for (right, wrong) in [noted, unframed].iter().cycle().zip([
        vec![],
        b"nonsense\r\n\r\n".into(),
        response(200, "", "{"),
        response(503, "", good.to_string()),
        response(200, "", " ".repeat(70_000)),
        response(500, "", r#"{"error":{"error-code":504}}"#),
        changed("/error", json!({"error-code": 400})),
        changed("/http/sc-status", json!(200)),
        changed("/http/cs-uri", json!("http://v.test/b")),
        changed("/http/sc-(location)", Value::Null),
        changed(
            "/http/sc-(location)",
            json!("http://isp.net/\r\nSet-Cookie: a"),
        ),
        changed("/http/sc-(location)", json!("javascript:a")),
        changed("/http/sc-(location)", json!("http://v.test/a")),
        changed("/http/sc-(expires)", json!("0\r\nSet-Cookie: a")),
    ]) {
        for (reply, want) in [(right.clone(), THEIRS), (wrong, OWN)] {
            *next.lock().unwrap() = reply.clone();
            assert_eq!(
                router.get("v.test/a", "198.51.100.1"),
                want,
                "{:.300}",
                String::from_utf8_lossy(&reply)
            );
        }
    }
    router.process.wait_for(r#"note="100 hello\nthere""#);
}

#[test]
fn a_silent_dcdn_times_out_and_is_then_passed_over() {
    let dcdn = StandIn::silent();
    let mut router = upstream(&dcdn, "timeout = '30ms'");
    (0..50).for_each(|_| assert_eq!(router.get("v.test/a", "198.51.100.1"), OWN));
    router.process.wait_for("passed over");
    assert!(dcdn.seen().len() < 15);
}

#[test]
fn a_viewer_is_answered_before_its_connection_times_out() {
    let silent = StandIn::silent();
    let text = format!(
        "limits = {{ route-timeout = '1h', transfer-timeout = '3s' }}
        service = [{{ hosts = 'v.test', route = ['isp', 'own'] }}]
        pool = [{{ name = 'own', surrogates = {{ host = 'own.net' }} }}]
        dcdn = {{ name = 'isp', ri = 'http://{}', timeout = '1h' }}",
        silent.address
    );
    let router = Router::start(&cdn(1, &text), &[]);
    assert_eq!(router.get("v.test/a", "198.51.100.1"), OWN);
}

#[test]
fn the_first_redirect_wins_a_race_and_the_route_has_a_deadline() {
    let (silent, quick) = (
        StandIn::silent(),
        StandIn::start(|request| cached(0, &redirect(request, &[]))),
    );
    let start = |route_timeout: &str, route: &str| {
        let text = format!(
            "limits = {{ route-timeout = '{route_timeout}' }}
            service = [{{ hosts = 'v.test', route = [{route}, 'own'] }}]
            pool = [{{ name = 'own', surrogates = {{ host = 'own.net' }} }}]
            dcdn = [{{ name = 'a', ri = 'http://{}', timeout = '1h' }}, {{ name = 'b', ri = 'http://{}', timeout = '1h' }}]", silent.address, quick.address);
        Router::start(&cdn(1, &text), &[])
    };
    assert_eq!(
        start("1h", "{ race = ['a', 'b'] }").get("v.test/a", "198.51.100.1"),
        THEIRS
    );
    assert_eq!(
        start("30ms", "'a', 'b'").get("v.test/a", "198.51.100.1"),
        OWN
    );
}

#[test]
fn only_listed_headers_travel_and_addresses_can_be_masked() {
    let dcdn = StandIn::start(|request| {
        let answer = with(redirect(request, &[]), "/http/sc-(expires)", json!("0"));
        cached(60, &with(answer, "/http/sc-(set-cookie)", json!("a=b")))
    });
    let router = upstream(
        &dcdn,
        "request-headers = 'Cookie'\nresponse-headers = 'Expires'\nclient-mask = { ipv4 = 24 }",
    );
    for (client, cookie, calls) in [
        ("198.51.100.7", "a", 1),
        ("198.51.100.8", "a", 1),
        ("198.51.100.7", "b", 2),
    ] {
        let fields = format!("Cookie: {cookie}\r\nReferer: r\r\ncookie: z\r\nHost:");
        let reply = router.exchange("http", get("v.test/a", client).replace("Host:", &fields));
        assert_eq!(
            (
                reply.field("expires"),
                reply.field("set-cookie"),
                dcdn.seen().len()
            ),
            (Some("0"), None, calls)
        );
    }
    let want = json!({"c-ip": "198.51.100.0", "cs-uri": "http://v.test/a", "cs-method": "GET", "cs-version": "HTTP/1.1", "cs-(cookie)": "a; z"});
    assert_eq!(dcdn.seen()[0].json()["http"], want);
}

#[test]
fn the_client_speaks_each_dialect() {
    let draft = StandIn::start(|_| {
        cached(
            0,
            &json!({"http": {"sc-status": 302, "sc-location": "http://isp.net/a", "sc-cache-control": "public"}}),
        )
    });
    let router = upstream(
        &draft,
        "dialect = 'draft-01'\nrequest-headers = 'x-forwarded-for'\nresponse-headers = 'cache-control'",
    );
    let reply = router.exchange("http", get("v.test/a", "198.51.100.1"));
    assert_eq!(
        (reply.summary().as_str(), reply.field("cache-control")),
        (THEIRS, Some("public"))
    );
    assert_eq!(
        draft.seen()[0].field("content-type"),
        Some("application/cdni.redirectionrequest")
    );
    assert_eq!(
        draft.seen()[0].json()["http"]["cs(X-Forwarded-For)"],
        "198.51.100.1"
    );

    let svta = StandIn::start(|request| {
        cached(
            60,
            &with(redirect(request, &[]), "/scope", json!(["198.51.0.0/16"])),
        )
    });
    let router = upstream(&svta, "dialect = 'svta'\ntoken-file = 'token'");
    assert_eq!(
        router.dig("v.test A 198.51.100.0/24"),
        "NoError aa A 203.0.113.200 /16"
    );
    assert_eq!(svta.seen()[0].field("authorization"), Some("Bearer s3cret"));
    assert_eq!(
        svta.seen()[0].json()["dns"]["c-subnet"],
        json!(["198.51.100.0/24"])
    );

    let (code, output) =
        finish(
            router
                .folder
                .command("ask")
                .args(["--host", "v.test", "--client", "198.51.100.1"]),
        );
    assert!(
        code == 0
            && output.contains("\"c-ip\":\"198.51.100.1\"")
            && output.contains("http://isp.net/")
            && !output.contains("s3cret"),
        "{output}"
    );
}
