//! A request that is answered from the tables or the scope cache allocates nothing, from socket to socket.
//!
//! The counter sees every thread, so this binary has one test, and its client allocates nothing either.

use std::alloc::System;
use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};

use cdni_router::internals::Router;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const CONFIG: &str = r#"
provider-id = "AS64500:0"
shards = 1
listen = { dns = "127.0.0.1:0", http = "127.0.0.1:0", peers = "127.0.0.1:0", trusted-proxies = "127.0.0.1" }
zone = [{ name = "test", ns = "ns.test" }]
service = [{ hosts = "*.cdn.test", route = ["isp", "own"], multi-location = true, surrogate-host = "{name}.{host}" }, { hosts = "r.cdn.test", route = [{ fastest = ["isp", "asked", "own"], latencies = "rtt.csv", tolerance = "5ms" }] }]
ucdn = [{ provider-id = "AS1:0", hosts = "*.cdn.test", route = ["isp", "own"], ttl = 600 }]
dcdn = [{ name = "isp", fci = "isp.json", loop-marks = true }, { name = "asked", ri = "http://DCDN", timeout = "10s" }]
limits = { route-timeout = "10s" }
pool = [{ name = "own", surrogates = [{ host = "a", addresses = "192.0.2.1" }, { host = "b", addresses = "2001:db8::2" }] }]
"#;

const FCI: &str = r#"{"capabilities": [{
    "capability-type": "FCI.RedirectTarget",
    "capability-value": {"dns-target": {"host": "isp.example"}, "http-target": {"host": "isp.example"}},
    "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["198.51.100.0/24"]}]
}]}"#;

#[test]
fn no_door_allocates() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("isp.json"), FCI).unwrap();
    let latencies = "0.0.0.0/0,isp,20\n0.0.0.0/0,asked,16\n0.0.0.0/0,own,12\n";
    std::fs::write(folder.path().join("rtt.csv"), latencies).unwrap();
    let start = |config: String| {
        std::fs::write(folder.path().join("router.toml"), config).unwrap();
        Router::start(&folder.path().join("router.toml")).unwrap()
    };
    let dcdn = start(
        CONFIG
            .replace("DCDN", "127.0.0.1:1")
            .replace("AS64500", "AS2")
            .replace("AS1:", "AS64500:"),
    );
    let router = start(
        CONFIG.replace(
            "DCDN",
            &dcdn
                .listeners()
                .find(|&(door, _)| door == "peers")
                .unwrap()
                .1
                .to_string(),
        ),
    );
    let at = |name| {
        router
            .listeners()
            .find(|&(door, _)| door == name)
            .unwrap()
            .1
    };
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    udp.connect(at("dns")).unwrap();
    let streams = ["dns", "http", "peers"].map(|door| TcpStream::connect(at(door)).unwrap());

    // Each is a request, its connection if it is not for UDP, and bytes that the right reply has.
    let mut exchanges: Vec<(Vec<u8>, Option<&TcpStream>, &[u8])> = Vec::new();
    for third in [100, 101] {
        let query = b"\0\0\0\0\0\x01\0\0\0\0\0\x01\x01v\x03cdn\x04test\0\0\x01\0\x01\0\0\x29\x04\0\0\0\0\0\0\x0b\0\x08\0\x07\0\x01\x18\0\xc6\x33";
        let query = [&query[..], &[third]].concat();
        let answered = b"\x84\0\0\x01\0\x01";
        exchanges.push((
            [&[0, query.len() as u8], &query[..]].concat(),
            Some(&streams[0]),
            answered,
        ));
        exchanges.push((query, None, answered));
        let of_surrogate = b"\0\0\0\0\0\x01\0\0\0\0\0\0\x01a\x01v\x03cdn\x04test\0\0\x01\0\x01";
        exchanges.push((of_surrogate.into(), None, &[192, 0, 2, 1]));
        let get = format!(
            "GET /a?b HTTP/1.1\r\nHost: v.cdn.test\r\nX-Forwarded-For: 198.51.{third}.1\r\n\r\n"
        );
        exchanges.push((
            get.replace("v.cdn", "r.cdn").into(),
            Some(&streams[1]),
            b"302 Found",
        ));
        exchanges.push((
            get.replace("?b", "?uCDN-Provider-ID=9%3A0&b").into(),
            Some(&streams[1]),
            b"M-Location",
        ));
        exchanges.push((get.into(), Some(&streams[1]), b"302 Found"));
        for request in [
            format!(
                r#""http":{{"c-ip":"198.51.{third}.1","cs-uri":"http:\/\/v.cdn.test/a","cs-method":"GET","cs-version":"HTTP/1.1"}}"#
            ),
            format!(
                r#""dns":{{"resolver-ip":"::1","c-subnet":"198.51.{third}.0/24","qtype":"A","qclass":"IN","qname":"v.cdn.test"}}"#
            ),
        ] {
            let body = format!(r#"{{{request},"cdn-path":["AS1:0"]}}"#);
            let head = format!(
                "POST /ri HTTP/1.1\r\nHost: a\r\nContent-Type: {}",
                cdni_policy::ri::REQUEST_TYPE
            );
            exchanges.push((
                format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).into(),
                Some(&streams[2]),
                b"200 OK",
            ));
        }
    }
    let run = |rounds: usize| {
        let mut reply = [0; 2048];
        for (request, stream, want) in exchanges.iter().cycle().take(rounds * exchanges.len()) {
            let length = match *stream {
                Some(mut stream) => stream
                    .write_all(request)
                    .and_then(|()| stream.read(&mut reply)),
                None => udp.send(request).and_then(|_| udp.recv(&mut reply)),
            };
            assert!(
                reply[..length.unwrap()]
                    .windows(want.len())
                    .any(|window| window == *want)
            );
        }
    };

    let warming = Region::new(ALLOCATOR);
    run(50);
    assert!(
        warming.change().allocations > 0,
        "the counter sees the shard's buffers being made"
    );
    // A shard that pauses parks, and the executor allocates for that. So take the best of several
    // stretches: what a request allocates would be in every one.
    let counts = (0..20).map(|_| {
        let region = Region::new(ALLOCATOR);
        run(5);
        region.change().allocations + region.change().reallocations
    });
    assert_eq!(counts.min(), Some(0));
}
