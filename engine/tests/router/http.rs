//! The viewers' HTTP door.

use std::io::Write;

use serde_json::json;

use crate::support::http::{Client, Message, get};
use crate::support::{Router, TWO_EDGES, advertisement, config};

fn start() -> Router {
    Router::start(&config(TWO_EDGES), &[])
}

#[test]
fn a_redirect_is_dated_and_private() {
    let response = start().exchange("http", get("cdn.example.com/x", "198.51.100.7"));
    assert_eq!(response.summary(), "302 http://b.example.com/x");
    assert_eq!(response.field("cache-control"), Some("private"));
    let date = httpdate::parse_http_date(response.field("date").unwrap()).unwrap();
    assert!(date.elapsed().unwrap().as_secs() < 60);
}

#[test]
fn the_path_and_query_keep_their_bytes() {
    let router = start();
    for target in [
        "/v.ism;p=1/manifest(format=m3u8-aapl).m3u8",
        "/100%25%20x/",
        "/a%2Fb//c%3F?s=a%2Bb+c&k=2&k=1&e",
        "/foo?format=json",
        "/foo?format=xml",
        "//evil.example/../x?",
        "/caf\u{e9}",
    ] {
        assert_eq!(
            router.get(&format!("cdn.example.com{target}"), "203.0.113.1"),
            format!("302 http://a.example.com{target}")
        );
    }
}

#[test]
fn each_form_of_request_gets_its_status() {
    let router = start();
    let found = "302 http://a.example.com/x";
    for (request, want) in [
        ("GET /x HTTP/1.1\r\nHost: cdn.example.com:80", found),
        ("GET /x HTTP/1.1\r\nhOsT: CDN.Example.COM", found),
        ("GET /x HTTP/1.1\r\nHost: cdn.example.com.", found),
        ("\r\nHEAD /x HTTP/1.0\r\nHost: cdn.example.com", found),
        (
            "GET http://cdn.example.com/x HTTP/1.1\r\nHost: ignored.example",
            found,
        ),
        (
            "GET http://cdn.example.com?q HTTP/1.0",
            "302 http://a.example.com/?q",
        ),
        (
            "DELETE /x HTTP/1.1\r\nHost: cdn.example.com",
            "307 http://a.example.com/x",
        ),
        ("OPTIONS * HTTP/1.1\r\nHost: cdn.example.com", "200"),
        ("GET /x HTTP/1.1\r\nHost: other.example.com", "404"),
        ("GET /x HTTP/1.1\r\nHost: [::1]:80", "404"),
        ("GET /x HTTP/1.0", "404"),
        ("GET /x HTTP/1.1\r\nHost: cdn.example.com/evil", "400"),
        ("GET @evil.example HTTP/1.1\r\nHost: cdn.example.com", "400"),
        (
            "CONNECT cdn.example.com:80 HTTP/1.1\r\nHost: cdn.example.com",
            "501",
        ),
    ] {
        assert_eq!(
            router
                .exchange("http", format!("{request}\r\n\r\n"))
                .summary(),
            want,
            "{request}"
        );
    }
}

#[test]
fn what_cannot_be_framed_is_refused_and_closed() {
    let router = start();
    let with =
        |fields: &str| format!("POST / HTTP/1.1\r\nHost: cdn.example.com\r\n{fields}\r\n\r\n");
    for (request, status) in [
        ("GET / HTTP/1.1\r\n\r\n".into(), 400),
        ("\x16\x03\x01\x02".into(), 400),
        (with("Host: cdn.example.com"), 400),
        (with("Content-Length: 1\r\nContent-Length: 1"), 400),
        (with("Content-Length: +1"), 400),
        (with("Content-Length: 1\r\nTransfer-Encoding: chunked"), 400),
        (with("Transfer-Encoding: chunked, gzip"), 400),
        (with("Transfer-Encoding: chunked") + "zz\r\n", 400),
        (
            with("Transfer-Encoding: chunked") + "1\nx\r\n0\r\n\r\n",
            400,
        ),
        (with("A: b\r\n folded"), 400),
        (with("Spaced : b"), 400),
        (with("Transfer-Encoding: gzip, chunked"), 501),
        ("GET / HTTP/2.0\r\n\r\n".into(), 505),
        (
            get(&format!("cdn.example.com/{}", "x".repeat(8192)), "::1"),
            414,
        ),
        (format!("GET /{}", "x".repeat(100_000)), 414),
        (with(&format!("Cookie: {}", "x".repeat(16_384))), 431),
        (with(&["A: b"; 200].join("\r\n")), 431),
    ] {
        for door in ["http", "peers"] {
            let mut client = Client::new(router.at(door));
            assert_eq!(
                client.send(&request).receive().status(),
                status,
                "{request:.90}"
            );
            assert!(client.is_closed(), "{request:.90}");
        }
    }
}

