//! No viewer is sent to a CDN that has withdrawn them, or that would refuse them.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::metadata::{generic, host};
use crate::support::http::{ri_http, with};
use crate::support::stand_in::{StandIn, cached, response};
use crate::support::{Folder, Router, advertisement, cdn, finish, holds_soon};

const CLIENT: &str = "198.51.100.1";
const OWN: &str = "302 http://own.net/";
const ISP: &str = "302 http://isp.net/";
const POOL: &str =
    "pool = [{ name = 'own', footprint = '198.51.0.0/16', surrogates = { host = 'own.net' } }]";
const TARGETS: &str = "dns-target = { host = 'd.test' }
    http-target = { host = 'rr.test', include-redirecting-host = true }";

/// An upstream CDN whose service `v.test` has the `keys`, and tries `isp` first.
fn upstream(keys: &str, dcdn: &str) -> String {
    cdn(
        1,
        &format!(
            "state-dir = 'state'\n{POOL}
        [[service]]\nhosts = 'v.test'\nroute = ['isp', 'own']\n{keys}
        [[dcdn]]\nname = 'isp'\nrefresh = '20ms'\n{dcdn}"
        ),
    )
}

/// A downstream CDN whose `[[ucdn]]` has the `keys`.
fn downstream(metadata: &str, keys: &str) -> String {
    cdn(
        2,
        &format!(
            "{POOL}\n[[ucdn]]\nprovider-id = 'AS64496:0'\nroute = 'own'\nrefresh = '20ms'\nmetadata = '{metadata}'\n{keys}"
        ),
    )
}

fn to_isp() -> Value {
    json!({"http-target": {"host": "isp.net"}, "dns-target": {"host": "isp.net"}})
}

fn cidr(prefix: &str) -> Value {
    json!([{"footprint-type": "ipv4cidr", "footprint-value": [prefix]}])
}

/// An advertisement with a target for everybody, and one more capability.
fn offering(kind: &str, value: Value, footprints: Value) -> String {
    json!({"capabilities": [
        {"capability-type": "FCI.RedirectTarget", "capability-value": to_isp()},
        {"capability-type": kind, "capability-value": value, "footprints": footprints},
    ]})
    .to_string()
}

fn fallback(to: &str) -> Value {
    generic("MI.FallbackTarget", json!({"host": to}))
}

fn index(hosts: &[(&str, Value)]) -> Value {
    let hosts: Vec<_> = hosts
        .iter()
        .map(|(name, metadata)| host(name, metadata.clone(), json!([])))
        .collect();
    json!({"hosts": hosts})
}

/// A server whose response the test replaces.
fn changing(first: Vec<u8>) -> (String, impl Fn(Vec<u8>)) {
    let next = Arc::new(Mutex::new(first));
    let given = next.clone();
    let server = StandIn::start(move |_| given.lock().unwrap().clone());
    (format!("http://{}/", server.address), move |response| {
        *next.lock().unwrap() = response
    })
}

fn explain(folder: &Folder, host: &str, client: &str) -> String {
    finish(
        folder
            .command("explain")
            .args(["--host", host, "--client", client]),
    )
    .1
}

/// The values of the FCI.RedirectTarget objects that `router` advertises.
fn targets(router: &Router) -> Vec<Value> {
    let fci = router
        .exchange("peers", "GET /fci HTTP/1.1\r\nHost: a\r\n\r\n")
        .json();
    let all = fci["capabilities"].as_array().unwrap().iter();
    all.filter(|it| it["capability-type"] == "FCI.RedirectTarget")
        .map(|it| it["capability-value"].clone())
        .collect()
}

#[test]
fn a_withdrawal_deletes_longer_prefixes_and_an_empty_target_its_own_protocol() {
    let for_host = with(to_isp(), "/redirecting-hosts", json!(["v.test"]));
    let fci = advertisement(&[
        (to_isp(), &["198.51.100.0/24", "198.51.200.0/24"]),
        (for_host, &["198.51.101.0/24"]),
        (json!({}), &["198.51.0.0/17"]),
        (
            with(to_isp(), "/http-target", json!({})),
            &["198.51.200.0/24"],
        ),
        (to_isp(), &["198.51.102.0/24"]),
    ]);
    let router = Router::start(&upstream("", "fci = 'fci.json'"), &[("fci.json", &fci)]);
    for (network, want) in [(100, OWN), (101, OWN), (102, ISP), (200, OWN)] {
        assert_eq!(
            router.get("v.test/", &format!("198.51.{network}.1")),
            want,
            "{network}"
        );
    }
    assert_eq!(
        router.dig("v.test A 198.51.200.0/24"),
        "NoError aa CNAME isp.net. /24"
    );
    let output = explain(&router.folder, "v.test", CLIENT);
    assert!(output.contains("its target is withdrawn"), "{output}");
}

