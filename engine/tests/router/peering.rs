//! Two real routers that know only each other's URL and certificate.

use serde_json::json;

use crate::metadata::generic;
use crate::resolver::Resolver;
use crate::support::pki::{Authority, PEER_TLS};
use crate::support::{Folder, Router, cdn, finish, free_port, holds_soon, on_port};

fn upstream(dcdn: &str) -> String {
    format!("service = [{{ hosts = 'v.up.test', route = ['isp', 'own'], fallback-host = 'back.up.test', ttl = 0 }}, {{ hosts = 'private.test', route = 'own' }}]
        pool = [{{ name = 'own', surrogates = {{ host = 'own.net', addresses = '192.0.2.1' }} }}]
        dcdn = [{{ name = 'isp', provider-id = 'AS2:0', fci = '{dcdn}/fci', refresh = '50ms' }}]")
}

fn downstream(ucdn: &str, footprint: &str) -> String {
    format!("pool = [{{ name = 'own', footprint = {footprint}, surrogates = {{ host = 'isp.net', addresses = '192.0.2.2' }} }}]
        [[ucdn]]\nprovider-id = 'AS1:0'\nmetadata = '{ucdn}/mi'\nrefresh = '50ms'\nroute = 'own'\nttl = 0
        dns-target = {{ host = 'up.down.test' }}
        http-target = {{ host = 'rr.down.test', path-prefix = '/c/', include-redirecting-host = true }}\n")
}

#[test]
fn a_viewer_is_delegated_served_sent_back_and_withdrawn_whichever_starts_first() {
    let authority = Authority::new();
    for upstream_first in [true, false] {
        let ports = [free_port(), free_port()];
        let start = |number: u32, rest: String| {
            let own = authority.issue(&[&format!("cdn{number}.localhost")]);
            let text = on_port(
                &cdn(number, &format!("{PEER_TLS}{rest}")),
                "peers",
                ports[number as usize - 1],
            );
            Router::start(&text, &[("own.pem", &own), ("ca.pem", &authority.pem())])
        };
        let up = || start(1, upstream(&format!("https://cdn2.localhost:{}", ports[1])));
        let down = |footprint| {
            start(
                2,
                downstream(&format!("https://cdn1.localhost:{}", ports[0]), footprint),
            )
        };
        let (ucdn, dcdn) = if upstream_first {
            (up(), down("'198.51.100.0/24'"))
        } else {
            let dcdn = down("'198.51.100.0/24'");
            (up(), dcdn)
        };

        ucdn.soon_gives(
            "v.up.test/a?b",
            "198.51.100.1",
            "302 http://rr.down.test/c/v.up.test/a?b",
        );
        assert_eq!(
            dcdn.get("rr.down.test/c/v.up.test/a?b", "198.51.100.1"),
            "302 http://isp.net/a?b"
        );
        assert_eq!(
            dcdn.get("rr.down.test/c/v.up.test/a?b", "203.0.113.1"),
            "302 http://back.up.test/a?b"
        );
        assert_eq!(
            ucdn.get("back.up.test/a?b", "198.51.100.1"),
            "302 http://own.net/a?b"
        );
        assert_eq!(
            dcdn.get("rr.down.test/c/private.test/a", "198.51.100.1"),
            "404"
        );
        assert_eq!(dcdn.dig("rr.down.test A"), "NoError aa A 127.0.0.1");
        drop(dcdn);
        let _moved = down("'203.0.113.0/24'");
        ucdn.soon_gives("v.up.test/a", "198.51.100.1", "302 http://own.net/a");
    }
}

#[test]
fn each_caller_gets_its_own_documents_with_validators() {
    let text = "pool = [{ name = 'own', footprint = ['198.51.100.0/25', '198.51.100.128/25', '2001:db8::/32'], surrogates = { host = 'e.net' } }]
        service = [{ hosts = ['v.test', '*.w.test'], route = ['isp', 'own'], metadata = 'm.json', fallback-host = 'b.test', fallback-scheme = 'https' }]
        dcdn = [{ name = 'isp', ri = 'http://127.0.0.1:1' }]
        ucdn = [{ provider-id = 'AS7:0', hosts = 'a.example', route = 'own', dns-target = { host = 'a.test' }, capacity-limits = { limit-type = 'egress', maximum-hard = 9_000_000_000 } },
                { provider-id = 'AS8:0', metadata = 'mi.json', route = 'isp' }]";
    let cache = generic("MI.Cache", json!({}));
    let private = json!({"generic-metadata-type": "x.Y", "generic-metadata-value": {}, "safe-to-redistribute": false});
    let index = json!({"hosts": [{"host": "b.example", "host-metadata": {"metadata": [private]}}]});
    let router = Router::start(
        &cdn(1, text),
        &[
            ("m.json", &json!([cache]).to_string()),
            ("mi.json", &index.to_string()),
        ],
    );
    let get = |target: &str, fields: &str| {
        router.exchange(
            "peers",
            format!("GET {target} HTTP/1.1\r\nHost: a\r\n{fields}\r\n"),
        )
    };
    assert_eq!(
        [
            get("/fci", "").status(),
            get("/fci?provider-id=AS9:0", "").status()
        ],
        [400, 403]
    );

    let fci = get("/fci?provider-id=AS7%3A0", "");
    let values: Vec<_> = fci.json()["capabilities"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["capability-value"].clone())
        .collect();
    assert_eq!(
        values[0],
        json!({"redirecting-hosts": ["a.example"], "dns-target": {"host": "a.test"}})
    );
    assert_eq!(
        values[1],
        json!({"redirection-modes": ["DNS-I", "DNS-R", "HTTP-R"]})
    );
    assert_eq!(
        values[4],
        json!({"limits": [{"limit-type": "egress", "maximum-hard": 9_000_000_000u64}]})
    );
    assert_eq!(
        fci.json()["capabilities"][0]["footprints"][0]["footprint-value"][0]["footprint-value"],
        json!(["198.51.100.0/24"])
    );
    assert_eq!(
        get(
            "/fci?provider-id=AS7:0",
            &format!("If-None-Match: {}\r\n", fci.field("etag").unwrap())
        )
        .status(),
        304
    );

    let mi = get("/mi", "");
    assert_eq!(
        (mi.field("content-type"), mi.field("cache-control")),
        (
            Some("application/cdni; ptype=MI.HostIndex"),
            Some("private, max-age=30")
        )
    );
    let fallback = generic(
        "MI.FallbackTarget",
        json!({"host": "b.test", "scheme": "https"}),
    );
    assert_eq!(
        mi.json()["hosts"][0],
        json!({"host": "v.test", "host-metadata": {"metadata": [fallback, cache]}})
    );
    assert_eq!(
        mi.json()["hosts"][1]["host-metadata"]["metadata"][0]["incomprehensible"],
        true
    );

    let (code, output) = finish(
        &mut Folder::new(&cdn(1, &upstream("x").replace("back.up", "v.up")), &[]).command("check"),
    );
    assert!(
        code == 1 && output.contains("needs a name of its own"),
        "{output}"
    );
}

#[test]
#[ignore = "needs root, unbound and dig"]
fn unbound_follows_a_delegation_and_a_fallback() {
    let resolver = Resolver::start(&[
        ("up.test", "127.0.0.1@5301"),
        ("down.test", "127.0.0.1@5302"),
    ]);
    let start = |number: u16, zone: &str, rest: String| {
        let text = cdn(number.into(), &rest)
            .replace("'test'", &format!("'{zone}'"))
            .replace("ns.test", &format!("ns.{zone}"));
        resolver.router(
            &on_port(
                &on_port(&text, "dns", 5300 + number),
                "peers",
                9400 + number,
            ),
            &[],
        )
    };
    let _ucdn = start(1, "up.test", upstream("http://127.0.0.1:9402"));
    let dcdn = start(
        2,
        "down.test",
        downstream("http://127.0.0.1:9401", "'198.51.100.0/24'"),
    );
    let gives = |name, subnet, want| {
        assert!(
            holds_soon(|| resolver.resolve(name, subnet) == want),
            "{}",
            resolver.resolve(name, subnet)
        )
    };
    gives("v.up.test", "198.51.100.0/24", "up.down.test. 192.0.2.2");
    gives("up.down.test", "203.0.113.0/24", "back.up.test. 192.0.2.1");
    drop(dcdn);
    let _moved = start(
        2,
        "down.test",
        downstream("http://127.0.0.1:9401", "'203.0.113.0/24'"),
    );
    gives("v.up.test", "198.51.100.0/24", "192.0.2.1");
}