#[test]
fn a_connection_persists_as_its_version_and_options_say() {
    let router = start();
    for (version, option, reply, persists) in [
        ("1.1", "x", None, true),
        ("1.1", "TE, Close", Some("close"), false),
        ("1.0", "x", Some("close"), false),
        ("1.0", "Keep-Alive", Some("keep-alive"), true),
    ] {
        let request = format!(
            "GET / HTTP/{version}\r\nHost: cdn.example.com\r\nConnection: {option}\r\n\r\n"
        );
        let mut client = Client::new(router.at("http"));
        assert_eq!(
            client.send(&request).receive().field("connection"),
            reply,
            "{request}"
        );
        assert!(
            if persists {
                client.send(&request).receive().status() == 302
            } else {
                client.is_closed()
            },
            "{request}"
        );
    }
}

#[test]
fn pipelined_requests_with_bodies_are_answered_in_order_however_they_are_split() {
    let router = start();
    let head = |line: &str, field: &str| {
        format!("{line} HTTP/1.1\r\nHost: cdn.example.com\r\n{field}\r\n\r\n")
    };
    let stream = [
        head("POST /1", "Content-Length: 5") + "GET /",
        head("PUT /2", "Transfer-Encoding: chunked") + "3;x=y\r\nabc\r\n0\r\nTrailer: z\r\n\r\n",
        head("GET /3", "A: b"),
    ]
    .concat();
    for size in [1, 2, 7, 50, stream.len()] {
        let mut client = Client::new(router.at("http"));
        stream
            .as_bytes()
            .chunks(size)
            .for_each(|piece| _ = client.send(piece));
        for want in [
            "307 http://a.example.com/1",
            "307 http://a.example.com/2",
            "302 http://a.example.com/3",
        ] {
            assert_eq!(client.receive().summary(), want, "pieces of {size}");
        }
    }
}

#[test]
fn a_client_that_sends_far_ahead_of_its_reading_loses_nothing() {
    const COUNT: usize = 20_000;
    let router = start();
    let mut client = Client::new(router.at("http"));
    let mut writer = client.0.get_ref().try_clone().unwrap();
    let path = |number: usize| format!("/{number:0>900}");
    let requests: String = (0..COUNT)
        .map(|number| get(&format!("cdn.example.com{}", path(number)), "::1"))
        .collect();
    // Nothing is read until the router has stopped taking requests.
    writer
        .set_write_timeout(Some(std::time::Duration::from_millis(300)))
        .unwrap();
    let mut sent = 0;
    while let Ok(length @ 1..) = writer.write(&requests.as_bytes()[sent..]) {
        sent += length;
    }
    writer.set_write_timeout(None).unwrap();
    let rest = std::thread::spawn(move || writer.write_all(&requests.as_bytes()[sent..]).unwrap());
    for number in 0..COUNT {
        assert!(
            client.receive().summary().ends_with(&path(number)),
            "{number}"
        );
    }
    rest.join().unwrap();
}

#[test]
fn a_large_upload_is_redirected_without_being_read() {
    let router = start();
    let mut client = Client::new(router.at("http"));
    client
        .send("PUT /big HTTP/1.1\r\nHost: cdn.example.com\r\nContent-Length: 900000000\r\n\r\n")
        .send(vec![0; 300_000]);
    assert_eq!(client.receive().summary(), "307 http://a.example.com/big");
    assert!(client.is_closed());
}

#[test]
fn an_error_for_head_has_no_body() {
    let router = start();
    let mut client = Client::new(router.at("http"));
    client
        .send("HEAD / HTTP/1.1\r\nHost: nope\r\n\r\n")
        .send(get("cdn.example.com/", "::1"));
    assert_eq!(Message::read(&mut client.0, false).unwrap().status(), 404);
    assert_eq!(client.receive().status(), 302);
}