#[test]
fn an_advertisement_that_loses_every_target_keeps_the_last_good_copy() {
    let good = offering("FCI.Logging", json!({}), json!([]));
    let faulty = |kind: &str, prefix: &str| {
        let mut document: Value = serde_json::from_str(&good).unwrap();
        document["capabilities"][0]["footprints"] =
            json!([{"footprint-type": kind, "footprint-value": [prefix]}]);
        document.to_string()
    };
    let (url, serve) = changing(response(200, "", &good));
    let mut router = Router::start(&upstream("", &format!("fci = '{url}'")), &[]);
    for text in [
        faulty("ipv4cdir", "198.51.0.0/16"),
        faulty("ipv4cidr", "198.51.0.0/33"),
    ] {
        serve(response(200, "", &good));
        assert!(holds_soon(|| router.metric("cdni_source_up") == 1.0));
        router.soon_gives("v.test/", CLIENT, ISP);
        serve(response(200, "", &text));
        assert!(holds_soon(|| router.metric("cdni_source_up") == 0.0));
        assert_eq!(router.get("v.test/", CLIENT), ISP);
        router = Router::start_in(router.stop());
        router.process.wait_for("every redirect target is left out");
        assert_eq!(router.get("v.test/", CLIENT), ISP);
    }

    // Such a file stops neither a start nor a reload.
    let text = faulty("ipv4cdir", "198.51.0.0/16");
    let router = Router::start(&upstream("", "fci = 'fci.json'"), &[("fci.json", &text)]);
    assert_eq!(router.get("v.test/", CLIENT), OWN);
    assert_eq!(router.metric("cdni_source_up"), 0.0);
    router.folder.write("fci.json", &good);
    router.soon_gives("v.test/", CLIENT, ISP);
    router.folder.write("fci.json", &text);
    assert_eq!(router.admin("POST /reload").status(), 200);
    assert_eq!(router.get("v.test/", CLIENT), ISP);
    assert_eq!(router.metric("cdni_source_up"), 0.0);
}

#[test]
fn a_host_that_cannot_be_enforced_is_not_advertised_and_its_viewers_fall_back() {
    let cache = generic("MI.Cache", json!({}));
    let rules = json!([{"footprints": cidr("198.51.1.0/24")}, {"action": "allow", "footprints": cidr("0.0.0.0/0")}]);
    let acl = generic("MI.LocationACL", json!({"locations": rules}));
    let path = json!({"path-pattern": {"pattern": "/x"}, "path-metadata": {"metadata": [cache]}});
    let mi = json!({"hosts": [
        host("good.test", json!([]), json!([])),
        host("cache.test", json!([cache, acl, fallback("back.net")]), json!([])),
        host("path.test", json!([fallback("back.net")]), json!([path])),
        host("link.test", json!([{"href": "missing.json"}, fallback("back.net")]), json!([])),
    ]})
    .to_string();
    let router = Router::start(&downstream("mi.json", TARGETS), &[("mi.json", &mi)]);
    assert_eq!(
        targets(&router)[0]["redirecting-hosts"],
        json!(["good.test"])
    );
    for (url, client, want) in [
        ("rr.test/cache.test/a", CLIENT, "302 http://back.net/a"),
        ("rr.test/cache.test/a", "198.51.1.1", "403"),
        ("rr.test/path.test/x", CLIENT, "302 http://back.net/x"),
        ("rr.test/path.test/", CLIENT, OWN),
        ("rr.test/link.test/a", CLIENT, "302 http://back.net/a"),
    ] {
        assert_eq!(router.get(url, client), want, "{url} {client}");
    }
    for name in ["cache.test", "path.test"] {
        let answer = router.dig(&format!("{name} A 198.51.100.0/24"));
        assert!(answer.starts_with("NoError aa CNAME back.net."), "{answer}");
    }
    assert_eq!(
        router.ri(&ri_http("http://cache.test/", CLIENT)).status(),
        500
    );
    let output = explain(&router.folder, "cache.test", CLIENT);
    assert!(output.contains("not enforced here (MI.Cache)"), "{output}");

    // An empty list of hosts would stand for all.
    router.folder.write(
        "mi.json",
        index(&[("cache.test", json!([cache]))]).to_string(),
    );
    assert!(holds_soon(|| targets(&router) == [json!({})]));

    // With a wildcard there is no list, so the hosts are withdrawn one by one.
    let keys = format!("hosts = '*.test'\n{TARGETS}");
    let router = Router::start(&downstream("mi.json", &keys), &[("mi.json", &mi)]);
    let [all, withdrawn] = &targets(&router)[..] else {
        panic!("{:?}", targets(&router))
    };
    assert_eq!(all["redirecting-hosts"], Value::Null);
    assert_eq!(
        *withdrawn,
        json!({"redirecting-hosts": ["cache.test", "link.test", "path.test"]})
    );
}

