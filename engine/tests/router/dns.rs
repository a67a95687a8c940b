//! What the DNS door answers.

use serde_json::json;

use crate::support::dns::Query;
use crate::support::{Router, TWO_EDGES, advertisement, config};

const NO_DATA: &str = "NoError aa | example.com. SOA";
const NO_NAME: &str = "NXDomain aa | example.com. SOA";

#[test]
fn a_scope_is_safe_and_as_wide_as_can_be() {
    Router::start(&config(TWO_EDGES), &[]).expect_answers(&[
        (
            "cdn.example.com A 198.51.100.7/32",
            "NoError aa A 192.0.2.20 /24",
        ),
        (
            "cdn.example.com A 198.51.101.0/24",
            "NoError aa A 192.0.2.10 /24",
        ),
        (
            "cdn.example.com A 203.0.113.0/24",
            "NoError aa A 192.0.2.10 /5",
        ),
        (
            "cdn.example.com A 198.51.0.0/16",
            "NoError aa A 192.0.2.10 /18",
        ),
        (
            "cdn.example.com A 2001:db8::/56",
            "NoError aa A 192.0.2.10 /1",
        ),
        (
            "cdn.example.com A ::ffff:198.51.100.0/120",
            "NoError aa A 192.0.2.20 /120",
        ),
        ("cdn.example.com A 0.0.0.0/0", "NoError aa A 192.0.2.10 /0"),
        ("cdn.example.com A", "NoError aa A 192.0.2.10"),
        (
            "b.example.com A 198.51.100.7/32",
            "NoError aa A 192.0.2.20 /0",
        ),
        (
            "nope.example.com A 198.51.100.0/24",
            "NXDomain aa | example.com. SOA /0",
        ),
        (
            "cdn.example.com AAAA 198.51.100.0/24",
            "NoError aa | example.com. SOA /0",
        ),
        ("cdn.example.org A 198.51.100.0/24", "Refused /0"),
    ]);
}

#[test]
fn a_default_answer_stops_short_of_a_nested_prefix_in_either_order() {
    let router = Router::start(&config(&TWO_EDGES.replace("100.0/24", "100.128/25")), &[]);
    let low = (
        "cdn.example.com A 198.51.100.0/25",
        "NoError aa A 192.0.2.10 /25",
    );
    let high = (
        "cdn.example.com A 198.51.100.128/25",
        "NoError aa A 192.0.2.20 /25",
    );
    router.expect_answers(&[low, high, high, low]);
}

#[test]
fn a_private_subnet_is_routed_on_the_resolver_unless_a_footprint_names_it() {
    let pools = TWO_EDGES.replace("\"198.51.100.0/24\"", "\"127.0.0.0/8\", \"10.1.0.0/16\"");
    Router::start(&config(&pools), &[]).expect_answers(&[
        (
            "cdn.example.com A 192.168.1.0/24",
            "NoError aa A 192.0.2.20 /16",
        ),
        ("cdn.example.com A fd00::/56", "NoError aa A 192.0.2.20 /7"),
        (
            "cdn.example.com A 10.200.0.0/24",
            "NoError aa A 192.0.2.20 /9",
        ),
        (
            "cdn.example.com A 10.1.2.0/24",
            "NoError aa A 192.0.2.20 /16",
        ),
        (
            "cdn.example.com A 11.0.0.0/24",
            "NoError aa A 192.0.2.10 /8",
        ),
    ]);
}

#[test]
fn letter_case_changes_nothing_and_is_echoed() {
    let router = Router::start(&config(TWO_EDGES), &[]);
    let query = Query::new("cDn.eXample.COM", "A").subnet("198.51.100.0/24");
    let answer = query.udp(router.at("dns"));
    assert_eq!(answer.summary(), "NoError aa A 192.0.2.20 /24");
    assert_eq!(answer.0[12..33], query.0[12..33]);
    assert_eq!(answer.message().answers[0].ttl, 30);
}

