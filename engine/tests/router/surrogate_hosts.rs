//! `surrogate-host`: the names that viewers get for surrogates, and how those resolve.

use serde_json::json;

use crate::resolver::Resolver;
use crate::support::http::{get, ri_dns, ri_http};
use crate::support::stand_in::{StandIn, response};
use crate::support::{Folder, Router, advertisement, cdn, finish, holds_soon, on_port};

const V: &str = "198.51.100.1";
const NO_DATA: &str = "NoError aa | test. SOA";
const NO_NAME: &str = "NXDomain aa | test. SOA";

const POOLS: &str = "pool = [
    { name = 'four', surrogates = { host = 'e1.net:8080', addresses = '192.0.2.1' } },
    { name = 'named', surrogates = { host = 'cache.example.net', name = 'E2' } },
    { name = 'six', surrogates = { host = '[2001:db8::3]:81', name = 'e3' } },
    { name = 'other', surrogates = { host = 'e1.other.net', addresses = '192.0.2.4' } },
]";

fn with_pools(text: &str) -> String {
    cdn(1, &format!("{POOLS}\n{text}"))
}

#[test]
fn every_door_gives_the_sites_name_and_other_cdns_keep_theirs() {
    let text = "service = [
            { hosts = 'v.test', route = ['isp', 'named', 'four', 'six'], surrogate-host = '{name}.V.cdn.test.', multi-location = 4 },
            { hosts = '*.w.test', route = 'named', surrogate-host = '{name}-{host}' },
            { hosts = 'plain.test', route = 'named' },
        ]
        dcdn = { name = 'isp', fci = 'fci' }
        ucdn = { provider-id = 'AS64496:0', hosts = 'u.example', route = 'named', surrogate-host = '{host}.{name}.test' }";
    let targets = json!({"http-target": {"host": "isp.net"}, "dns-target": {"host": "isp.net"}});
    let fci = advertisement(&[(targets, &["203.0.113.0/24"])]);
    let router = Router::start(&with_pools(text), &[("fci", &fci)]);
    let long_host = format!("{}.w.test/", "a".repeat(61));
    for (url, client, want) in [
        ("v.test/a?b", V, "302 http://e2.v.cdn.test/a?b"),
        ("v.test/a", "203.0.113.1", "302 http://isp.net/a"),
        ("A.b.W.test:80/a", V, "302 http://e2-a.b.w.test/a"),
        (&long_host, V, "302 http://cache.example.net/"),
        ("plain.test/a", V, "302 http://cache.example.net/a"),
    ] {
        assert_eq!(router.get(url, client), want, "{url}");
    }
    assert_eq!(
        router
            .exchange("http", get("v.test/a", V))
            .field("m-location"),
        Some("http://e2.v.cdn.test/a http://e1.v.cdn.test:8080/a http://e3.v.cdn.test:81/a")
    );
    router.expect_answers(&[
        ("v.test A", "NoError aa CNAME e2.v.cdn.test."),
        ("v.test A 203.0.113.0/24", "NoError aa CNAME isp.net. /24"),
        ("A.w.test A", "NoError aa CNAME e2-a.w.test."),
        ("a+b.w.test A", "NoError aa CNAME cache.example.net."),
        ("u.example.e2.test A", "NoError aa CNAME cache.example.net."),
    ]);
    let http = router.ri(&ri_http("http://u.example/a", V)).json();
    assert_eq!(http["http"]["sc-(location)"], "http://u.example.e2.test/a");
    let dns = router.ri(&ri_dns("u.example", "198.51.100.0/24")).json();
    assert_eq!(dns["dns"]["cname"][0], "u.example.e2.test");
    let mut explain = router.folder.command("explain");
    let (_, output) = finish(explain.args(["--host", "v.test", "--client", V]));
    assert!(output.contains("answer: http://e2.v.cdn.test/"), "{output}");
}

const SERVICES: &str = "service = [
    { hosts = 'v.test', route = ['four', 'named'], paths = { pattern = '/6/*', route = 'six' }, surrogate-host = '{name}.v.cdn.test' },
    { hosts = 'o.test', route = 'other', surrogate-host = 'www.o-{name}.cdn.test' },
    { hosts = '*.w.test', route = 'four', surrogate-host = '{name}.{host}', redirect = 'http' },
    { hosts = ['*.x.test', 'y.test'], route = 'four', surrogate-host = '{host}.{name}.edge.test' },
    { hosts = '*.z.test', route = 'four', surrogate-host = '{name}-{host}.edge.test' },
]";

