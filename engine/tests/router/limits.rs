//! The limits on rates and connections, and on what one connection can make the router hold.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use cdni_io::tls::rustls::{ClientConnection, StreamOwned};

use crate::front_door::secure;
use crate::support::dns::{Answer, Query, udp_socket};
use crate::support::http::{Client, RI_TYPE, connect, get, post, proxy_header, ri_http};
use crate::support::pki::Authority;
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

struct Http2(StreamOwned<ClientConnection, TcpStream>);

impl Http2 {
    fn new(router: &Router) -> Self {
        let mut config = (*cdni_io::tls::client_config(
            cdni_io::tls::read_authorities(&router.folder.path("ca.pem")).unwrap(),
            None,
        )
        .unwrap())
        .clone();
        config.alpn_protocols = vec![b"h2".into()];
        let session =
            ClientConnection::new(Arc::new(config), "v.test".try_into().unwrap()).unwrap();
        let mut this = Self(StreamOwned::new(session, connect(router.at("https"))));
        this.0
            .write_all(
                &[
                    &b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..],
                    &frame(4, 0, 0, b""),
                ]
                .concat(),
            )
            .unwrap();
        this
    }

    /// The first HEADERS, RST_STREAM or GOAWAY that comes back.
    fn verdict(&mut self, frames: &[u8]) -> String {
        self.0.write_all(frames).unwrap();
        loop {
            let mut head = [0; 9];
            self.0.read_exact(&mut head).unwrap();
            let mut payload = vec![0; u16::from_be_bytes([head[1], head[2]]).into()];
            self.0.read_exact(&mut payload).unwrap();
            match head[3] {
                1 => return String::from_utf8_lossy(&payload[10..13]).into(),
                3 => return format!("reset {}", payload[3]),
                7 => return format!("closed {}", payload[7]),
                _ => {}
            }
        }
    }
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [
        &(payload.len() as u32).to_be_bytes()[1..],
        &[kind, flags],
        &stream.to_be_bytes(),
        payload,
    ]
    .concat()
}

fn start_secure(limits: &str) -> Router {
    let (authority, text) = (
        Authority::new(),
        "service = { hosts = 'v.test', route = 'p' }\npool = { name = 'p', surrogates = { host = 'e' } }",
    );
    Router::start(
        &secure(1, &format!("{limits}\n{text}")),
        &[
            ("own.pem", &authority.issue(&["v.test"])),
            ("ca.pem", &authority.pem()),
        ],
    )
}

const GET: &[u8] = b"\x82\x87\x84\x01\x06v.test";

#[test]
fn http2_bounds_streams_resets_and_headers_and_lets_no_line_break_through() {
    let (router, request) = (start_secure(""), |more: &[u8]| {
        frame(1, 5, 1, &[GET, more].concat())
    });
    let streams = |count: u32, each: fn(u32) -> Vec<u8>| {
        (0..count)
            .flat_map(|at| each(2 * at + 1))
            .collect::<Vec<_>>()
    };
    for (case, frames, want) in [
        ("plain", request(b""), "302"),
        ("a line break", request(b"\0\x01a\x07b\r\nc: d"), "reset 1"),
        (
            "a space in the path",
            frame(1, 5, 1, b"\x82\x87\x04\x04/a b"),
            "reset 1",
        ),
        ("a capital", request(b"\0\x01A\x01b"), "reset 1"),
        ("another host", request(b"\0\x04host\x01b"), "reset 1"),
        (
            "a length without a body",
            request(b"\x0f\x0d\x011"),
            "reset 1",
        ),
        ("chunking", request(b"\x0f\x2a\x07chunked"), "reset 1"),
        (
            "a field repeated from the table",
            request(&[&b"\x40\x01a\x7e"[..], &[b'b'; 126], &[0xbe; 9000]].concat()),
            "431",
        ),
        ("an index that is not there", request(b"\xfe"), "closed 9"),
        (
            "too many streams",
            streams(129, |id| frame(1, 4, id, GET)),
            "reset 7",
        ),
        (
            "rapid resets",
            streams(400, |id| {
                [frame(1, 4, id, GET), frame(3, 0, id, &[0; 4])].concat()
            }),
            "closed 11",
        ),
        (
            "endless continuation",
            [frame(1, 0, 1, GET), frame(9, 0, 1, b"").repeat(3000)].concat(),
            "closed 11",
        ),
        ("pings", frame(6, 0, 0, &[0; 8]).repeat(2100), "closed 11"),
        ("a long frame", frame(0, 0, 1, &[0; 16_385]), "closed 6"),
    ] {
        assert_eq!(Http2::new(&router).verdict(&frames), want, "{case}");
    }
}

#[test]
fn http2_says_goodbye_when_idle_and_gives_up_on_a_peer_that_takes_no_response() {
    assert_eq!(
        Http2::new(&start_secure("limits.idle-timeout = '300ms'")).verdict(b""),
        "closed 0"
    );
    let router = start_secure("limits.transfer-timeout = '1s'");
    let mut client = Http2::new(&router);
    assert_eq!(
        client.verdict(
            &[
                frame(4, 0, 0, b"\0\x04\0\0\0\0"),
                frame(1, 5, 1, b"\x82\x87\x84\x01\x01x")
            ]
            .concat()
        ),
        "404"
    );
    let mut ids = (3..).step_by(2);
    assert!(crate::support::holds_soon(|| client.verdict(&frame(
        1,
        5,
        ids.next().unwrap(),
        GET
    )) == "closed 11"));
}

#[test]
fn whatever_a_few_connections_send_the_process_stays_small() {
    let router = start_secure("");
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
        let mut client = Http2::new(&router);
        client.0.sock.set_write_timeout(patience).unwrap();
        pour(&mut client.0, &|round| {
            [
                frame(1, 4, 2 * round + 1, GET),
                frame(0, 0, 2 * round + 1, &[0; 16_000]),
            ]
            .concat()
        });
    });
    let peak = router.process.peak_kib();
    assert!(
        peak < 100_000 && router.get("v.test/", "::1") == "302 http://e/",
        "{peak} KiB"
    );
}
