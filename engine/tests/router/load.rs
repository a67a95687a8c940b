//! Readings of load: their sources, their absence, and how they are shown.

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::support::pki::Authority;
use crate::support::stand_in::{StandIn, response};
use crate::support::{Folder, Router, cdn, finish, holds_soon};

/// A pool of `edge1` to `edge4`, with these keys in its `load`.
fn fleet(load: &str) -> String {
    let pool = format!(
        "service = {{ hosts = 'v.test', route = 'p' }}
        [[pool]]
        name = 'p'
        load = {{ interval = '50ms', {load} }}
        surrogates = [
            {{ host = 'edge1.example.net' }},
            {{ host = 'edge2.example.net:8080', name = 'second' }},
            {{ host = 'edge3.example.net', addresses = ['192.0.2.3'] }},
            {{ host = 'edge4.example.net', addresses = ['2001:db8::4'] }},
        ]"
    );
    cdn(1, &pool)
}

/// Waits until the surrogates have these loads, where `null` is an absent one.
#[track_caller]
fn soon_reads(router: &Router, want: Value) {
    let loads = || {
        let listing = router.admin("GET /surrogates").json();
        let surrogates = listing.as_array().unwrap().iter();
        surrogates.map(|it| it["load"].clone()).collect::<Value>()
    };
    let holds = holds_soon(|| loads() == want);
    assert!(
        holds,
        "{}, not {want}\n{}",
        loads(),
        router.process.output()
    );
}

/// A server whose reply a test can change. Without one, it hangs.
struct Server {
    stand_in: StandIn,
    reply: Arc<Mutex<Option<Vec<u8>>>>,
}

impl Server {
    fn start(reply: Option<Vec<u8>>) -> Self {
        let reply = Arc::new(Mutex::new(reply));
        let shared = reply.clone();
        let stand_in = StandIn::start(move |_| {
            let reply = shared.lock().unwrap().clone();
            reply.unwrap_or_else(|| {
                loop {
                    std::thread::park()
                }
            })
        });
        Self { stand_in, reply }
    }

    fn set(&self, reply: Option<Vec<u8>>) {
        *self.reply.lock().unwrap() = reply;
    }

    fn await_requests(&self, count: usize) {
        let before = self.stand_in.seen().len();
        assert!(holds_soon(|| self.stand_in.seen().len() >= before + count));
    }
}

fn ok(body: impl ToString) -> Option<Vec<u8>> {
    Some(response(200, "ETag: \"same\"\r\n", body.to_string()))
}

/// Prometheus's reply with a series for each of `samples`, which were taken `age` seconds ago.
fn vector(label: &str, age: f64, samples: &[(&str, &str)]) -> Value {
    let time = UNIX_EPOCH.elapsed().unwrap().as_secs_f64() - age;
    let series = |&(name, value)| json!({"metric": {label: name}, "value": [time, value]});
    let result: Vec<_> = samples.iter().map(series).collect();
    json!({"status": "success", "data": {"resultType": "vector", "result": result}})
}

#[test]
fn a_file_gives_readings_by_any_name_and_a_bad_entry_spoils_no_other() {
    let router = Router::start(&fleet("source = 'load.json'"), &[]);
    for (text, want) in [
        (
            r#"{"EDGE1": 0.1, "Second": 0.2, "edge3.example.net.": 0.3, "2001:DB8:0::4": 1.4}"#,
            json!([0.1, 0.2, 0.3, 1.4]),
        ),
        (
            r#"{"edge1": -0.1, "second": "high", "edge3": 0, "edge4": null, "other": 1}"#,
            json!([null, null, 0.0, null]),
        ),
        (
            r#"{"a\":NaN,\\": 1, "edge1": NaN, "second": "0.5", "edge3": 1e999, "edge4": -Infinity}"#,
            json!([null, 0.5, null, null]),
        ),
        (
            "\u{feff}# by cron\r\n{\"edge1\": 0.7, \"edge2.example.net:8080\": 0.6, \"edge3\": [1]}\r\n",
            json!([0.7, 0.6, null, null]),
        ),
    ] {
        router.folder.write("load.json", text);
        soon_reads(&router, want);
    }
    assert_eq!(router.metric("cdni_surrogate_up"), 4.0);
    assert_eq!(router.metric("cdni_surrogate_load_absent"), 2.0);
    let series = r#"cdni_surrogate_load{pool="p",surrogate="edge1.example.net"}"#;
    assert_eq!(router.metric(series), 0.7);
    let page = router.admin("GET /").body;
    assert!(
        page.contains(">70%<") && page.contains("does not list it"),
        "{page}"
    );
    assert_eq!(router.metric("cdni_reloads_total"), 0.0);
}