#[test]
fn the_names_resolve_whatever_the_health_and_those_above_them_exist() {
    let router = Router::start(&with_pools(SERVICES), &[]);
    assert_eq!(router.admin("POST /drain?surrogate=e1").status(), 200);
    let e1 = "NoError aa A 192.0.2.1";
    router.expect_answers(&[
        ("E1.v.cdn.test A", e1),
        ("e1.v.cdn.test AAAA", NO_DATA),
        ("e1.v.cdn.test HTTPS", NO_DATA),
        ("e2.v.cdn.test TXT", "NoError aa CNAME cache.example.net."),
        ("e3.v.cdn.test AAAA", "NoError aa AAAA 2001:db8::3"),
        ("e4.v.cdn.test A", NO_NAME),
        ("a.e1.v.cdn.test A", NO_NAME),
        ("v.cdn.test A", NO_DATA),
        ("cdn.test A", NO_DATA),
        // The same name is another surrogate for another service.
        ("www.o-e1.cdn.test A", "NoError aa A 192.0.2.4"),
        ("www.o-e2.cdn.test A", NO_NAME),
        ("o-e1.cdn.test A", NO_DATA),
        ("o-e4.cdn.test A", NO_NAME),
        // The wildcard has all other names, and leads to the router.
        ("e1.a.b.w.test A", e1),
        ("e1.a.w.test AAAA", NO_DATA),
        ("e1.w.test A", "NoError aa A 127.0.0.1"),
        ("e2.a.w.test A", "NoError aa A 127.0.0.1"),
        ("a.b.x.test.e1.edge.test A", e1),
        ("y.test.e1.edge.test A", e1),
        ("x.test.e1.edge.test A", NO_DATA),
        ("e1.edge.test A", NO_DATA),
        ("q.test.e1.edge.test A", NO_NAME),
        ("e1-a.b.z.test.edge.test A", e1),
        ("b.z.test.edge.test A", NO_DATA),
    ]);
}

#[test]
fn a_zones_own_records_come_first_and_no_name_is_its_own_alias() {
    let text = "service = { hosts = 'v.test', route = 'p', surrogate-host = '{name}.cdn.test' }
        pool = { name = 'p', surrogates = [{ host = 'a.net' }, { host = 'b.net', addresses = '192.0.2.2' }, { host = 'c.cdn.test' }] }";
    let zone = "a.cdn A 192.0.2.7\nb.cdn TXT hello\n*.cdn A 192.0.2.9\n";
    let text = cdn(1, text).replace("ns = 'ns.test'", "ns = 'ns.test', file = 'zone'");
    Router::start(&text, &[("zone", zone)]).expect_answers(&[
        ("a.cdn.test A", "NoError aa A 192.0.2.7"),
        ("b.cdn.test A", "NoError aa A 192.0.2.2"),
        ("b.cdn.test TXT", "NoError aa TXT hello"),
        ("c.cdn.test A", NO_DATA),
        ("d.cdn.test A", "NoError aa A 192.0.2.9"),
    ]);
}

#[test]
fn a_deep_zones_surrogates_get_the_name_too() {
    let text = "service = { hosts = 'v.test', route = { coverage = 'deep' }, surrogate-host = '{name}.cdn.test' }
        pool = { name = 'p', surrogates = [{ host = 'a.net' }, { host = 'b.net', name = 'second' }] }";
    let zones =
        json!({"deepCoverageZones": {"street": {"network": ["10.1.0.0/24"], "caches": ["b.net"]}}});
    let router = Router::start(&cdn(1, text), &[("deep", &zones.to_string())]);
    assert_eq!(
        router.get("v.test/", "10.1.0.1"),
        "302 http://second.cdn.test/"
    );
    assert_eq!(router.dig("second.cdn.test A"), "NoError aa CNAME b.net.");
}

#[test]
fn services_share_one_probe_and_one_ranking() {
    let edge = StandIn::start(|_| response(200, "", ""));
    let mut text = String::new();
    for number in 0..50 {
        text += &format!(
            "[[service]]\nhosts = 's{number}.test'\nroute = 'p'\nsurrogate-host = '{{name}}.{{host}}'\n"
        );
    }
    text += &format!(
        "[[service]]\nhosts = 'plain.test'\nroute = 'p'
        [[pool]]\nname = 'p'\nhealth = {{ port = {}, interval = '300d', timeout = '9s' }}
        surrogates = [{{ host = 'a.net', addresses = '127.0.0.1' }}, {{ host = 'b.net', addresses = '127.0.0.1' }}]",
        edge.address.port()
    );
    let router = Router::start(&cdn(1, &text), &[]);
    for number in 0..50 {
        let plain = router.get(&format!("plain.test/{number}"), V);
        assert_eq!(
            router.get(&format!("s{number}.test/{number}"), V),
            plain.replace(".net", &format!(".s{number}.test"))
        );
    }
    let probes = edge.seen();
    let mut hosts: Vec<_> = probes.iter().filter_map(|it| it.field("host")).collect();
    hosts.sort_unstable();
    assert_eq!(hosts, ["a.net", "b.net"]);
}

