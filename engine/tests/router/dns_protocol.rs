//! How the DNS door speaks: EDNS, truncation, TCP, and malformed queries.

use std::io::{Read, Write};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::dns::{Answer, Query, udp_socket};
use crate::support::http::connect;
use crate::support::{Router, TWO_EDGES, config};

#[test]
fn the_18_tests_of_rfc_8906_pass() {
    const QR: u16 = 0x8000;
    const AA: u16 = 0x0400;
    const RD: u16 = 0x0100;
    const DO: u16 = 0x8000;
    let router = Router::start(&config(TWO_EDGES), &[]);
    let soa = || Query::new("example.com", "SOA");
    let edns = |version, flags, options: &[(u16, &[u8])]| soa().edns(version, flags, 4096, options);
    let opt = |rcode: u8, flags: u16, options: &[u8]| {
        [
            &[0, 0, 41, 4, 208, rcode >> 4, 0],
            &flags.to_be_bytes()[..],
            &[0, options.len() as u8],
            options,
        ]
        .concat()
    };
    let (unknown, no_subnet) = ([(100, &[][..])], [0, 1, 0, 0]);
    let defined = [(10, &[1; 8][..]), (3, &[]), (9, &[]), (8, &no_subnet)];
    // The section, the query, then the reply's flags, its number of answers, and its OPT record.
    let cases = [
        ("8.1.1", soa(), QR | AA, 1, vec![]),
        (
            "8.1.2",
            Query::new("example.com", "1000"),
            QR | AA,
            0,
            vec![],
        ),
        ("8.1.3.1", soa().flags(0x10), QR | AA, 1, vec![]),
        ("8.1.3.2", soa().flags(0x20), QR | AA, 1, vec![]),
        ("8.1.3.3", soa().flags(0x40), QR | AA, 1, vec![]),
        ("8.1.3.4", soa().flags(RD), QR | AA | RD, 1, vec![]),
        (
            "8.1.4",
            Query(vec![0; 12]).flags(0x7800),
            QR | 0x7800 | 4,
            0,
            vec![],
        ),
        ("8.1.5", soa(), QR | AA, 1, vec![]),
        ("8.2.1", edns(0, 0, &[]), QR | AA, 1, opt(0, 0, &[])),
        ("8.2.2", edns(1, 0, &[]), QR, 0, opt(16, 0, &[])),
        ("8.2.3", edns(0, 0, &unknown), QR | AA, 1, opt(0, 0, &[])),
        ("8.2.4", edns(0, 0x40, &[]), QR | AA, 1, opt(0, 0, &[])),
        ("8.2.5", edns(1, 0x40, &[]), QR, 0, opt(16, 0, &[])),
        ("8.2.6", edns(1, 0, &unknown), QR, 0, opt(16, 0, &[])),
        (
            "8.2.7",
            Query::new("example.com", "DNSKEY").edns(0, DO, 512, &[]),
            QR | AA,
            0,
            opt(0, DO, &[]),
        ),
        ("8.2.8", edns(0, DO, &[]), QR | AA, 1, opt(0, DO, &[])),
        ("8.2.9", edns(1, DO, &[]), QR, 0, opt(16, DO, &[])),
        (
            "8.2.10",
            edns(0, 0, &defined),
            QR | AA,
            1,
            opt(0, 0, &[0, 8, 0, 4, 0, 1, 0, 0]),
        ),
    ];
    for (section, query, flags, answers, opt) in cases {
        let reply = if section == "8.1.5" {
            query.tcp(router.at("dns"))
        } else {
            query.udp(router.at("dns"))
        };
        assert_eq!(
            (reply.flags(), reply.0[7], reply.0[11]),
            (flags, answers, u8::from(!opt.is_empty())),
            "{section}"
        );
        assert!(
            reply.0.ends_with(&opt) && reply.0[..2] == query.0[..2],
            "{section}"
        );
        assert_eq!(reply.0.len() == 12, section == "8.1.4");
    }
}