#[test]
fn no_host_is_advertised_while_the_metadata_is_missing_or_stale() {
    let (url, serve) = changing(response(503, "", ""));
    let keys = format!("hosts = 'v.test'\nmax-stale = '300ms'\n{TARGETS}");
    let router = Router::start(&downstream(&url, &keys), &[]);
    for _ in 0..2 {
        assert!(holds_soon(|| targets(&router) == [json!({})]));
        serve(cached(0, &index(&[("v.test", json!([]))])));
        assert!(holds_soon(
            || targets(&router)[0]["redirecting-hosts"] == json!(["v.test"])
        ));
        serve(response(503, "", ""));
    }
}

#[test]
fn no_fallback_is_guessed_for_a_viewer_whose_host_is_unknown() {
    let targets = "dns-target = { host = 'd.test' }\nhttp-target = { host = 'rr.test' }";
    let both = |second| index(&[("a.test", json!([fallback("a.net")])), ("b.test", second)]);
    let differing = both(json!([fallback("b.net")]));
    for (mi, keys, want) in [
        (both(json!([fallback("a.net")])), "", Some("a.net")),
        (differing.clone(), "", None),
        (both(json!([])), "", None),
        (both(json!([fallback("a.net")])), "hosts = 'c.test'", None),
        (
            differing.clone(),
            "fallback-target = { host = 'c.net' }",
            Some("c.net"),
        ),
    ] {
        let text = downstream("mi.json", &format!("{keys}\n{targets}"));
        let router = Router::start(&text, &[("mi.json", &mi.to_string())]);
        let by_http = router.get("rr.test/", "203.0.113.1");
        let by_dns = router.dig("d.test A 203.0.113.0/24");
        let (_, checked) = finish(&mut router.folder.command("check"));
        let warnings = checked.matches("different fallback targets").count();
        if let Some(want) = want {
            assert_eq!(
                (by_http, warnings),
                (format!("302 http://{want}/"), 0),
                "{mi}"
            );
            assert!(by_dns.contains(want), "{by_dns}");
        } else {
            assert_eq!((&*by_http, warnings), ("503", 2), "{mi}");
            assert!(by_dns.starts_with("ServFail"), "{by_dns}");
            assert!(
                explain(&router.folder, "rr.test", "203.0.113.1").contains("so none is used\n")
            );
        }
    }
    let (url, _) = changing(cached(60, &differing));
    let mut router = Router::start(&downstream(&url, targets), &[]);
    router.process.wait_for("different fallback targets");
}