#[test]
fn the_client_is_the_rightmost_address_that_is_not_a_trusted_proxy() {
    let (trusting, wary) = (
        start(),
        Router::start(
            &config(TWO_EDGES).replace("127.0.0.0/8", "192.0.2.0/24"),
            &[],
        ),
    );
    for (fields, want) in [
        (
            "X-Forwarded-For: 203.0.113.1, 198.51.100.7, 127.0.0.9",
            "http://b",
        ),
        ("X-Forwarded-For: 198.51.100.7, 203.0.113.1", "http://a"),
        (
            "X-Forwarded-For: 203.0.113.1\r\nX-Forwarded-For: 198.51.100.7:4711",
            "http://b",
        ),
        ("X-Forwarded-For: ::ffff:198.51.100.7", "http://b"),
        ("X-Forwarded-For: 198.51.100.7, unknown", "http://a"),
        (
            "X-Forwarded-For: 198.51.100.7\r\nX-Forwarded-Proto: https",
            "https://b",
        ),
        (
            "X-Forwarded-For: 203.0.113.1\r\nForwarded: for=198.51.100.7",
            "http://a",
        ),
        (
            "Forwarded: for=203.0.113.1, proto=https;For=\"198.51.100.7:80\", for=127.0.0.2",
            "https://b",
        ),
        ("Forwarded: for=\"[::ffff:198.51.100.7]\"", "http://b"),
        ("Forwarded: for=198.51.100.7, for=_hidden", "http://a"),
    ] {
        let request = format!("GET / HTTP/1.1\r\nHost: cdn.example.com\r\n{fields}\r\n\r\n");
        assert_eq!(
            trusting.exchange("http", &request).summary(),
            format!("302 {want}.example.com/"),
            "{fields}"
        );
        assert_eq!(
            wary.exchange("http", &request).summary(),
            "302 http://a.example.com/",
            "{fields}"
        );
    }
}

#[test]
fn a_proxy_is_trusted_by_its_address_or_its_network_in_either_form() {
    for (trusted, want) in [
        ("127.0.0.1", "b"),
        ("127.0.0.2", "a"),
        ("127.9.9.9/8", "b"),
        ("0.0.0.0/0", "b"),
        ("::ffff:127.0.0.1", "b"),
        ("::ffff:127.0.0.0/104", "b"),
        ("::/0", "a"),
    ] {
        let router = Router::start(&config(TWO_EDGES).replace("127.0.0.0/8", trusted), &[]);
        let request =
            "GET / HTTP/1.1\r\nHost: cdn.example.com\r\nX-Forwarded-For: 198.51.100.7\r\n\r\n";
        assert_eq!(
            router.exchange("http", request).summary(),
            format!("302 http://{want}.example.com/"),
            "{trusted}"
        );
    }
}

#[test]
fn the_example_of_rfc_8804_is_redirected_as_printed() {
    let value = json!({
        "redirecting-hosts": ["a.service123.ucdn.example.com", "b.service123.ucdn.example.com"],
        "dns-target": {"host": "service123.ucdn.dcdn.example.com"},
        "http-target": {"host": "us-east1.dcdn.example.com", "scheme": "https", "path-prefix": "/cache/1/", "include-redirecting-host": true},
    });
    let rest = r#"
        [[service]]
        hosts = ["*.service123.ucdn.example.com"]
        route = ["east", "own"]
        ttl = 120
        [[dcdn]]
        name = "east"
        fci = "east.json"
        [[pool]]
        name = "own"
        scheme = "https"
        path-prefix = "/own/"
        surrogates = [{ host = "edge.example.net:8443" }]
    "#;
    let router = Router::start(
        &config(&format!("{TWO_EDGES}{rest}")),
        &[("east.json", &advertisement(&[(value, &["0.0.0.0/0"])]))],
    );
    assert_eq!(
        router.get("a.service123.ucdn.example.com/vod/1/movie.mp4", "192.0.2.1"),
        "302 https://us-east1.dcdn.example.com/cache/1/a.service123.ucdn.example.com/vod/1/movie.mp4"
    );
    assert_eq!(
        router.get("c.service123.ucdn.example.com/x", "192.0.2.1"),
        "302 https://edge.example.net:8443/own/x"
    );
    router.expect_answers(&[
        (
            "a.service123.ucdn.example.com A",
            "NoError aa CNAME service123.ucdn.dcdn.example.com.",
        ),
        (
            "c.service123.ucdn.example.com AAAA",
            "NoError aa CNAME edge.example.net.",
        ),
    ]);
}
