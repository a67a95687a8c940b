//! What readings of load do to viewers, at each door.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::dns::Query;
use crate::support::http::{ri_dns, ri_http};
use crate::support::{Router, cdn, finish, holds_soon};

const LOAD: &str = "load = { source = 'load.json', interval = '10ms', max-stale = '1h' }";

/// Two edges with `load`. Our own viewers of `v.test` have a spare pool, and no others have.
fn start(load: &str) -> Router {
    let text = format!(
        "service = [{{ hosts = 'v.test', route = ['p', 'spare'] }}, {{ hosts = 'only.test', route = 'p' }}]
        ucdn = {{ provider-id = 'AS64496:0', hosts = 'u.test', route = 'p' }}
        [[pool]]
        name = 'p'
        dns-hash = 'client'
        {load}
        surrogates = [{{ host = 'a.example' }}, {{ host = 'b.example' }}]
        [[pool]]
        name = 'spare'
        surrogates = [{{ host = 'spare.example' }}]"
    );
    Router::start(&cdn(1, &text), &[("load.json", r#"{"a": 0.1, "b": 0.1}"#)])
}

#[derive(Debug, Clone, Copy)]
enum Way {
    Http,
    Dns,
    RiHttp,
    RiDns,
}

/// Returns the answers that viewers of many networks and objects get for `host`.
fn answers(router: &Router, way: Way, host: &str) -> Vec<String> {
    let answer = |number| {
        let client = format!("100.{number}.7.1");
        let subnet = format!("100.{number}.7.0/24");
        match way {
            Way::Http => router.get(&format!("{host}/{number}"), &client),
            Way::Dns => {
                let query = Query::new(host, "A").subnet(&subnet);
                query.udp(router.at("dns")).summary()
            }
            Way::RiHttp => {
                router
                    .ri(&ri_http(&format!("http://{host}/{number}"), &client))
                    .body
            }
            Way::RiDns => router.ri(&ri_dns(host, &subnet)).body,
        }
    };
    (0..40).map(answer).collect()
}

/// Returns the edges in those answers, and the RI's error codes. Any other answer is "refused".
fn edges(router: &Router, way: Way, host: &str) -> String {
    let mut edges = BTreeSet::new();
    for answer in answers(router, way, host) {
        let is_named = |edge: &&str| answer.contains(&format!("{edge}.example"));
        let named = ["a", "b", "spare"].into_iter().find(is_named);
        let reply: Value = serde_json::from_str(&answer).unwrap_or_default();
        let code = reply.pointer("/error/error-code").map(Value::to_string);
        edges.insert(code.unwrap_or(named.unwrap_or("refused").into()));
    }
    Vec::from_iter(edges).join(" ")
}

#[track_caller]
fn soon_goes_to(router: &Router, way: Way, host: &str, want: &str) {
    let holds = holds_soon(|| edges(router, way, host) == want);
    assert!(
        holds,
        "{way:?} {host}: {}, not {want}",
        edges(router, way, host)
    );
}

fn report(router: &Router, readings: Value) {
    router.folder.write("load.json", readings.to_string());
}

const WAYS: [(Way, &str); 4] = [
    (Way::Http, "v.test"),
    (Way::Dns, "v.test"),
    (Way::RiHttp, "u.test"),
    (Way::RiDns, "u.test"),
];

#[test]
fn a_high_reading_moves_viewers_at_every_door_and_they_come_back() {
    let plain = start("");
    let mut router = start(LOAD);
    let is_like_plain = |router: &Router| {
        let is_alike = |&(way, host): &_| answers(router, way, host) == answers(&plain, way, host);
        WAYS.iter().all(is_alike)
    };
    assert!(is_like_plain(&router));

    report(&router, json!({"a": 3, "b": 0.1}));
    for (way, host) in WAYS {
        assert_eq!(edges(&plain, way, host), "a b");
        soon_goes_to(&router, way, host, "b");
    }
    assert!(router.metric(r#"cdni_surrogate_shed_ratio{pool="p",surrogate="a."#) > 0.5);
    assert_eq!(router.admin("GET /surrogates").json()[1]["shed"], 0.0);
    let explained = |number| {
        router.admin(&format!(
            "GET /explain?host=v.test&path=/{number}&client=32.0.0.1"
        ))
    };
    let passed_over = |number| explained(number).json()["steps"][0]["passed_over"][0].clone();
    let full = (0..40).map(passed_over).find(|it| !it.is_null()).unwrap();
    assert_eq!(
        (&full["surrogate"], &full["reason"]),
        (&json!("a.example"), &json!("full"))
    );

    report(&router, json!({"a": 0.1, "b": 0.1}));
    router.process.wait_for("no longer shedding");
    assert!(is_like_plain(&router));
    assert_eq!(router.process.output().matches("shedding load").count(), 1);
}

#[test]
fn when_all_are_full_viewers_spill_or_stay_and_a_ucdn_is_told_504() {
    let router = start(LOAD);
    report(&router, json!({"a": 3, "b": 3}));
    for way in [Way::RiHttp, Way::RiDns] {
        soon_goes_to(&router, way, "u.test", "504");
    }
    for way in [Way::Http, Way::Dns] {
        soon_goes_to(&router, way, "v.test", "spare");
        assert_eq!(edges(&router, way, "only.test"), "a b", "{way:?}");
    }
}

#[test]
fn a_reload_keeps_the_shares_and_an_absent_reading_or_no_load_gives_them_up() {
    let router = start(LOAD);
    report(&router, json!({"a": 3, "b": 0.1}));
    assert!(holds_soon(
        || router.metric("cdni_surrogate_shed_ratio") > 0.99
    ));
    let text = std::fs::read_to_string(router.folder.path("router.toml")).unwrap();
    let reload = |text: &str| {
        router.folder.write("router.toml", text);
        assert_eq!(router.admin("POST /reload").status(), 200);
    };
    // At this interval, shares that were lost would not come back within the test.
    reload(&text.replace("'10ms'", "'30min'"));
    assert!(router.metric("cdni_surrogate_shed_ratio") > 0.99);
    assert_eq!(edges(&router, Way::Http, "v.test"), "b");

    reload(&text.replace(LOAD, ""));
    assert_eq!(edges(&router, Way::Http, "v.test"), "a b");

    reload(&text);
    soon_goes_to(&router, Way::Http, "v.test", "b");
    report(&router, json!({"b": 0.1}));
    soon_goes_to(&router, Way::Http, "v.test", "a b");
}

#[test]
fn a_source_that_fails_holds_the_shares_where_they_are() {
    let router = start(LOAD);
    let shed = || router.metric("cdni_surrogate_shed_ratio");
    // So small an excess takes hundreds of readings to shed in full.
    report(&router, json!({"a": 0.82, "b": 0.1}));
    assert!(holds_soon(|| shed() > 0.0));
    router.folder.write("load.json", "{");
    assert!(holds_soon(|| router.metric("cdni_source_up") == 0.0));
    let held = shed();
    // A second router's own steps show that many intervals have passed.
    let clock = start(LOAD);
    report(&clock, json!({"a": 3, "b": 0.1}));
    assert!(holds_soon(
        || clock.metric("cdni_surrogate_shed_ratio") > 0.99
    ));
    assert_eq!(shed(), held);
}

#[test]
fn the_explain_command_estimates_what_is_shed_from_one_reading() {
    let folder = start(LOAD).stop();
    folder.write("load.json", r#"{"a": 800, "b": 0.1}"#);
    let explain = |number| {
        let mut command = folder.command("explain");
        command.args(["--host", "v.test", "--client", "32.0.0.1"]);
        finish(command.args(["--path", &format!("/{number}")])).1
    };
    let outputs: Vec<_> = (0..8).map(explain).collect();
    let is_passed_over = |it: &String| it.contains("passed over a.example: full, sheds 100%");
    assert!(outputs.iter().any(is_passed_over), "{outputs:?}");
    for output in outputs {
        assert!(output.contains("answer: http://b.example/"), "{output}");
        assert!(output.contains("estimated from one reading"), "{output}");
    }
}