#[test]
fn check_warns_of_a_lost_host_and_of_a_scheme_that_nothing_serves() {
    let lost = "the original host is lost";
    let https = "https/1.1 is advertised";
    let service = |hosts: &str, key: &str| {
        format!("service = {{ hosts = {hosts}, route = 'p', {key} = 'back.test' }}")
    };
    let ucdn = |hosts: &str, target: &str, keys: &str| {
        format!(
            "[[ucdn]]\nprovider-id = 'AS2:0'\nhosts = {hosts}\nroute = 'p'\nhttp-target = {{ host = 'rr.test'{target} }}\n{keys}"
        )
    };
    let two = "['a.test', 'b.test']";
    let proxied = "listen.trusted-proxies = '127.0.0.0/8'\n";
    for (rest, want) in [
        (service(two, "fallback-host"), &[lost][..]),
        (service("'*.a.test'", "fallback-host"), &[lost]),
        (service(two, "acquisition-hosts"), &[lost]),
        (service("'a.test'", "fallback-host"), &[]),
        (ucdn(two, "", ""), &[lost, https]),
        (ucdn(two, ", include-redirecting-host = true", ""), &[https]),
        (ucdn("'a.test'", ", scheme = 'http'", ""), &[]),
        (ucdn("'a.test'", "", "delivery-protocols = 'http/1.1'"), &[]),
        (proxied.to_owned() + &ucdn("'a.test'", "", ""), &[]),
    ] {
        let text = format!("provider-id = 'AS1:0'\nlisten.http = '127.0.0.1:0'
            pool = {{ name = 'p', include-redirecting-host = true, surrogates = {{ host = 'e' }} }}\n{rest}");
        let (code, output) = finish(&mut Folder::new(&text, &[]).command("check"));
        let found: Vec<_> = [lost, https]
            .into_iter()
            .filter(|it| output.contains(it))
            .collect();
        assert_eq!((code, &found[..]), (0, want), "{rest}\n{output}");
    }
}

#[test]
fn a_dcdn_that_lacks_a_mandatory_type_or_the_acquisition_protocol_declines() {
    let acl = generic("MI.LocationACL", json!({}));
    let optional = with(acl.clone(), "/mandatory-to-enforce", json!(false));
    let in_path = json!({"metadata": [], "paths": [{"path-pattern": {"pattern": "/x"}, "path-metadata": {"metadata": [acl]}}]});
    let source = |protocol| json!({"endpoints": ["o.test"], "protocol": protocol});
    let either = generic(
        "MI.SourceMetadata",
        json!({"sources": [source("https/1.1"), source("http/1.1")]}),
    );
    let types = |types: &[&str]| offering("FCI.Metadata", json!({"metadata": types}), json!([]));
    let plain = offering(
        "FCI.AcquisitionProtocol",
        json!({"acquisition-protocols": ["http/1.1"]}),
        json!([]),
    );
    let by_https = "acquisition-hosts = 'o.test'\nacquisition-protocol = 'https/1.1'";
    for (published, keys, fci, lacking) in [
        (
            json!([acl]),
            "",
            types(&["MI.SourceMetadata"]),
            Some("MI.LocationACL"),
        ),
        (in_path, "", types(&[]), Some("MI.LocationACL")),
        (
            json!([]),
            "fallback-host = 'b.test'",
            types(&[]),
            Some("MI.FallbackTarget"),
        ),
        (json!([acl]), "", types(&["mi.locationacl"]), None),
        (json!([optional]), "", types(&[]), None),
        (json!([acl]), "", plain.clone(), None),
        (json!([]), by_https, plain.clone(), Some("https/1.1")),
        (json!([either]), "", plain.clone(), None),
    ] {
        let text = upstream(&format!("metadata = 'm.json'\n{keys}"), "fci = 'fci.json'");
        let router = Router::start(
            &text,
            &[("m.json", &published.to_string()), ("fci.json", &fci)],
        );
        let want = if lacking.is_some() {
            "own.net"
        } else {
            "isp.net"
        };
        assert_eq!(
            router.get("v.test/", CLIENT),
            format!("302 http://{want}/"),
            "{published} {keys}"
        );
        assert!(router.dig("v.test A 198.51.100.0/24").contains(want));
        if let Some(lacking) = lacking {
            let output = explain(&router.folder, "v.test", CLIENT);
            assert!(output.contains(&format!("({lacking})")), "{output}");
        }
    }
}

#[test]
fn a_type_counts_within_its_footprint_for_each_host_of_a_transit_cdn_and_before_asking() {
    let acl = generic("MI.LocationACL", json!({}));
    let fci = offering(
        "FCI.Metadata",
        json!({"metadata": ["MI.LocationACL"]}),
        cidr("198.51.100.0/23"),
    );
    let mi = index(&[("a.test", json!([acl])), ("b.test", json!([]))]).to_string();
    let start = |dcdn: &str| {
        let text = downstream(
            "mi.json",
            &format!("{TARGETS}\n[[dcdn]]\nname = 'isp'\nfci = 'fci.json'\n{dcdn}"),
        )
        .replace("route = 'own'", "route = ['isp', 'own']");
        Router::start(&text, &[("mi.json", &mi), ("fci.json", &fci)])
    };
    let router = start("");
    router.expect_answers(&[
        ("a.test A 198.51.100.0/24", "NoError aa CNAME isp.net. /23"),
        ("a.test A 198.51.102.0/24", "NoError aa CNAME own.net. /23"),
        ("d.test A 198.51.102.0/24", "NoError aa CNAME own.net. /23"),
    ]);
    assert_eq!(router.get("b.test/", "198.51.102.1"), ISP);

    let peer = StandIn::start(|_| response(500, "", ""));
    let router = start(&format!("ri = 'http://{}'", peer.address));
    assert_eq!(router.get("a.test/", "198.51.102.1"), OWN);
    assert_eq!(peer.seen().len(), 0);
    router.get("a.test/", CLIENT);
    assert!(holds_soon(|| !peer.seen().is_empty()));
}

#[test]
fn a_transit_cdn_does_not_advertise_a_host_that_none_of_its_dcdns_supports() {
    let fci = offering("FCI.Metadata", json!({"metadata": []}), json!([]));
    let acl = generic("MI.LocationACL", json!({}));
    let mi = index(&[("a.test", json!([acl])), ("b.test", json!([]))]).to_string();
    for (route, want) in [
        ("'isp'", json!(["b.test"])),
        ("['isp', 'own']", json!(["a.test", "b.test"])),
    ] {
        let text = downstream(
            "mi.json",
            &format!("{TARGETS}\n[[dcdn]]\nname = 'isp'\nfci = 'fci.json'"),
        )
        .replace("route = 'own'", &format!("route = {route}"));
        let router = Router::start(&text, &[("mi.json", &mi), ("fci.json", &fci)]);
        assert_eq!(targets(&router)[0]["redirecting-hosts"], want, "{route}");
    }
}
