//! Fetching peers' documents, and obeying an advertisement.

use std::io::Write;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::metadata::{generic, host};
use crate::support::stand_in::{StandIn, cached, response};
use crate::support::{Router, advertisement, cdn, holds_soon};

const OWN: &str = "302 http://own.net/";
const POOL: &str = "pool = [{ name = 'own', surrogates = { host = 'own.net' } }]";

fn upstream(keys: &str) -> String {
    cdn(
        1,
        &format!(
            "state-dir = 'state'\nservice = [{{ hosts = 'v.test', route = ['isp', 'own'] }}]\n{POOL}\n[[dcdn]]\nname = 'isp'\nrefresh = '20ms'\n{keys}"
        ),
    )
}

fn to(host: &str) -> String {
    advertisement(&[(
        json!({"http-target": {"host": host}, "dns-target": {"host": host}}),
        &["198.0.0.0/8"],
    )])
}

/// A server whose response the test replaces.
fn changing(first: Vec<u8>) -> (StandIn, impl Fn(Vec<u8>)) {
    let next = Arc::new(Mutex::new(first));
    let given = next.clone();
    let answer = move |request: &crate::support::http::Message| {
        let response = given.lock().unwrap().clone();
        let is_known = request
            .field("if-none-match")
            .is_some_and(|tag| String::from_utf8_lossy(&response).contains(tag));
        if is_known {
            b"HTTP/1.1 304 X\r\n\r\n".into()
        } else {
            response
        }
    };
    (StandIn::start(answer), move |response| {
        *next.lock().unwrap() = response
    })
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

#[test]
fn a_change_takes_effect_and_the_last_good_copy_outlives_faults_and_a_restart() {
    let (peer, serve) = changing(response(
        200,
        "ETag: \"first\"\r\nContent-Encoding: gzip\r\n",
        gzip(to("one.net").as_bytes()),
    ));
    let mut router = Router::start(
        &upstream(&format!("fci = 'http://{}/fci'", peer.address)),
        &[],
    );
    router.soon_gives("v.test/", "198.51.100.1", "302 http://one.net/");
    assert!(holds_soon(|| peer
        .seen()
        .iter()
        .filter(|it| it.field("if-none-match") == Some("\"first\""))
        .count()
        > 2));
    assert_eq!(router.process.output().matches("updated").count(), 1);

    for (document, want) in [(to(""), OWN), (to("two.net"), "302 http://two.net/")] {
        serve(response(200, "", document));
        router.soon_gives("v.test/", "198.51.100.1", want);
    }
    for (bad, cause) in [
        (response(200, "", "{"), "not valid JSON"),
        (response(500, "", to("x.net")), "status 500"),
    ] {
        serve(bad);
        router.process.wait_for(cause);
        assert_eq!(router.get("v.test/", "198.51.100.1"), "302 http://two.net/");
    }
    assert_eq!(
        Router::start_in(router.stop()).get("v.test/", "198.51.100.1"),
        "302 http://two.net/"
    );
}

#[test]
fn a_document_that_unpacks_past_the_limit_is_refused_and_takes_no_memory() {
    let (peer, serve) = changing(response(200, "", to("one.net")));
    let mut router = Router::start(
        &upstream(&format!("fci = 'http://{}/fci'", peer.address)),
        &[],
    );
    router.soon_gives("v.test/", "198.51.100.1", "302 http://one.net/");

    // It would be valid: 512 MiB of spaces, and then an advertisement.
    let packed = [
        gzip(&vec![b' '; 1 << 20]).repeat(512),
        gzip(to("two.net").as_bytes()),
    ]
    .concat();
    serve(response(200, "Content-Encoding: gzip\r\n", packed));
    router.process.wait_for("it unpacks to more than 512 MiB");
    assert_eq!(router.get("v.test/", "198.51.100.1"), "302 http://one.net/");
    assert!(
        router.process.peak_kib() < 100_000,
        "{} KiB",
        router.process.peak_kib()
    );
}

#[test]
fn a_copy_in_format_1_opens_and_a_damaged_one_is_passed_over() {
    let text = to("one.net");
    let head = format!(
        r#"{{"format":1,"source":"http://127.0.0.1:1/fci","xxh3":"{:016x}"}}"#,
        xxhash_rust::xxh3::xxh3_64(text.as_bytes())
    );
    let name = format!(
        "state/fci-{:016x}.state",
        xxhash_rust::xxh3::xxh3_64(b"http://127.0.0.1:1/fci")
    );
    for (body, want) in [
        (text.clone(), "302 http://one.net/"),
        (text.replace("one", "two"), OWN),
    ] {
        let folder = crate::support::Folder::new(&upstream("fci = 'http://127.0.0.1:1/fci'"), &[]);
        std::fs::create_dir(folder.path("state")).unwrap();
        folder.write(&name, format!("{head}\n{body}"));
        assert_eq!(
            Router::start_in(folder).get("v.test/", "198.51.100.1"),
            want
        );
    }
}

#[test]
fn a_file_is_followed_too() {
    let router = Router::start(
        &upstream("fci = 'fci.json'"),
        &[("fci.json", &to("one.net"))],
    );
    router.folder.write("fci.json", to("two.net"));
    router.soon_gives("v.test/", "198.51.100.1", "302 http://two.net/");
}

#[test]
fn links_are_followed_within_limits_and_stale_metadata_is_not_served() {
    let (elsewhere, is_down) = (StandIn::silent(), Arc::new(Mutex::new(false)));
    let (foreign, down) = (format!("http://{}/a", elsewhere.address), is_down.clone());
    let peer = StandIn::start(move |request| {
        let linked =
            |name: &str, href: &str| json!({"host": name, "host-metadata": {"href": href}});
        let document = match request.first_line.split(' ').nth(1).unwrap() {
            _ if *down.lock().unwrap() => return Vec::new(),
            "/mi/index" => {
                json!({"hosts": [{"href": "good"}, linked("cycle.test", "/cycle"), linked("deep.test", "../deep/"), linked("foreign.test", &foreign)]})
            }
            "/mi/good" => host(
                "v.test",
                json!([generic("MI.FallbackTarget", json!({"host": "back.net"}))]),
                json!([]),
            ),
            "/cycle" => json!({"metadata": [{"href": "/cycle"}]}),
            _ => json!({"href": "x/"}),
        };
        cached(0, &document)
    });
    let text = format!(
        "{POOL}\nucdn = [{{ provider-id = 'AS9:0', metadata = 'http://{}/mi/index', refresh = '50ms', max-stale = '1s', route = 'own' }}]",
        peer.address
    );
    let router = Router::start(&cdn(1, &text), &[]);
    router.soon_gives("v.test/", "::1", OWN);
    assert_eq!(
        ["cycle", "deep", "foreign"].map(|name| router.get(&format!("{name}.test/"), "::1")),
        ["503"; 3]
    );
    assert_eq!(elsewhere.connections(), 0);
    for (down, want) in [(true, "302 http://back.net/"), (false, OWN)] {
        *is_down.lock().unwrap() = down;
        router.soon_gives("v.test/", "::1", want);
    }
}

fn with_capabilities(more: &[(&str, Value)]) -> String {
    let mut document: Value = serde_json::from_str(&to("isp.net")).unwrap();
    document["capabilities"].as_array_mut().unwrap().extend(
        more.iter()
            .map(|(kind, value)| json!({"capability-type": kind, "capability-value": value})),
    );
    document.to_string()
}

#[test]
fn advertised_modes_and_protocols_are_obeyed_and_a_faulty_capability_costs_only_itself() {
    let unasked = StandIn::silent();
    let modes = (
        "FCI.RedirectionMode",
        json!({"redirection-modes": ["HTTP-I"]}),
    );
    let document = with_capabilities(&[
        modes,
        ("FCI.CapacityLimits", json!({"limits": 1})),
        ("FCI.New", json!({})),
    ]);
    let router = Router::start(
        &upstream(&format!(
            "fci = 'fci.json'\nri = 'http://{}'",
            unasked.address
        )),
        &[("fci.json", &document)],
    );
    assert_eq!(
        (
            router.get("v.test/", "198.51.100.1"),
            router.dig("v.test A 198.51.100.0/24")
        ),
        (
            "302 http://isp.net/".into(),
            "NoError aa CNAME own.net. /8".into()
        )
    );
    assert_eq!(
        (
            unasked.connections(),
            router.process.output().matches("left out").count()
        ),
        (0, 2)
    );
    router.folder.write(
        "fci.json",
        with_capabilities(&[(
            "FCI.DeliveryProtocol",
            json!({"delivery-protocols": ["https/1.1"]}),
        )]),
    );
    router.soon_gives("v.test/", "198.51.100.1", OWN);
}

#[test]
fn viewers_are_shed_gradually_between_the_soft_and_the_hard_limit() {
    let limit = json!({"limit-type": "egress", "maximum-soft": 100, "maximum-hard": 200, "telemetry-source": {"id": "a", "metric": "m"}});
    let document = with_capabilities(&[("FCI.CapacityLimits", json!({"limits": [limit]}))]);
    let router = Router::start(
        &upstream("fci = 'fci.json'\ntelemetry = 'load.json'"),
        &[("fci.json", &document), ("load.json", "{}")],
    );
    let shed = || {
        (0..100)
            .filter(|network| router.get("v.test/", &format!("198.51.{network}.1")) == OWN)
            .count()
    };
    for (current, range) in [(200, 100..101), (100, 0..1), (175, 60..90), (125, 10..40)] {
        router
            .folder
            .write("load.json", json!({"a": {"m": current}}).to_string());
        assert!(
            holds_soon(|| range.contains(&shed())),
            "{current}: {}",
            shed()
        );
    }
    assert!(router.dig("v.test A 198.51.100.0/24").ends_with("/24"));
}
