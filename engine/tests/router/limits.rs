//! The limits on rates and connections, and on what one connection can make the router hold.

use std::io::Write;

use crate::http2::{self, wire};
use crate::support::dns::{Answer, Query, udp_socket};
use crate::support::http::{Client, RI_TYPE, connect, get, post, proxy_header, ri_http};
use crate::support::{Folder, Router, TWO_EDGES, config};

#[test]
fn a_network_past_its_rate_is_dropped_truncated_or_told_so() {
    let text = config(&format!(
        "[limits]\nnetwork-rate = 5\nucdn-rate = 5\n{TWO_EDGES}[[ucdn]]\nprovider-id = 'AS64496:0'\nhosts = 'u.test'\nroute = 'a'"
    ));
    let router = Router::start(
        &text
            .replace("shards = 2", "shards = 1")
            .replace("[listen]", "[listen]\nproxy-protocol = ['dns', 'http']"),
        &[],
    );
    let (socket, query) = (udp_socket(router.at("dns")), || {
        Query::new("cdn.example.com", "A")
    });
    (0..100).for_each(|last| {
        _ = socket
            .send(&[proxy_header([198, 51, 100, last]), query().0].concat())
            .unwrap()
    });
    socket
        .send(&[proxy_header([203, 0, 113, 1]), query().0].concat())
        .unwrap();
    let replies: Vec<_> = std::iter::repeat_with(|| Answer::receive(&socket).summary())
        .take_while(|reply| !reply.ends_with(".10"))
        .collect();
    let truncated = replies
        .iter()
        .filter(|reply| *reply == "NoError tc")
        .count();
    assert!(
        (20..75).contains(&truncated) && (5..20).contains(&(replies.len() - truncated)),
        "{replies:?}"
    );

    let statuses = |door, header: Vec<u8>, request: String| {
        let mut client = Client::new(router.at(door));
        client.send([header, request.repeat(40).into()].concat());
        let all: Vec<_> = (0..40).map(|_| client.receive().status()).collect();
        (all[0], all.contains(&429))
    };
    assert_eq!(
        statuses(
            "http",
            proxy_header([198, 51, 100, 1]),
            get("cdn.example.com/", "::1")
        ),
        (302, true),
        "forged datagrams do not count"
    );
    assert_eq!(
        statuses("http", Vec::new(), get("cdn.example.com/", "198.51.100.1")),
        (302, false)
    );
    assert_eq!(
        statuses(
            "peers",
            Vec::new(),
            post(RI_TYPE, &ri_http("http://u.test/", "::1").to_string())
        ),
        (200, true)
    );
}

#[test]
#[ignore = "needs root and iproute2"]
fn an_address_past_its_connections_loses_its_own_oldest() {
    crate::faults::enter_namespace();
    let folder = Folder::new(
        &config(&format!(
            "[limits]\nconnections-per-address = 4\n{TWO_EDGES}"
        ))
        .replace("shards = 2", "shards = 1")
        .replace("http = [\"127.0.0.1", "http = [\"0.0.0.0"),
        &[],
    );
    crate::support::shell(
        &folder,
        "ip address add 10.0.0.1/32 dev lo && ip address add 10.0.0.2/32 dev lo",
    );
    let router = Router::start_in(folder);
    let open = |last| {
        let mut client = Client::new(([10, 0, 0, last], router.at("http").port()).into());
        assert_eq!(
            client
                .send(get("cdn.example.com/", "::1"))
                .receive()
                .status(),
            302
        );
        client
    };
    let mut clients = [2, 1, 1, 1, 1, 1].map(open);
    assert!(
        clients[1].is_closed()
            && router.metric("cdni_dropped_total{reason=\"connection-limit") == 1.0
    );
    assert!([0, 2].iter().all(|&at| {
        clients[at]
            .send(get("cdn.example.com/", "::1"))
            .receive()
            .status()
            == 302
    }));
}

#[test]
fn whatever_a_few_connections_send_the_process_stays_small() {
    let router = http2::server::start("");
    let requests = get(&format!("v.test/{}", "x".repeat(8000)), "::1");
    let floods = [
        ("http", String::new(), requests),
        ("http", "GET /".into(), "x".repeat(8000)),
        (
            "peers",
            "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n".into(),
            "1\r\nx\r\n".repeat(1000),
        ),
        ("peers", String::new(), post(RI_TYPE, &"[".repeat(60_000))),
        (
            "https",
            "\x16\x03\x01\x3f\x7f\x01\x7f".into(),
            "x".repeat(8000),
        ),
    ];
    let pour = |to: &mut dyn Write, next: &dyn Fn(u32) -> Vec<u8>| {
        _ = (0..16_000).try_for_each(|round| to.write_all(&next(round)))
    };
    let patience = Some(std::time::Duration::from_millis(500));
    std::thread::scope(|scope| {
        for (door, first, again) in &floods {
            let mut stream = connect(router.at(door));
            stream.set_write_timeout(patience).unwrap();
            scope.spawn(move || {
                pour(&mut stream, &|round| {
                    if round == 0 { first } else { again }.clone().into()
                })
            });
        }
        let mut client = http2::client::Client::new(&router);
        client.socket.sock.set_write_timeout(patience).unwrap();
        pour(&mut client.socket, &|round| {
            let stream = 2 * round + 1;
            [wire::post(stream), wire::data(stream, &[0; 16_000])].concat()
        });
    });
    let peak = router.process.peak_kib();
    assert!(
        peak < 100_000 && router.get("v.test/", "::1") == "302 http://e/",
        "{peak} KiB"
    );
}
