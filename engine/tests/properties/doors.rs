//! The doors on damaged input, and against each other.

use crate::checks;
use cdni_router::internals::{Offline, Speech};
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsCode, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use ipnet::IpNet;
use serde_json::{Value, json};

fn seeds(target: &str) -> Vec<Vec<u8>> {
    let files = std::fs::read_dir(format!(
        "{}/fuzz/seeds/{target}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap();
    let mut seeds: Vec<_> = files
        .map(|file| std::fs::read(file.unwrap().path()).unwrap())
        .collect();
    seeds.sort();
    seeds
}

#[test]
fn every_parser_keeps_its_promises_on_damaged_input() {
    use checks::*;
    let targets = [
        ("dns", dns as fn(&[u8])),
        ("http", http),
        ("http2", http2),
        ("proxy", proxy),
        ("frame", frame),
        ("ri", ri),
        ("fci", fci),
        ("metadata", metadata),
        ("marks", marks),
        ("tokens", tokens),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for (target, check) in targets {
        for seed in seeds(target) {
            for round in 0..600 {
                let mut input = seed.clone();
                for _ in 0..round % 4 {
                    let at = random.usize(..input.len());
                    match random.u8(..3) {
                        0 => input[at] ^= 1 << random.u8(..8),
                        1 => input.insert(at, seed[random.usize(..seed.len())]),
                        _ => _ = input.remove(at),
                    }
                }
                assert!(
                    std::panic::catch_unwind(|| check(&input)).is_ok(),
                    "{target}: {}",
                    input.escape_ascii()
                );
            }
        }
    }
}

/// The checks of the fuzzer hold only for frames that are taken.
#[test]
fn a_frame_is_taken_whole_and_not_with_a_changed_bit_or_a_missing_byte() {
    use cdni_io::xdp::frame::Datagram;
    for seed in seeds("frame") {
        let query = Datagram::read(&seed).expect("the seed is valid");
        let end = query.payload.end;
        assert!((0..end).all(|length| Datagram::read(&seed[..length]).is_none()));
        // Only UDP's checksum covers an IPv6 header, and only its addresses.
        let covered = if query.peer.is_ipv4() { 14 } else { 22 };
        for bit in covered * 8..end * 8 {
            let mut damaged = seed.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Datagram::read(&damaged), None, "bit {bit}");
        }
    }
}

#[test]
fn a_stream_gives_the_same_replies_wherever_it_is_cut() {
    let framed = |query: Vec<u8>| [vec![0, query.len() as u8], query].concat();
    let posted = |body: Vec<u8>| [post(body.len()).into(), body].concat();
    let mut streams = vec![
        (
            Speech::Dns,
            seeds("dns")
                .into_iter()
                .flat_map(framed)
                .collect::<Vec<_>>(),
        ),
        (
            Speech::Ri,
            seeds("ri").into_iter().flat_map(posted).collect(),
        ),
        (
            Speech::Http2,
            [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &seeds("http2")[0][..]].concat(),
        ),
    ];
    streams.extend(seeds("http").into_iter().map(|input| (Speech::Http, input)));
    for (speech, input) in streams {
        let (whole, every_byte) = (
            checks::replies(speech, &input, &[]),
            Vec::from_iter(0..input.len()),
        );
        assert!(whole.len() > 200, "{speech:?}");
        for cuts in every_byte.chunks(1).chain([&every_byte[..]]) {
            assert_eq!(
                checks::replies(speech, &input, cuts),
                whole,
                "{speech:?} {cuts:?}"
            );
        }
    }
}

fn post(length: usize) -> String {
    format!(
        "POST / HTTP/1.1\r\nHost: a\r\nContent-Type: {}\r\nContent-Length: {length}\r\n\r\n",
        cdni_policy::ri::REQUEST_TYPE
    )
}

/// Every kind of step that needs no peer, on random footprints.
#[test]
fn the_three_doors_agree_and_every_client_in_a_scope_gets_its_answer() {
    let (mut random, folder) = (fastrand::Rng::with_seed(2), tempfile::tempdir().unwrap());
    let address = |random: &mut fastrand::Rng| {
        std::net::IpAddr::from([198, 51, random.u8(..16), random.u8(..)])
    };
    let mut redirects = 0;
    for _ in 0..40 {
        let mut prefixes = |count| {
            Value::from_iter((0..count).map(|_| {
                IpNet::new_assert(address(&mut random), random.u8(21..27))
                    .trunc()
                    .to_string()
            }))
        };
        let zone = |network, north: i32| json!({"network": network, "coordinates": {"latitude": north, "longitude": 0}});
        let zones = json!({"coverageZones": {"a": zone(prefixes(2), 0), "x": zone(prefixes(3), 19), "y": zone(prefixes(3), 31)}});
        let pool = |(name, north)| {
            format!(
                "{{ name = '{name}', footprint = {}, location = {{ latitude = {north}, longitude = 0 }}, surrogates = {{ host = '{name}.net' }} }}",
                prefixes(5)
            )
        };
        let pools = [("a", 10), ("b", 20), ("c", 30), ("d", 40)]
            .map(pool)
            .join(", ");
        let denied = prefixes(1);
        let mut rows = String::new();
        for step in ["a", "b", "c", "d"].repeat(5) {
            let prefix = IpNet::new_assert(address(&mut random), random.u8(21..27));
            rows += &format!("{prefix},{step},{}\n", random.u8(..16));
        }
        std::fs::write(folder.path().join("rtt.csv"), rows).unwrap();
        let mut route = [
            "{ fastest = ['a', 'b', 'c', 'd'], latencies = 'rtt.csv', tolerance = '5ms' }",
            "'d'",
            "{ weighted = { a = 1, c = 2 } }",
            "{ coverage = 'czf' }",
            "{ nearest = ['b', 'c', 'd'] }",
        ];
        random.shuffle(&mut route);
        let site = format!(
            "hosts = 'v.test', route = [{}], deny = {denied}",
            route.join(", ")
        );
        let config = format!("provider-id = 'AS1:0'\nlisten = {{ http = '127.0.0.1:0', trusted-proxies = '127.0.0.1' }}\ngeo.coverage-zones = 'czf'
            zone = {{ name = 'test', ns = 'ns.example' }}\npool = [{pools}]\nservice = {{ {site} }}\nucdn = {{ provider-id = 'AS2:0', {site} }}");
        std::fs::write(folder.path().join("czf"), zones.to_string()).unwrap();
        std::fs::write(folder.path().join("router.toml"), config).unwrap();
        let mut router = Offline::load(&folder.path().join("router.toml")).unwrap();
        for client in (0..60).map(|_| address(&mut random)).collect::<Vec<_>>() {
            let answer = by_dns(&mut router, client);
            assert_eq!(by_ri(&mut router, client), answer, "{client}");
            assert_eq!(
                by_http(&mut router, client),
                answer.clone().map(|(target, _)| target),
                "{client}"
            );
            let Some((target, scope)) = answer else {
                continue;
            };
            redirects += 1;
            for other in scope
                .subnets(scope.prefix_len().max(26))
                .unwrap()
                .step_by(3)
                .take(16)
            {
                assert_eq!(
                    by_http(&mut router, other.broadcast()).as_ref(),
                    Some(&target),
                    "{other} in {scope}"
                );
            }
        }
    }
    assert!(redirects > 1000);
}

fn by_dns(router: &mut Offline, client: std::net::IpAddr) -> Option<(String, IpNet)> {
    let (mut query, mut edns, mut out) = (Message::query(), Edns::new(), Vec::new());
    edns.options_mut()
        .insert(EdnsOption::Subnet(ClientSubnet::new(client, 32, 0)));
    query
        .add_query(Query::query(
            Name::from_ascii("v.test.").unwrap(),
            RecordType::A,
        ))
        .set_edns(edns);
    router.dns(&query.to_vec().unwrap(), &mut out);
    let reply = Message::from_vec(&out).unwrap();
    let Some(EdnsOption::Subnet(subnet)) = reply.edns.as_ref().unwrap().option(EdnsCode::Subnet)
    else {
        panic!()
    };
    let record = reply.answers.first()?.data.to_string();
    if record == "0.0.0.0" {
        // The client is denied.
        return None;
    }
    Some((
        record[..5].into(),
        IpNet::new_assert(client, subnet.scope_prefix()).trunc(),
    ))
}

fn by_http(router: &mut Offline, client: std::net::IpAddr) -> Option<String> {
    let mut out = Vec::new();
    router.http(
        format!("GET / HTTP/1.1\r\nHost: v.test\r\nX-Forwarded-For: {client}\r\n\r\n").as_bytes(),
        &mut out,
    );
    Some(
        str::from_utf8(&out)
            .unwrap()
            .split_once("Location: http://")?
            .1[..5]
            .into(),
    )
}

fn by_ri(router: &mut Offline, client: std::net::IpAddr) -> Option<(String, IpNet)> {
    let body = json!({"http": {"c-ip": client, "cs-uri": "http://v.test/", "cs-method": "GET", "cs-version": "HTTP/1.1"}, "cdn-path": ["AS2:0"]}).to_string();
    let mut out = Vec::new();
    router.ri((post(body.len()) + &body).as_bytes(), &mut out);
    let reply: Value = serde_json::from_str(
        str::from_utf8(&out)
            .unwrap()
            .split_once("\r\n\r\n")
            .unwrap()
            .1,
    )
    .unwrap();
    Some((
        reply["http"]["sc-(location)"].as_str()?[7..12].into(),
        reply["scope"]["iprange"][0]
            .as_str()
            .unwrap()
            .parse()
            .unwrap(),
    ))
}
