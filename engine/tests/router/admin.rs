//! Seeing inside: metrics, latencies, logs, `explain` and the status page.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::http::{Client, get, ri_http, with_fields};
use crate::support::stand_in::{StandIn, cached};
use crate::support::{Folder, Router, TWO_EDGES, browse, cdn, config, finish, holds_soon, shell};

const V: &str = "198.51.100.1";

fn logged(router: &Router, name: &str) -> String {
    std::fs::read_to_string(router.folder.path(name)).unwrap_or_default()
}

#[test]
fn every_request_is_counted_and_timed_once_and_lends_no_label() {
    let router = Router::start(
        &config(&format!(
            "[log]\nlatency = 'l.hlog'\n{}",
            TWO_EDGES.replace("\"b\"", "'b\"\\'")
        )),
        &[],
    );
    for _ in 0..10 {
        router.get("cdn.example.com/secret", V);
        router.get("secret.example/", V);
        router.dig("cdn.example.com A");
        router.dig("secret.example.com A");
        router.ri(&ri_http("http://secret/", V));
    }
    for (labels, want) in [
        (
            r#"door="http",service="cdn.example.com",target="b\"\\",reason="redirected""#,
            10.0,
        ),
        (
            r#"door="http",service="",target="",reason="unknown-host""#,
            10.0,
        ),
        (
            r#"door="dns",service="cdn.example.com",target="a",reason="redirected""#,
            20.0,
        ),
        (
            r#"door="ri",service="",target="",reason="unknown-caller""#,
            10.0,
        ),
        ("", 70.0),
    ] {
        assert_eq!(
            router.metric(&format!("cdni_requests_total{{{labels}")),
            want,
            "{labels}"
        );
    }
    assert!(
        router.metric("cdni_request_duration_seconds_count") == 70.0
            && !router.admin("GET /metrics").body.contains("secret")
    );
    let latency = router.admin("GET /latency").json();
    assert!(
        latency["total"]["dns"]["count"] == 40
            && latency["total"]["dns"]["latency_us"]["p50"].as_f64() > Some(0.5)
    );
    assert_eq!(
        latency["shards"]
            .as_array()
            .unwrap()
            .iter()
            .map(|shard| shard["http"]["count"].as_u64().unwrap())
            .sum::<u64>(),
        20
    );
    assert!(holds_soon(|| logged(&router, "l.hlog").contains("Tag=ri,")
        && router.admin("GET /latency.hlog").body
            == logged(&router, "l.hlog")));
}

#[test]
fn the_access_log_has_each_decision_as_text_and_is_reopened() {
    let router = Router::start(
        &config(&format!(
            "[log]\naccess = 'access'\nclient-mask = {{ ipv4 = 24 }}\n{TWO_EDGES}"
        )),
        &[],
    );
    router.get(
        &format!("cdn.example.com/a\"b;t={}/c?secret", "x".repeat(40)),
        V,
    );
    assert!(
        holds_soon(|| {
            logged(&router, "access").ends_with(
        "Z door=http client=198.51.100.0 host=cdn.example.com path=\"/a\\\"b;t\" target=b server=b.example.com reason=redirected\n")
        }),
        "{}",
        logged(&router, "access")
    );
    std::fs::rename(router.folder.path("access"), router.folder.path("old")).unwrap();
    router.process.signal(Signal::USR1);
    assert!(holds_soon(|| router.folder.path("access").exists()));
    router.dig("nope.example.com A");
    assert!(holds_soon(|| logged(&router, "access")
        .matches("host=nope.example.com reason=unknown-host")
        .count()
        == 2));
}

#[test]
fn json_logs_are_sampled_and_whole() {
    let mut router = Router::start(
        &cdn(
            1,
            "service = { hosts = 'v.test', route = 'p' }\npool = { name = 'p', surrogates = { host = 'e' } }",
        ),
        &[],
    );
    router.folder.write(
        "router.toml",
        logged(&router, "router.toml")
            + "\nlog = { format = 'json', access = 'access', sample = 0.25 }",
    );
    router.admin("POST /reload");
    (0..400).for_each(|_| _ = router.get("v.test/\"é\\", V));
    router.process.signal(Signal::TERM);
    router.process.wait();
    let lines: Vec<Value> = logged(&router, "access")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        (50..150).contains(&lines.len()) && lines[0]["path"] == "/\"é\\" && lines[0]["client"] == V
    );
    assert_eq!(
        serde_json::from_str::<Value>(router.process.output().lines().last().unwrap()).unwrap()["message"],
        "draining"
    );
}