#[test]
fn a_zone_has_what_a_registrar_checks_for() {
    Router::start(&config(TWO_EDGES), &[]).expect_answers(&[
        (
            "example.com SOA 198.51.100.7/32",
            "NoError aa SOA ns1.example.com. hostmaster.example.com. 1 86400 7200 3600000 300 /0",
        ),
        (
            "example.com NS",
            "NoError aa NS ns1.example.com. + ns1.example.com. A 127.0.0.1",
        ),
        ("ns1.example.com A", "NoError aa A 127.0.0.1"),
        ("example.com A", NO_DATA),
        ("cdn.example.com HTTPS", NO_DATA),
        ("cdn.example.com TXT", NO_DATA),
        ("cdn.example.com ANY", "NoError aa A 192.0.2.10"),
        ("x.cdn.example.com A", NO_NAME),
        ("example.com AXFR", "Refused"),
        ("com NS", "Refused"),
    ]);
}

const ZONE_FILE: &str = r#"
$TTL 1h
@ 86400 IN SOA ns1 Admin.example.net. ( 7 ; the serial
        3600 600 1209600 30 )
        NS ns1
        MX 10 mail
        TXT "v=spf1 -all" "a \"quoted\"; part\033"
ns1     A 192.0.2.53
mail    300 AAAA 2001:db8::25
www     CNAME @
cdn     CAA 0 issue "ca.example.net"
*.wild  A 192.0.2.77
deep.er.wild TXT here
_sip._tcp SRV 1 2 5060 mail
odd     TYPE65280 \# 2 BEEF
child   NS ns.child
        NS ns.example.net.
        DS 1 13 2 abcd
ns.child A 192.0.2.54
$ORIGIN sub.example.com.
$INCLUDE more.zone
"#;

#[test]
fn a_zone_file_is_served_with_its_wildcards_and_delegations() {
    let zones = TWO_EDGES.replace("ns = [\"ns1.example.com\"]", "file = \"example.zone\"");
    let router = Router::start(
        &config(&zones),
        &[
            ("example.zone", ZONE_FILE),
            ("more.zone", "in A 192.0.2.88"),
        ],
    );
    let referral = "NoError | child.example.com. NS | child.example.com. NS + ns.child.example.com. A 192.0.2.54";
    router.expect_answers(&[
        (
            "example.com MX",
            "NoError aa MX 10 mail.example.com. + mail.example.com. AAAA 2001:db8::25",
        ),
        (
            "example.com TXT",
            "NoError aa TXT v=spf1 -alla \"quoted\"; part!",
        ),
        ("ns1.example.com A", "NoError aa A 192.0.2.53"),
        ("www.example.com TXT", "NoError aa CNAME example.com."),
        (
            "cdn.example.com CAA",
            "NoError aa CAA 0 issue \"ca.example.net\"",
        ),
        ("cdn.example.com A", "NoError aa A 192.0.2.10"),
        ("x.y.wild.example.com A", "NoError aa A 192.0.2.77"),
        ("x.wild.example.com AAAA", NO_DATA),
        ("wild.example.com A", NO_DATA),
        ("er.wild.example.com A", NO_DATA),
        ("x.er.wild.example.com A", NO_NAME),
        ("_tcp.example.com SRV", NO_DATA),
        ("in.sub.example.com A", "NoError aa A 192.0.2.88"),
        ("child.example.com NS", referral),
        ("ns.child.example.com A", referral),
        ("x.y.child.example.com DS", referral),
        (
            "x.child.example.com A 198.51.100.0/24",
            &format!("{referral} /0"),
        ),
    ]);
    let ask = |name, kind| Query::new(name, kind).udp(router.at("dns"));
    assert!(
        ask("odd.example.com", "65280")
            .0
            .ends_with(&[0, 2, 0xbe, 0xef])
    );
    assert!(
        ask("child.example.com", "DS")
            .0
            .ends_with(&[0, 6, 0, 1, 13, 2, 0xab, 0xcd])
    );
    assert_eq!(
        ask("nope.example.com", "A").message().authorities[0].ttl,
        30
    );
    assert_eq!(ask("example.com", "SOA").message().answers[0].ttl, 86_400);
    assert_eq!(ask("ns1.example.com", "A").message().answers[0].ttl, 3600);
}

