//! Redirects of the router's own requests, and requests that it must send again.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::json;

use crate::support::http::Message;
use crate::support::outbound::{OWN, THEIRS, advertising, ri_answer, upstream, view};
use crate::support::stand_in::{StandIn, response};
use crate::support::{Router, cdn, finish, holds_soon};

const TOKEN: [(&str, &str); 1] = [("token", "s3cret\n")];
const VIEWER: [&str; 4] = ["--host", "v.test", "--client", "198.51.100.1"];

fn moved(status: u16, location: &str) -> Vec<u8> {
    response(status, &format!("Location: {location}\r\n"), "moved")
}

fn target(request: &Message) -> &str {
    request.first_line.split(' ').nth(1).unwrap()
}

fn with_ri(dcdn: &StandIn, path: &str) -> String {
    let url = format!("http://{}{path}", dcdn.address);
    upstream(&format!(
        "ri = '{url}'\ntimeout = '15s'\ntoken-file = 'token'"
    ))
}

#[test]
fn every_kind_of_feed_follows_each_redirect_within_its_origin() {
    let peer = StandIn::start(|request| {
        let (step, name) = target(request)[1..].split_once('/').unwrap();
        let host = request.field("host").unwrap();
        match (step, name) {
            ("1", _) => moved(301, &format!("http://{host}/2/{name}")),
            ("2", _) => moved(302, &format!("//{host}/3/{name}")),
            ("3", _) => moved(303, &format!("/4/{name}")),
            ("4", _) => moved(307, &format!("../5/{name}")),
            ("5", _) => moved(308, &format!("/here/{name}")),
            (_, "fci") => response(200, "", advertising("isp.net")),
            (_, "health") => response(200, "", r#"{"own.net": "up"}"#),
            (_, "load") => response(200, "", r#"{"own.net": 0.1}"#),
            (_, "rtt") => response(200, "", "198.51.100.0/24,isp,5\n"),
            (_, "telemetry") => response(200, "", "{}"),
            _ => response(200, "", r#"{"hosts": []}"#),
        }
    });
    let at = format!("http://{}/1", peer.address);
    let text = format!(
        "service = {{ hosts = 'v.test', route = [{{ fastest = ['isp', 'own'], latencies = '{at}/rtt' }}] }}
        pool = {{ name = 'own', surrogates = {{ host = 'own.net' }}, health = {{ source = '{at}/health' }}, load = {{ source = '{at}/load' }} }}
        dcdn = {{ name = 'isp', fci = '{at}/fci', telemetry = '{at}/telemetry', token-file = 'token' }}
        ucdn = {{ provider-id = 'AS2:0', metadata = '{at}/mi', route = 'own' }}"
    );
    let router = Router::start(&cdn(1, &text), &TOKEN);
    let are_all_up = holds_soon(|| router.metric("cdni_source_up{") == 6.0);
    assert!(are_all_up, "{}", router.process.output());
    router.soon_gives("v.test/a", "198.51.100.1", THEIRS);
    let seen = peer.seen();
    let last = seen.iter().find(|it| target(it) == "/here/fci").unwrap();
    assert_eq!(last.field("authorization"), Some("Bearer s3cret"));
}

#[test]
fn relative_links_start_from_where_a_redirect_has_led() {
    let peer = StandIn::start(|request| {
        let document = match target(request) {
            "/index" => return moved(301, "/v2/index"),
            "/v2/host" => return moved(302, "hosts/u"),
            "/v2/index" => json!({"hosts": [{"href": "host"}, {"href": "other"}]}),
            "/v2/hosts/u" => json!({"host": "u.test", "host-metadata": {"href": "rules"}}),
            "/v2/other" => json!({"host": "w.test", "host-metadata": {"metadata": []}}),
            "/v2/hosts/rules" => json!({"metadata": []}),
            _ => return response(404, "", ""),
        };
        response(200, "", document.to_string())
    });
    let text = format!(
        "pool = {{ name = 'own', surrogates = {{ host = 'own.net' }} }}
        ucdn = {{ provider-id = 'AS2:0', metadata = 'http://{}/index', route = 'own' }}",
        peer.address
    );
    let router = Router::start(&cdn(1, &text), &[]);
    for url in ["u.test/a", "w.test/a"] {
        router.soon_gives(url, "198.51.100.1", OWN);
    }
}

#[test]
fn a_validator_goes_only_to_the_url_that_gave_it() {
    let latest = Arc::new(Mutex::new("/one.net"));
    let current = latest.clone();
    let peer = StandIn::start(move |request| match target(request) {
        "/latest" => moved(302, &current.lock().unwrap()),
        _ if request.field("if-none-match").is_some() => response(304, "", ""),
        path => response(200, "ETag: \"1\"\r\n", advertising(&path[1..])),
    });
    let keys = format!("fci = 'http://{}/latest'\nrefresh = '20ms'", peer.address);
    let router = Router::start(&upstream(&keys), &[]);
    let is_conditional = |request: &Message| request.field("if-none-match").is_some();
    assert!(holds_soon(|| peer.seen().iter().any(is_conditional)));
    *latest.lock().unwrap() = "/isp.net";
    router.soon_gives("v.test/a", "198.51.100.1", THEIRS);
}

#[test]
fn a_redirected_ri_request_keeps_its_body_except_after_303() {
    for (status, method) in [
        (301, "POST"),
        (302, "POST"),
        (303, "GET"),
        (307, "POST"),
        (308, "POST"),
    ] {
        let dcdn = StandIn::start(move |request| match target(request) {
            "/v1/ri" => moved(status, "../v2/ri?x"),
            "/v2/ri?x" => b"HTTP/1.1 307 X\r\nLocation: last\r\n\r\n".into(),
            _ => ri_answer(),
        });
        let router = Router::start(&with_ri(&dcdn, "/v1/ri"), &TOKEN);
        assert_eq!(view(&router), THEIRS, "{status}");
        let (code, output) = finish(
            router
                .folder
                .command("ask")
                .args(VIEWER)
                .args(["--path", "/a"]),
        );
        assert!(code == 0 && output.contains("/v2/last"), "{output}");

        let seen = dcdn.seen();
        assert_eq!(seen.len(), 6);
        for call in seen.chunks(3) {
            let last = &call[2];
            assert_eq!(last.first_line, format!("{method} /v2/last HTTP/1.1"));
            assert_eq!(last.field("authorization"), Some("Bearer s3cret"));
            assert_eq!(last.field("content-type").is_some(), method == "POST");
            assert_eq!(last.body, if method == "POST" { &call[0].body } else { "" });
        }
    }
}

#[test]
fn a_feed_an_ri_call_ask_and_a_probe_refuse_the_same_redirects() {
    let elsewhere = StandIn::start(|_| ri_answer());
    let other = elsewhere.address;
    let peer = StandIn::start(move |request| match target(request) {
        "/away" => moved(307, &format!("http://{other}/x?key=hush")),
        "/circle" => moved(307, "/round"),
        "/round" => moved(307, "/circle"),
        "/bare" => response(307, "", ""),
        "/invalid" => moved(307, "http://user:hush@localhost/"),
        path => moved(307, &format!("{path}x")),
    });
    for (path, cause) in [
        (
            "/away",
            "/x is not followed, because it leads to another origin",
        ),
        ("/circle", "/circle leads in a circle"),
        ("/bare", "the redirect has no Location"),
        ("/invalid", "the redirect's Location is invalid"),
        ("/endless", "more than 5 redirects"),
    ] {
        let address = peer.address;
        let others = format!(
            "\n[[dcdn]]\nname = 'fed'\nfci = 'http://{address}{path}'\ntoken-file = 'token'
            [[dcdn]]\nname = 'probed'\nri = 'http://{address}/'\nhealth = {{ path = '{path}', status = 200, timeout = '10s', interval = '10s' }}"
        );
        let router = Router::start(&(with_ri(&peer, path) + &others), &TOKEN);
        assert_eq!(view(&router), OWN);
        for caller in ["dcdn=isp", "source=", "dcdn_server="] {
            let names_cause = |line: &str| line.contains(caller) && line.contains(cause);
            let is_logged = holds_soon(|| router.process.output().lines().any(names_cause));
            assert!(is_logged, "{caller} {cause}:\n{}", router.process.output());
        }
        let (code, output) = finish(
            router
                .folder
                .command("ask")
                .args(VIEWER)
                .args(["--dcdn", "isp"]),
        );
        assert!(code == 1 && output.contains(cause), "{output}");
        assert!(!(output + &router.process.output()).contains("hush"));
    }
    assert_eq!(elsewhere.connections(), 0);
}

#[test]
fn a_probe_follows_only_a_redirect_that_does_not_pass() {
    for (keys, followed, state) in [
        ("path = '/to/broken'", false, "up"),
        ("path = '/to/broken', status = 301", false, "up"),
        ("path = '/to/broken', status = 200", true, "down"),
        ("path = '/to/good', status = 200", true, "up"),
        ("path = '/to/good', body = 'OK'", true, "up"),
        (
            "path = '/to/good', status = 200, host = 'video.test'",
            true,
            "up",
        ),
        (
            "path = '/port', status = 200, host = 'video.test'",
            true,
            "up",
        ),
    ] {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let edge = StandIn::start_on(listener, move |request| {
            let host = request.field("host").unwrap();
            match target(request) {
                "/good" => response(200, "", "OK"),
                "/broken" => response(500, "", ""),
                "/port" => moved(301, &format!("http://{host}:{port}/good")),
                path => moved(301, &format!("http://{host}{}", &path[3..])),
            }
        });
        let text = format!(
            "service = {{ hosts = 'v.test', route = 'own' }}
            pool = {{ name = 'own', surrogates = {{ host = '127.0.0.1:{port}' }}, health = {{ {keys}, timeout = '10s', interval = '1h' }} }}"
        );
        let router = Router::start(&cdn(1, &text), &[]);
        let listed = router.admin("GET /surrogates").body;
        assert!(
            listed.contains(&format!("\"state\": \"{state}\"")),
            "{keys}: {listed}"
        );
        let has_followed = edge
            .seen()
            .iter()
            .any(|it| ["/good", "/broken"].contains(&target(it)));
        assert_eq!(has_followed, followed, "{keys}");
    }
}

#[test]
fn a_request_that_a_kept_connection_drops_is_sent_again_on_a_new_one() {
    for farewell in [
        response(408, "", "idle for too long"),
        b"HTTP/1.1 408 X\r\n\r\n".into(),
        Vec::new(),
    ] {
        let count = AtomicUsize::new(0);
        let dcdn = StandIn::start(move |_| match count.fetch_add(1, Ordering::SeqCst) {
            0 | 2 => ri_answer(),
            _ => farewell.clone(),
        });
        let router = Router::start(&with_ri(&dcdn, "/"), &TOKEN);
        assert_eq!([view(&router), view(&router)], [THEIRS; 2]);
        assert_eq!(dcdn.connections(), 2);
        // A new connection that does the same ends the call.
        assert_eq!(view(&router), OWN);
        assert_eq!(dcdn.seen().len(), 5);
    }
}