#[test]
fn debug_events_are_logged_only_at_the_debug_level_which_a_reload_sets() {
    let mut router = Router::start(&config(TWO_EDGES), &[]);
    let plain = logged(&router, "router.toml");
    // The reading of a file is logged as the file before it says.
    for log in [
        "level = 'debug'",
        "level = 'debug'\nformat = 'json'",
        "",
        "",
    ] {
        router
            .folder
            .write("router.toml", format!("{plain}\n[log]\n{log}"));
        assert_eq!(router.admin("POST /reload").status(), 200);
    }
    router.process.signal(Signal::TERM);
    router.process.wait_for("draining");
    let output = router.process.output();
    let lines: Vec<_> = output
        .lines()
        .filter(|line| line.contains("reading the configuration"))
        .collect();
    let [text, json] = lines[..] else {
        panic!("{output}");
    };
    assert!(
        text.contains("Z DEBUG reading the configuration file="),
        "{text}"
    );
    let fields = r#"Z","level":"debug","message":"reading the configuration","file":""#;
    assert!(
        json.starts_with(r#"{"time":""#) && json.contains(fields),
        "{json}"
    );
    assert!(serde_json::from_str::<Value>(json).is_ok(), "{json}");
}

#[test]
fn a_logged_path_and_client_read_back_as_they_were_sent() {
    let mut router = Router::start(&config(TWO_EDGES), &[]);
    router.folder.write(
        "router.toml",
        logged(&router, "router.toml") + "\n[log]\nformat = 'json'\naccess = 'access'",
    );
    router.admin("POST /reload");
    let mut clients = ["10.0.9.99", "198.51.100.255", "2001:db8::7"]
        .into_iter()
        .cycle();
    let mut sent = Vec::new();
    for (before, after) in (0..18).flat_map(|before| [(before, 0), (before, 7), (before, 8)]) {
        for odd in ["", "\"", "\\"] {
            let (path, client) = (
                format!("/{}{odd}{}", "a".repeat(before), "b".repeat(after)),
                clients.next().unwrap(),
            );
            router.get(&format!("cdn.example.com{path}"), client);
            sent.push(json!([path, client]).to_string());
        }
    }
    router.process.signal(Signal::TERM);
    router.process.wait();
    let read_back = |line| {
        let line: Value = serde_json::from_str(line).unwrap();
        json!([line["path"], line["client"]]).to_string()
    };
    let mut read: Vec<_> = logged(&router, "access").lines().map(read_back).collect();
    // Each shard writes its own lines.
    read.sort();
    sent.sort();
    assert_eq!(read, sent);
}

#[test]
fn a_log_that_is_blocked_or_full_loses_lines_and_no_request() {
    for file in ["pipe", "/dev/full"] {
        let folder = Folder::new(
            &config(&format!("[log]\naccess = '{file}'\n{TWO_EDGES}")),
            &[],
        );
        shell(&folder, "mkfifo pipe");
        let mut router = Router::start_in(folder);
        let (mut client, request) = (
            Client::new(router.at("http")),
            get(&format!("cdn.example.com/{}", "x".repeat(8000)), V),
        );
        assert!(holds_soon(|| (0..200).all(|_| client
            .send(&request)
            .receive()
            .status()
            == 302)
            && router.metric("cdni_log_lines_dropped_total{log=\"access")
                > 0.0));
        router.process.signal(Signal::TERM);
        assert!(router.process.wait().success());
    }
}

#[test]
fn explain_gives_each_step_and_asks_only_when_told_to() {
    let dcdn = StandIn::start(|_| {
        cached(
            9,
            &json!({"http": {"sc-status": 302, "sc-(location)": "http://isp/"}}),
        )
    });
    let text = format!(
        "{}[[dcdn]]\nname = 'isp'\nri = 'http://{}'",
        TWO_EDGES.replace("[\"b\", \"a\"]", "['b', 'isp', 'a']"),
        dcdn.address
    );
    let router = Router::start(&config(&text), &[]);
    let explain = |more: &[&str]| {
        finish(
            router
                .folder
                .command("explain")
                .args(["--host", "CDN.example.com", "--client", "198.51.101.1"])
                .args(more),
        )
        .1
    };
    let (text, served) = (
        explain(&[]),
        router
            .admin("GET /explain?host=cdn.example.com&client=198.51.101.1&dns")
            .json(),
    );
    assert!(
        text.contains("pool b    declines: it does not cover the client")
            && text.contains("answer: http://a.example.com/"),
        "{text}"
    );
    let printed: Value = serde_json::from_str(&explain(&["--json", "--dns"])).unwrap();
    assert!(
        printed["steps"] == served["steps"]
            && served["steps"][1]["reason"] == "not-asked"
            && served["answer"] == "192.0.2.10"
            && dcdn.connections() == 0
    );
    assert!(explain(&["--online"]).contains("answer: http://isp/"));
    assert_eq!(
        router
            .admin("GET /explain?host=x&client=198.51.100.1")
            .json()["refusal"],
        "unknown-host"
    );
    assert_eq!(router.admin("GET /explain?host=x&client=y").status(), 400);
}

#[test]
fn the_admin_listener_does_nothing_for_a_stranger_or_a_web_page() {
    let status = |router: &Router, line: &str, field: &str| {
        let request = with_fields(
            &format!("{line} HTTP/1.1\r\nHost: localhost\r\n\r\n"),
            field,
        );
        Client::new(([127, 0, 0, 1], router.at("admin").port()).into())
            .send(request)
            .receive()
            .status()
    };
    let local = Router::start(&config(TWO_EDGES), &[]);
    for (line, field, want) in [
        ("POST /reload", "A: b", 200),
        ("GET /reload", "A: b", 405),
        ("POST /reload", "Origin: null", 403),
        ("POST /drain?surrogate=a", "Sec-Fetch-Site: cross-site", 403),
    ] {
        assert_eq!(status(&local, line, field), want, "{line} {field}");
    }
    assert_eq!(
        local.exchange("admin", get("rebound.example/", V)).status(),
        403
    );

    let text = config(TWO_EDGES).replace("admin = \"127.0.0.1", "admin = \"0.0.0.0");
    let (closed, guarded) = (
        Router::start(&text, &[]),
        Router::start(
            &text.replace("[listen]", "[listen]\nadmin-token-file = 't'"),
            &[("t", "open")],
        ),
    );
    for (line, is_public) in [
        ("GET /healthz", true),
        ("GET /readyz", true),
        ("GET /metrics", true),
        ("GET /", false),
        ("GET /latency", false),
        ("POST /reload", false),
    ] {
        assert_eq!(
            [&closed, &guarded].map(|router| status(router, line, "Authorization: Bearer wrong")),
            if is_public { [200; 2] } else { [403, 401] },
            "{line}"
        );
        assert_eq!(
            ["Bearer open", "Basic YTpvcGVu"].map(|value| status(
                &guarded,
                line,
                &format!("Authorization: {value}")
            )),
            [200; 2]
        );
    }
}

#[test]
#[ignore = "needs Chromium"]
fn the_status_page_shows_traffic_and_explains_and_keeps_text_as_text() {
    let router = Router::start(&config(&TWO_EDGES.replace("\"b\"", "'<img src=x>'")), &[]);
    router.get("cdn.example.com/", V);
    let page = browse(
        &format!(
            "http://{}/?host=cdn.example.com&client={V}&path=/%22%3E%3Cscript%3E",
            router.at("admin")
        ),
        &[],
    );
    assert!(
        page.matches("<svg").count() == 2
            && page.contains("answer: http://b.example.com/\"&gt;&lt;script&gt;"),
        "{page}"
    );
    assert!(
        page.contains("<td>&lt;img src=x&gt;</td>")
            && !page.contains("<img")
            && !page.split("<pre>").nth(1).unwrap().contains("<script")
    );
}