#[test]
fn a_malformed_query_gets_formerr_with_opt_if_it_had_one() {
    let router = Router::start(&config(TWO_EDGES), &[]);
    let query = || Query::new("cdn.example.com", "A");
    let subnet = |data: &[u8]| query().edns(0, 0, 1232, &[(8, data)]);
    let header_and = |rest: &[u8]| Query([&query().0[..12], rest].concat());
    let twice = || {
        let mut both = [&query().0[..], &query().0[12..]].concat();
        both[5] = 2;
        Query(both)
    };
    for (case, query, has_opt) in [
        ("two questions", twice(), false),
        (
            "two questions, with EDNS",
            twice().edns(0, 0, 512, &[]),
            true,
        ),
        (
            "two questions, with an unknown version of EDNS",
            twice().edns(1, 0, 512, &[]),
            true,
        ),
        ("family 0", subnet(&[0, 0, 0, 0]), true),
        ("too few octets", subnet(&[0, 1, 24, 0, 198, 51]), true),
        ("too many octets", subnet(&[0, 1, 16, 0, 198, 51, 0]), true),
        (
            "bits past the length",
            subnet(&[0, 1, 23, 0, 198, 51, 101]),
            true,
        ),
        ("length 33", subnet(&[0, 1, 33, 0, 1, 2, 3, 4, 0]), true),
        (
            "two subnets",
            query().edns(0, 0, 512, &[(8, &[0, 1, 0, 0]), (8, &[0, 1, 0, 0])]),
            true,
        ),
        (
            "two OPT records",
            query().edns(0, 0, 512, &[]).edns(0, 0, 512, &[]),
            true,
        ),
        ("no question", Query(vec![0; 12]).edns(0, 0, 512, &[]), true),
        ("cut short", header_and(b"\x03cd"), false),
        (
            "a pointer to itself",
            header_and(&[0xc0, 12, 0, 1, 0, 1]),
            false,
        ),
        (
            "a name of 256 bytes",
            Query::new(&["a"; 128].join(".")[2..].replacen('a', "aa", 1), "A"),
            false,
        ),
    ] {
        let reply = query.udp(router.at("dns"));
        assert_eq!(
            (reply.summary().as_str(), reply.message().edns.is_some()),
            ("FormErr", has_opt),
            "{case}"
        );
    }
}

#[test]
fn a_response_is_never_answered_and_damaged_queries_harm_no_other() {
    let router = Router::start(&config(TWO_EDGES), &[]);
    let socket = udp_socket(router.at("dns"));
    let good = Query::new("cdn.example.com", "A").subnet("198.51.100.0/24");
    let damage = (
        prop::collection::vec((2..good.0.len(), any::<u8>()), 1..4),
        1..=3 * good.0.len(),
    );
    let config = Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1035),
        failure_persistence: None,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(&damage, |(changes, length)| {
        let mut bad = good.clone().id(1).0;
        changes.into_iter().for_each(|(at, byte)| bad[at] = byte);
        bad.truncate(length);
        socket.send(&bad).unwrap();
        socket.send(&good.0).unwrap();
        let mut reply = Answer::receive(&socket);
        if bad.len() >= 12 && bad[2] < 0x80 {
            // The two may come in either order.
            let mut other = Answer::receive(&socket);
            if reply.0[..2] != good.0[..2] {
                std::mem::swap(&mut reply, &mut other);
            }
            prop_assert_eq!(other.message().metadata.id, 1);
        }
        prop_assert_eq!(
            (&reply.0[..2], reply.summary()),
            (&good.0[..2], "NoError aa A 192.0.2.20 /24".into())
        );
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn a_reply_that_does_not_fit_is_truncated_and_whole_over_tcp() {
    let records = |name: &str, count| {
        (0..count)
            .map(|at| format!("{name} TXT {at:0>99}\n"))
            .collect::<String>()
    };
    let zone = TWO_EDGES.replace("[[service]]", "file = \"z\"\n[[service]]");
    let router = Router::start(
        &config(&zone),
        &[("z", &(records("six", 6) + &records("many", 40)))],
    );
    let (six, many) = (
        Query::new("six.example.com", "TXT"),
        Query::new("many.example.com", "TXT"),
    );
    let sized = |query: &Query, size| query.clone().edns(0, 0, size, &[]);
    let server = router.at("dns");
    assert_eq!(six.udp(server).summary(), "NoError aa tc");
    assert_eq!(sized(&six, 1232).udp(server).message().answers.len(), 6);
    assert_eq!(
        many.clone().subnet("198.51.100.0/24").udp(server).summary(),
        "NoError aa tc /0"
    );
    assert_eq!(sized(&many, 65_535).udp(server).summary(), "NoError aa tc");
    assert_eq!(sized(&many, 512).tcp(server).message().answers.len(), 40);
    assert_eq!(
        sized(&Query::new("cdn.example.com", "A"), 0)
            .udp(server)
            .summary(),
        "NoError aa A 192.0.2.10"
    );
}

#[test]
fn tcp_takes_queries_together_or_a_byte_at_a_time() {
    let router = Router::start(&config(TWO_EDGES), &[]);
    let mut stream = connect(router.at("dns"));
    let query = |id, kind| Query::new("cdn.example.com", kind).id(id).framed();
    stream
        .write_all(&[query(1, "A"), query(2, "AAAA")].concat())
        .unwrap();
    query(3, "A")
        .iter()
        .for_each(|&byte| stream.write_all(&[byte]).unwrap());
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    for (id, answers) in [(1, 1), (2, 0), (3, 1)] {
        let message = Answer::read(&mut stream).message();
        assert_eq!((message.metadata.id, message.answers.len()), (id, answers));
    }
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}
