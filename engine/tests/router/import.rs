//! `cdni-router import`.

use serde_json::json;

use crate::support::http::get;
use crate::support::{BINARY, Folder, Router, shell};

#[test]
fn a_snapshot_becomes_a_configuration_that_routes_alike_and_losses_are_listed() {
    let cache = |name: &str, group, last: u8, status| {
        json!({"cacheGroup": group, "fqdn": format!("{name}.example.net"), "ip": format!("192.0.2.{last}"), "ip6": format!("2001:db8::{last}/64"),
        "port": 80, "hashCount": 999, "status": status, "type": "EDGE", "deliveryServices": {"vod": [format!("{name}.vod.cdn.test")]}})
    };
    let rule = |kind, regex| json!({"match-type": kind, "regex": regex});
    let snapshot = json!({
        "config": {"domain_name": "cdn.test", "dnssec.enabled": "true", "soa": {"admin": "ops", "minimum": "30"}},
        "contentRouters": {"tr": {"fqdn": "tr.example.net", "ip": "192.0.2.53", "status": "ONLINE"}},
        "contentServers": {"e1": cache("e1", "east", 1, "REPORTED"), "w1": cache("w1", "west", 2, "ONLINE"), "w2": cache("w2", "west", 3, "ADMIN_DOWN")},
        "edgeLocations": {"east": {"latitude": 40.0, "longitude": -74.0}, "west": {"latitude": 37.0, "longitude": -122.0}},
        "topologies": {"all": {"nodes": ["east", "west"]}},
        "deliveryServices": {
            "vod": {"domains": ["vod.cdn.test"], "routingName": "cdn", "missLocation": {"lat": 34.0, "long": -118.0}, "regionalGeoBlocking": "true",
                "matchsets": [{"protocol": "HTTP", "matchlist": [rule("HOST", r".*\.vod\..*"), rule("HOST", r"films\.example\.org"), rule("PATH", "/x/.*")]}],
                "responseHeaders": {"X-Cdn": "a \"b\""}, "protocol": {"acceptHttps": "false"}, "dispersion": {"limit": 1, "shuffled": "true"},
                "staticDnsEntries": [{"name": "docs", "ttl": 60, "type": "CNAME", "value": "example.org."}]},
            "live": {"domains": ["live.cdn.test"], "topology": "all", "coverageZoneOnly": "true", "ttls": {"A": "15"}, "ip6RoutingEnabled": "false", "matchsets": [{"protocol": "DNS"}]},
            "steer": {"domains": ["steer.cdn.test"]},
        },
    });
    let zones = json!({"coverageZones": {"east": {"network": ["198.51.100.0/24"]}, "boston": {"network": ["203.0.113.0/24"], "coordinates": {"latitude": "42", "longitude": "-71"}}}});
    let folder = Folder::new(
        "",
        &[
            ("CRConfig.json", &snapshot.to_string()),
            ("czf.json", &zones.to_string()),
        ],
    );
    let report = shell(
        &folder,
        &format!(
            "{BINARY} import CRConfig.json --coverage czf.json -o new.toml && sed -E 's/1:(5300|8080|9090)\"/1:0\"/; /^admin/a trusted-proxies = \"127.0.0.1\"' new.toml > router.toml"
        ),
    );
    for loss in [
        "dnssec.enabled",
        "regionalGeoBlocking (vod)",
        "a path or a header (vod)",
        "out of service (w2)",
        "(steer)",
    ] {
        assert!(report.contains(loss), "{loss}: {report}");
    }
    let router = Router::start_in(folder);
    for (client, edge) in [
        ("198.51.100.1", "e1"),
        ("203.0.113.1", "e1"),
        ("192.0.2.200", "w1"),
    ] {
        assert_eq!(
            router.get("cdn.vod.cdn.test/f", client),
            format!("302 http://{edge}.vod.cdn.test/f")
        );
    }
    assert_eq!(
        router
            .exchange("http", get("films.example.org/", "::1"))
            .field("x-cdn"),
        Some("a \"b\"")
    );
    router.expect_answers(&[
        ("cdn.vod.cdn.test A", "NoError aa A 192.0.2.53"),
        ("w1.vod.cdn.test AAAA", "NoError aa AAAA 2001:db8::2"),
        ("docs.vod.cdn.test A", "NoError aa CNAME example.org."),
        (
            "edge.live.cdn.test A 198.51.100.0/24",
            "NoError aa A 192.0.2.1 /24",
        ),
        ("edge.live.cdn.test A 203.0.113.0/24", "ServFail /0"),
    ]);
}