#[test]
fn a_file_is_as_old_as_its_last_change_and_a_faulty_one_leaves_the_readings() {
    let files = [("load.json", r#"{"edge1": 0.5}"#)];
    let mut router = Router::start(&fleet("source = 'load.json'"), &files);
    let date = |age| {
        let file = std::fs::File::open(router.folder.path("load.json")).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(age))
            .unwrap();
    };
    soon_reads(&router, json!([0.5, null, null, null]));
    date(31);
    soon_reads(&router, json!([null, null, null, null]));
    date(0);
    soon_reads(&router, json!([0.5, null, null, null]));
    router.folder.write("load.json", "{\n\"edge1\": 0.");
    router.process.wait_for("line 2");
    assert_eq!(router.admin("POST /reload").status(), 200);
    soon_reads(&router, json!([0.5, null, null, null]));
    assert_eq!(router.metric("cdni_source_up{kind=\"load\""), 0.0);
}

#[test]
fn prometheus_may_name_a_surrogate_by_its_exporter_and_its_old_samples_are_absent() {
    let server = Server::start(ok("{}"));
    let query = r#"/api/v1/query?query=rate(sent{job="edge"}[30s]) + 1"#;
    let source = format!("source = 'http://{}{query}'", server.stand_in.address);
    let router = Router::start(&fleet(&source), &[]);
    let exporters = [
        ("edge1.example.net:9100", "0.1"),
        ("second:9100", "0.2"),
        ("192.0.2.3:9100", "0.3"),
        ("[2001:db8::4]:9100", "0.4"),
    ];
    let mixed = [
        ("edge1:9100", "NaN"),
        ("edge1:9113", "0.5"),
        ("edge1:9131", "0.25"),
        ("second", "+Inf"),
        ("192.0.2.3", "6e-1"),
    ];
    for (reply, want) in [
        (
            vector("instance", 0.0, &exporters),
            json!([0.1, 0.2, 0.3, 0.4]),
        ),
        (
            vector("instance", 40.0, &exporters),
            json!([null, null, null, null]),
        ),
        (
            vector("instance", -5.0, &mixed),
            json!([0.5, null, 0.6, null]),
        ),
    ] {
        server.set(ok(reply));
        soon_reads(&router, want);
    }
    server.set(ok(
        json!({"status": "error", "errorType": "timeout", "error": "rate(sent"}),
    ));
    assert!(holds_soon(|| router.metric("cdni_source_up") == 0.0));
    soon_reads(&router, json!([0.5, null, 0.6, null]));

    let asked = &server.stand_in.seen()[0].first_line;
    assert!(
        asked.contains("rate(sent%7Bjob=%22edge%22%7D%5B30s%5D)%20%2B%201"),
        "{asked}"
    );
    let shown = ["GET /", "GET /metrics"].map(|line| router.admin(line).body);
    assert!(!(shown.concat() + &router.process.output()).contains("rate(sent"));
}

#[test]
fn pools_read_one_reply_by_their_own_labels_and_no_surrogate_takes_its_neighbours_reading() {
    let reply = vector("cache", 0.0, &[("192.0.2.1:8001", "0.5")]).to_string();
    let pool = |name, label| {
        format!(
            "[[pool]]\nname = '{name}'\nload = {{ source = 'reply.json', label = '{label}' }}
            surrogates = [{{ host = '192.0.2.1:8001' }}, {{ host = '192.0.2.1:8002' }}]\n"
        )
    };
    let service = "service = { hosts = 'v.test', route = ['p', 'q'] }\n".to_owned();
    let text = cdn(1, &(service + &pool("p", "cache") + &pool("q", "node")));
    let mut router = Router::start(&text, &[("reply.json", &reply)]);
    soon_reads(&router, json!([0.5, null, null, null]));
    router.process.wait_for("check label");
}

#[test]
fn a_source_that_hangs_or_fails_stops_nothing_and_each_change_is_logged_once() {
    let server = Server::start(None);
    let address = server.stand_in.address;
    let load = format!("source = 'http://{address}/', max-stale = '2s', token-file = 'token'");
    let text = format!("state-dir = 'state'\n{}", fleet(&load));
    let mut router = Router::start(&text, &[("token", "sesame")]);
    assert_eq!(router.admin("POST /reload").status(), 200);
    assert!(router.get("v.test/", "192.0.2.9").starts_with("302"));
    router.process.wait_for("never been read");

    let all = |load: f64| ok(json!({"edge1": load, "second": load, "edge3": load, "edge4": load}));
    server.set(all(0.1));
    router.process.wait_for("load is known again");
    let log = router.process.output();
    for load in [0.2, 0.3, 0.4] {
        server.set(all(load));
        soon_reads(&router, json!([load, load, load, load]));
    }
    assert_eq!(router.process.output(), log);

    server.set(Some(response(500, "", "")));
    soon_reads(&router, json!([null, null, null, null]));
    server.await_requests(5);
    let log = router.process.output();
    for line in ["HTTP status 500", "older than max-stale"] {
        assert_eq!(log.matches(line).count(), 1, "{log}");
    }
    assert_eq!(router.metric("cdni_surrogate_up"), 4.0);
    for request in server.stand_in.seen() {
        assert_eq!(request.field("authorization"), Some("Bearer sesame"));
        assert_eq!(request.field("if-none-match"), None);
    }
    let saved = std::fs::read_dir(router.folder.path("state"));
    assert_eq!(saved.into_iter().flatten().count(), 0);
}

#[test]
fn the_reply_to_a_probe_brings_its_largest_utilisation() {
    let server = Server::start(ok(""));
    let text = format!(
        "service = {{ hosts = 'v.test', route = 'p' }}
        pool = {{ name = 'p', health.interval = '30ms', load = {{}}, surrogates = {{ host = '{}' }} }}",
        server.stand_in.address
    );
    let router = Router::start(&cdn(1, &text), &[]);
    for (header, want) in [
        (
            ": TEXT cpu_utilization=0.3, mem_utilization=0.4, rps_fractional=90, eps=2",
            json!(0.4),
        ),
        (": TEXT named_metrics.queue=0.9", json!(null)),
        (
            ": TEXT cpu_utilization=x,utilization.nic=0.6,application_utilization=0.5",
            json!(0.6),
        ),
        (": TEXT cpu_utilization=-1", json!(null)),
        (
            ": application_utilization:1.5,named_metrics.queue:7",
            json!(1.5),
        ),
        (
            r#": JSON {"cpu_utilization": 0.2, "utilization": {"disk": 0.7}, "rps": 9}"#,
            json!(0.7),
        ),
        (
            r#": JSON {"memUtilization": 0.25, "named_metrics": {"a": 3}}"#,
            json!(0.25),
        ),
        (": JSON {", json!(null)),
        // Envoy's example: a CPU at 0.1, 2 requests a second, and two named metrics.
        (
            ": BIN CZqZmZmZmbk/MQAAAAAAAABAQg4KA2ZvbxGamZmZmZm5P0IOCgNiYXIRmpmZmZmZyT8=",
            json!(0.1),
        ),
        (": BIN Kv////8P", json!(null)),
        // The resource "nic" is at 0.5.
        ("-bin: Kg4KA25pYxEAAAAAAADgPw==", json!(0.5)),
        ("-other: TEXT cpu_utilization=0.3", json!(null)),
    ] {
        server.set(Some(response(
            200,
            &format!("Endpoint-Load-Metrics{header}\r\n"),
            "",
        )));
        soon_reads(&router, json!([want]));
    }
    assert_eq!(router.metric("cdni_surrogate_up"), 1.0);
}

#[test]
fn check_reports_a_load_that_cannot_work() {
    let authority = Authority::new().pem();
    for (load, code, want) in [
        ("target = 0.5", 1, "load has no readings"),
        ("source = 'l.json', target = 80", 1, "target: write a share"),
        (
            "source = 'l.json', target = nan",
            1,
            "target: write a share",
        ),
        (
            "source = 'l.json', max-stale = '10ms'",
            0,
            "raise max-stale",
        ),
        ("source = 'l.json'", 0, "warning: l.json"),
        (
            "source = 'https://localhost/', ca = 'ca.pem'",
            0,
            "is valid",
        ),
        (
            "source = 'https://localhost/', ca = 'none.pem'",
            1,
            "none.pem",
        ),
    ] {
        let folder = Folder::new(&fleet(load), &[("ca.pem", &authority)]);
        let (got, output) = finish(&mut folder.command("check"));
        assert!(got == code && output.contains(want), "{load}: {output}");
    }
    let by_tcp = fleet("target = 0.5") + "\nhealth.protocol = 'tcp'";
    let (_, output) = finish(&mut Folder::new(&by_tcp, &[]).command("check"));
    assert!(output.contains("load has no readings"), "{output}");
}

#[test]
fn a_capacity_limit_advertises_its_reading_and_no_current_without_one() {
    let server = Server::start(ok("12"));
    let text = format!(
        "pool = {{ name = 'p', surrogates = {{ host = 'edge1.example.net' }} }}
        [[ucdn]]
        provider-id = 'AS64496:0'
        hosts = 'u.test'
        route = 'p'
        [[ucdn.capacity-limits]]
        limit-type = 'egress'
        maximum-hard = 100
        current = {{ source = 'http://{}/', interval = '30ms' }}
        [[ucdn.capacity-limits]]
        limit-type = 'sessions'
        maximum-hard = 100
        current = {{ source = 'now.json', name = 'sessions', max-stale = '1h' }}",
        server.stand_in.address
    );
    let files = [("now.json", r#"{"requests": 3, "sessions": 7}"#)];
    let router = Router::start(&cdn(1, &text), &files);
    let fci = || router.exchange("peers", "GET /fci HTTP/1.1\r\nHost: rr\r\n\r\n");
    let limits = || {
        let document = fci().json();
        let last = document["capabilities"].as_array().unwrap().last();
        last.unwrap()["capability-value"]["limits"].clone()
    };
    let scalar =
        json!({"status": "success", "data": {"resultType": "scalar", "result": [4e9, "56"]}});
    let mut etags = Vec::new();
    for (reply, want) in [
        (json!(12), Some(12_u64)),
        (
            vector("job", 0.0, &[("edges", "34.4e9")]),
            Some(34_400_000_000),
        ),
        (json!({"a": 1, "b": 2}), None),
        (scalar, Some(56)),
    ] {
        server.set(ok(reply));
        let want = want.map(Value::from);
        assert!(
            holds_soon(|| limits()[0].get("current") == want.as_ref()),
            "{}",
            limits()
        );
        assert_eq!(limits()[1]["current"], 7);
        assert_eq!(
            router.metric("cdni_capacity_current_absent") == 1.0,
            want.is_none()
        );
        let etag = fci().field("etag").unwrap().to_owned();
        server.await_requests(3);
        assert_eq!(fci().field("etag"), Some(&*etag));
        assert!(!etags.contains(&etag));
        etags.push(etag);
    }
    assert_eq!(router.admin("POST /reload").status(), 200);
    assert_eq!(limits()[0]["current"], 56);
    assert_eq!(
        router.process.output().matches("current is absent").count(),
        1
    );
}
