//! The memory of the whole process, with thousands of unfinished requests or millions of prefixes.

use std::io::Write;
use std::net::{Ipv4Addr, TcpStream};

use crate::http2::{self, wire};
use crate::support::dns::Query;
use crate::support::http::{Client, RI_TYPE, connect, get, post};
use crate::support::{Router, cdn, holds_soon};

#[test]
fn thousands_of_stuck_connections_stay_within_the_budget_and_viewers_are_served() {
    const ROUNDS: usize = 400;
    cdni_io::process::raise_limits();
    let router = start(8);
    let request = get("v.test/", "::1");
    let mut kept = Client::new(router.at("http"));
    assert_eq!(kept.send(&request).receive().status(), 302);
    let mut kept_http2 = http2::client::Client::new(&router);
    assert_eq!(kept_http2.exchange(&wire::get(1)), "1: 302 end");
    let before = router.process.peak_kib();

    let mut stuck = Vec::new();
    for round in 0..ROUNDS {
        let (start, rest) = request.split_at(20);
        let mut slow = Client::new(router.at("http"));
        slow.send(start);
        stuck.extend(STUCK.map(|open| open(&router)));
        assert_eq!(slow.send(rest).receive().status(), 302, "round {round}");
        assert_eq!(router.get("v.test/", "::1"), "302 http://e/");
    }

    // Without a budget, these connections take over 150 MiB.
    let grown = router.process.peak_kib() - before;
    assert!(grown < 20 << 10, "{grown} KiB");
    let held = router.metric(HELD) as usize;
    assert!((7 << 20..=8 << 20).contains(&held), "{held} bytes");
    assert!(router.metric(CLOSED) > 0.9 * stuck.len() as f64);
    assert_eq!(kept.send(&request).receive().status(), 302);
    assert_eq!(kept_http2.exchange(&wire::get(3)), "3: 302 end");
    let answer = Query::new("test", "SOA").tcp(router.at("dns"));
    assert!(answer.summary().starts_with("NoError"));
    drop(stuck);
    assert!(holds_soon(|| router.metric(HELD) == 0.0));
}

#[test]
fn each_kind_of_unfinished_request_counts_for_at_least_its_bytes() {
    let router = start(8);
    let sent = [15_000, 60_000, 60_000, 48_000, 16_000, 30_000, 192_000];
    for (open, sent) in STUCK.into_iter().zip(sent) {
        let stream = open(&router);
        let is_counted = holds_soon(|| router.metric(HELD) >= f64::from(sent));
        assert!(is_counted, "{} of {sent} bytes", router.metric(HELD));
        drop(stream);
        assert!(holds_soon(|| router.metric(HELD) == 0.0));
    }
    assert_eq!(router.metric(CLOSED), 0.0);
}

#[test]
fn a_reload_changes_the_budget() {
    let router = start(8);
    let _stuck = [(); 40].map(|()| in_body(&router));
    assert!(holds_soon(|| router.metric(HELD) >= 40.0 * 60_000.0));
    assert_eq!(router.metric(CLOSED), 0.0);

    let text = std::fs::read_to_string(router.folder.path("router.toml")).unwrap();
    let lowered = text.replace("buffer-mib = 8", "buffer-mib = 1");
    router.folder.write("router.toml", lowered);
    assert_eq!(router.admin("POST /reload").status(), 200);
    assert!(holds_soon(|| router.metric(HELD) <= f64::from(1 << 20)));
    assert!(router.metric(CLOSED) >= 23.0);
}