#[test]
fn five_million_names_take_little_memory() {
    let mut text = String::new();
    for number in 0..5000 {
        text += &format!(
            "[[service]]\nhosts = 's{number}.test'\nroute = 'p'\nsurrogate-host = '{{name}}.s{number}.cdn.test'\n"
        );
    }
    text += "[[pool]]\nname = 'p'\n";
    for number in 0..1000 {
        text += &format!("[[pool.surrogates]]\nhost = 'e{number}.net'\n");
    }
    let router = Router::start(&cdn(1, &text), &[]);
    assert_eq!(
        router.dig("e999.s4999.cdn.test A"),
        "NoError aa CNAME e999.net."
    );
    assert!(
        router.process.peak_kib() < 150_000,
        "{}",
        router.process.peak_kib()
    );
}

#[test]
fn bad_templates_and_names_are_refused_with_their_cause() {
    let long_label = format!("{{name}}{}.test", "a".repeat(62));
    let long_name = format!("{{name}}.{{host}}.{}b", "a.".repeat(122));
    for (template, surrogates, complaint) in [
        ("{nme}.test", "{ host = 'a' }", "\"{nme}\" is not known"),
        ("{name.test", "{ host = 'a' }", "is not known"),
        (
            "{host}.test",
            "{ host = 'a' }",
            "every surrogate the same name",
        ),
        ("{name}.{name}.test", "{ host = 'a' }", "stands twice"),
        ("{name}.test:80", "{ host = 'a' }", "makes no host name"),
        ("{name}..test", "{ host = 'a' }", "makes no host name"),
        ("*.{name}.test", "{ host = 'a' }", "makes no host name"),
        (&long_label, "{ host = 'a' }, { host = 'ab' }", "too long"),
        (&long_name, "{ host = 'a' }", "too long"),
        (
            "{name}.test",
            "{ host = 'a', name = 'a b' }",
            "one DNS label",
        ),
        ("{name}.test", "{ host = '192.0.2.1' }", "one DNS label"),
        (
            "{name}.test",
            "{ host = 'a.net' }, { host = 'a.org' }",
            "is also called \"a\"",
        ),
        (
            "{name}.test",
            "{ host = 'v.net' }",
            "come back to this router",
        ),
    ] {
        let text = format!(
            "service = {{ hosts = 'v.test', route = 'p', surrogate-host = '{template}' }}
            pool = {{ name = 'p', surrogates = [{surrogates}] }}"
        );
        let (code, output) = finish(&mut Folder::new(&cdn(1, &text), &[]).command("check"));
        assert!(
            code == 1 && output.contains(complaint),
            "{template}: {output}"
        );
    }
}

#[test]
#[ignore = "needs root, unbound and dig"]
fn unbound_finds_the_names_label_by_label() {
    let resolver = Resolver::start(&[("test", "127.0.0.1@5300")]);
    let alias = "{ hosts = 'c.test', route = 'own', surrogate-host = '{name}.c.cdn.test' },";
    let own = "{ name = 'own', surrogates = { host = 'e5.test' } },";
    let text = with_pools(&SERVICES.replacen('[', &format!("[{alias}"), 1))
        .replace("pool = [", &format!("pool = [{own}"))
        .replace("ns = 'ns.test'", "ns = 'ns.test', file = 'zone'");
    let _router = resolver.router(
        &on_port(&text, "dns", 5300),
        &[("zone", "e5 A 192.0.2.5\n")],
    );
    let resolve = |name| resolver.resolve(name, "198.51.100.0/24");
    assert!(holds_soon(|| resolve("e1.v.cdn.test") == "192.0.2.1"));
    for (name, want) in [
        ("c.test", "e5.c.cdn.test. e5.test. 192.0.2.5"),
        ("www.o-e1.cdn.test", "192.0.2.4"),
        ("e1.a.b.w.test", "192.0.2.1"),
        ("a.b.x.test.e1.edge.test", "192.0.2.1"),
        ("e1-a.b.z.test.edge.test", "192.0.2.1"),
    ] {
        assert_eq!(resolve(name), want, "{name}");
    }
}