#[test]
fn each_host_answers_by_its_own_route() {
    let services = r#"
        [[service]]
        hosts = ["x.example.com", "*.img.example.com"]
        route = ["a"]
        [[service]]
        hosts = ["b.x.example.com", "one.img.example.com", "*.b.img.example.com", "deep.er.img.example.com"]
        route = ["b"]
    "#;
    let (a, b) = ("NoError aa A 192.0.2.10 /0", "NoError aa A 192.0.2.20 /24");
    Router::start(&config(&format!("{TWO_EDGES}{services}")), &[]).expect_answers(&[
        ("x.example.com A 198.51.100.0/24", a),
        ("b.x.example.com A 198.51.100.0/24", b),
        ("any.depth.img.example.com A 198.51.100.0/24", a),
        ("one.img.example.com A 198.51.100.0/24", b),
        ("c.b.img.example.com A 198.51.100.0/24", b),
        ("other.er.img.example.com A 198.51.100.0/24", a),
        ("img.example.com A", NO_DATA),
        ("b.x.example.com A", "ServFail"),
    ]);
}

#[test]
fn a_host_routed_only_by_http_resolves_to_the_router_even_for_an_uncovered_client() {
    let service = TWO_EDGES.replace(
        "route = [\"b\", \"a\"]",
        "route = [\"b\"]\nredirect = [\"http\"]",
    );
    let router = Router::start(&config(&service), &[]);
    assert_eq!(
        router.dig("cdn.example.com A 203.0.113.0/24"),
        "NoError aa A 127.0.0.1 /0"
    );
    assert_eq!(router.get("cdn.example.com/x", "203.0.113.1"), "503");

    let public = config(&service).replace(
        "[listen]",
        "[listen]\npublic-addresses = [\"192.0.2.80\", \"2001:db8::80\"]",
    );
    assert_eq!(
        Router::start(&public, &[]).dig("cdn.example.com AAAA"),
        "NoError aa AAAA 2001:db8::80"
    );
}

#[test]
fn an_advertised_name_is_an_alias_for_every_type_but_not_at_the_apex() {
    let fci = advertisement(&[
        (
            json!({"dns-target": {"host": "service123.ucdn.dcdn.example.com:53"}}),
            &["10.2.0.0/20", "1.2.0.0/20"],
        ),
        (
            json!({"dns-target": {"host": "192.0.2.99"}}),
            &["1.2.3.0/24"],
        ),
        (json!({}), &["1.2.8.0/21"]),
    ]);
    let rest = TWO_EDGES
        .replace(
            "[\"cdn.example.com\"]",
            "[\"cdn.example.com\", \"example.com\"]",
        )
        .replace("[\"b\", ", "[\"isp\", ");
    let router = Router::start(
        &config(&format!(
            "{rest}[[dcdn]]\nname = \"isp\"\nfci = \"isp.json\""
        )),
        &[("isp.json", &fci)],
    );
    let alias = "NoError aa CNAME service123.ucdn.dcdn.example.com.";
    router.expect_answers(&[
        ("cdn.example.com A 1.2.0.0/24", &format!("{alias} /23")),
        ("cdn.example.com TXT 1.2.4.0/24", &format!("{alias} /22")),
        ("cdn.example.com A 10.2.0.0/24", &format!("{alias} /20")),
        (
            "cdn.example.com A 1.2.3.0/24",
            "NoError aa A 192.0.2.99 /24",
        ),
        (
            "cdn.example.com A 1.2.9.0/24",
            "NoError aa A 192.0.2.10 /21",
        ),
        ("example.com A 1.2.0.0/24", "NoError aa A 192.0.2.10 /23"),
        ("example.com A 1.2.3.0/24", "NoError aa A 192.0.2.99 /24"),
        ("example.com MX 1.2.0.0/24", &format!("{NO_DATA} /0")),
    ]);
}

#[test]
fn zone_files_take_any_label_and_decimal_escapes() {
    let text = config(TWO_EDGES).replace("[[zone]]", "[[zone]]\nfile = \"zone\"");
    let router = Router::start(
        &text,
        &[(
            "zone",
            "edge_1 A 192.0.2.1\n0/25 A 192.0.2.2\n\\120y CNAME edge_1\n",
        )],
    );
    router.expect_answers(&[
        ("edge_1.example.com A", "NoError aa A 192.0.2.1"),
        ("0/25.example.com A", "NoError aa A 192.0.2.2"),
        ("xy.example.com A", "NoError aa CNAME edge_1.example.com."),
    ]);
}