#[test]
fn a_large_advertisement_takes_little_more_than_its_text_and_its_prefixes() {
    const COUNT: u32 = 600_000;
    let peak_kib = |count: u32| {
        // Each prefix has a hole behind it, so the table has enough runs to be packed.
        let prefix = |at: u32| format!("\"{}/30\"", Ipv4Addr::from_bits((11 << 24) + 8 * at));
        let prefixes: Vec<_> = (0..count).map(prefix).collect();
        let text = format!(
            r#"{{"capabilities": [{{"capability-type": "FCI.RedirectTarget",
            "capability-value": {{"http-target": {{"host": "isp"}}}},
            "footprints": [{{"footprint-type": "ipv4cidr", "footprint-value": [{}]}}]}},
            {{"capability-type": "FCI.RedirectTarget", "capability-value": {{}},
            "footprints": [{{"footprint-type": "ipv4cidr", "footprint-value": ["11.0.0.0/29"]}}]}}]}}"#,
            prefixes.join(",")
        );
        let routes = "service = { hosts = 'v.test', route = ['isp', 'p'] }
            dcdn = { name = 'isp', fci = 'fci.json' }
            pool = { name = 'p', surrogates = { host = 'e' } }";
        let router = Router::start(&cdn(1, routes), &[("fci.json", &text)]);
        assert_eq!(router.get("v.test/", "11.0.0.11"), "302 http://isp/");
        assert_eq!(router.get("v.test/", "11.0.0.12"), "302 http://e/");
        assert_eq!(router.get("v.test/", "11.0.0.1"), "302 http://e/");
        router.process.peak_kib()
    };
    let bytes_each = (peak_kib(COUNT) - peak_kib(2)) * 1024 / u64::from(COUNT);
    assert!(bytes_each < 64, "{bytes_each} bytes for each prefix");
}

fn start(budget_mib: u32) -> Router {
    http2::server::start(&format!(
        "limits = {{ buffer-mib = {budget_mib}, transfer-timeout = '10m', idle-timeout = '10m' }}"
    ))
}

/// The ways to leave a large request unfinished.
const STUCK: [fn(&Router) -> TcpStream; 7] = [
    in_head,
    in_body,
    in_dns_query,
    in_client_hello,
    in_tls_record,
    in_header_block,
    in_http2_bodies,
];

fn in_head(router: &Router) -> TcpStream {
    let head = format!("GET / HTTP/1.1\r\nCookie: {}", "x".repeat(15_000));
    send(router, "http", head.as_bytes())
}

fn in_body(router: &Router) -> TcpStream {
    let request = post(RI_TYPE, &" ".repeat(61_000));
    send(router, "peers", &request.as_bytes()[..60_000])
}

fn in_dns_query(router: &Router) -> TcpStream {
    send(router, "dns", &[0xff; 60_000])
}

fn in_client_hello(router: &Router) -> TcpStream {
    let mut record = vec![0; 5 + 16_000];
    // A handshake record of 16,000 bytes, and the start of a hello of 65,000.
    record[..9].copy_from_slice(b"\x16\x03\x01\x3e\x80\x01\x00\xfd\xe8");
    send(router, "https", &record.repeat(3))
}

fn in_tls_record(router: &Router) -> TcpStream {
    let mut stream = http2::client::Client::new(router).socket.sock;
    // A data record of 16,384 bytes.
    stream.write_all(b"\x17\x03\x03\x40\x00").unwrap();
    stream.write_all(&[0; 16_000]).unwrap();
    stream
}

fn in_header_block(router: &Router) -> TcpStream {
    let mut client = http2::client::Client::new(router);
    client.send(&wire::frame(wire::HEADERS, 0, 1, &[0; 15_000]));
    client.send(&wire::frame(wire::CONTINUATION, 0, 1, &[0; 15_000]));
    client.socket.sock
}

fn in_http2_bodies(router: &Router) -> TcpStream {
    let mut client = http2::client::Client::new(router);
    let upload = |stream| {
        [
            wire::post(stream),
            wire::data(stream, &[0; 16_000]).repeat(3),
        ]
        .concat()
    };
    assert_eq!(client.exchange(&[1, 3, 5, 7].map(upload).concat()), "");
    client.socket.sock
}

fn send(router: &Router, door: &str, bytes: &[u8]) -> TcpStream {
    let mut stream = connect(router.at(door));
    stream.write_all(bytes).unwrap();
    stream
}

const HELD: &str = "cdni_buffer_bytes";
const CLOSED: &str = "cdni_dropped_total{reason=\"buffer-limit";
