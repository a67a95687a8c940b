//! `explain` against the doors.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::Path;
use std::process::Command;

use cdni_router::internals::Offline;
use fastrand::Rng;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;
use ipnet::IpNet;
use serde_json::{Value, json};

use crate::support::{ask, random_address, random_prefixes};

const HOSTS: &[&str] = &[
    "v.test",
    "test",
    "x.w.test",
    "as7-0.h3.v.test",
    "as1-0.h3.v.test",
    "v.elsewhere",
    "none.test",
    "rr.test",
    "u.test",
    "dns.test",
    "fallback.test",
];
const PATHS: &[&str] = &[
    "/a",
    "/b?k=1",
    "/live/c",
    "/c/u.test/d",
    "/c/other.test/d",
    "/e?uCDN-Provider-ID=7:0&MaxNumRedHops=1",
    "/f?uCDN-Provider-ID=1:0&MaxNumRedHops=5",
];

#[test]
fn explain_says_what_the_doors_answer() {
    let mut random = Rng::with_seed(3);
    let folder = tempfile::tempdir().unwrap();
    let token = token_for_every_url(folder.path());
    let mut seen = BTreeSet::new();
    for _ in 0..60 {
        let config = write_random_config(&mut random, folder.path());
        let mut router = Offline::load(&folder.path().join("router.toml")).unwrap();
        for _ in 0..80 {
            let host = random.choice(HOSTS).unwrap();
            let client = random_address(&mut random);
            let path = random.choice(PATHS).unwrap();
            let scheme = if random.bool() { "https" } else { "http" };
            let case = format!("{scheme}://{host}{path} for {client}, with\n{config}");
            seen.insert(compare_dns(&mut router, host, client, &case));
            seen.insert(compare_http(
                &mut router,
                scheme,
                host,
                path,
                client,
                &token,
                &case,
            ));
        }
    }
    for kind in [
        "dns answer",
        "dns denied",
        "dns unknown-host",
        "dns not-covered",
        "http answer",
        "http signed",
        "http denied",
        "http unknown-host",
        "http delivery-protocol",
        "http loop",
    ] {
        assert!(seen.contains(kind), "no case of {kind} among {seen:?}");
    }
}

/// Returns the kind of case that it was.
fn compare_dns(router: &mut Offline, host: &str, client: IpAddr, case: &str) -> String {
    let explained = router
        .explain(&format!("host={host}&client={client}&dns"))
        .unwrap();
    let kind = if client.is_ipv6() {
        RecordType::AAAA
    } else {
        RecordType::A
    };
    let reply = ask(router, host, kind, Some(client.into()));
    let case = format!("{explained} and {reply:?}: {case}");
    let Some(refusal) = explained["refusal"].as_str() else {
        assert_eq!(reply.code, ResponseCode::NoError, "{case}");
        assert_eq!(explained["answer"], reply.records.join(" "), "{case}");
        if !reply.records.is_empty() {
            let scope = IpNet::new_assert(client, reply.scope).trunc();
            assert_eq!(explained["scope"], scope.to_string(), "{case}");
        }
        return "dns answer".into();
    };
    if explained["service"].is_null() {
        // The only address that a name has without routing is the router's own.
        assert!(
            reply.records.iter().all(|record| record == "127.0.0.1"),
            "{case}"
        );
    } else if refusal == "denied" {
        let nowhere = if client.is_ipv6() { "::" } else { "0.0.0.0" };
        assert_eq!(reply.records, [nowhere], "{case}");
    } else {
        assert_eq!(reply.code, ResponseCode::ServFail, "{case}");
    }
    format!("dns {refusal}")
}

/// Returns the kind of case that it was.
fn compare_http(
    router: &mut Offline,
    scheme: &str,
    host: &str,
    path: &str,
    client: IpAddr,
    token: &str,
    case: &str,
) -> String {
    let query = form_urlencoded::Serializer::new(String::new())
        .append_pair("host", host)
        .append_pair("path", path)
        .append_pair("client", &client.to_string())
        .append_pair("https", &(scheme == "https").to_string())
        .finish();
    let explained = router.explain(&query).unwrap();
    let needs_token = explained["notes"].to_string().contains("must be signed");
    let cookie = if needs_token {
        format!("Cookie: URISigningPackage={token}\r\n")
    } else {
        String::new()
    };
    let request = format!(
        "GET {path} HTTP/1.1\r\nHost: {host}\r\nX-Forwarded-For: {client}\r\nX-Forwarded-Proto: {scheme}\r\n{cookie}\r\n"
    );
    let mut response = Vec::new();
    router.http(request.as_bytes(), &mut response);
    let response = String::from_utf8(response).unwrap();
    let case = format!("{explained} and {response}: {case}");

    let Some(refusal) = explained["refusal"].as_str() else {
        let location = response
            .lines()
            .find_map(|line| line.strip_prefix("Location: "))
            .expect(&case);
        let parameter = format!("URISigningPackage={token}");
        let unsigned = location
            .replace(&format!("{parameter}&"), "")
            .replace(&format!("&{parameter}"), "")
            .replace(&format!("?{parameter}"), "");
        assert_eq!(explained["answer"], unsigned, "{case}");
        return if needs_token {
            "http signed"
        } else {
            "http answer"
        }
        .into();
    };
    let status = match refusal {
        "denied" => "403",
        "unknown-host" => "404",
        "loop" | "too-many-hops" => "508",
        _ => "503",
    };
    assert_eq!(response.split(' ').nth(1), Some(status), "{case}");
    format!("http {refusal}")
}

fn token_for_every_url(folder: &Path) -> String {
    let sign = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cdni-router"));
        let output = command
            .arg("sign")
            .args(arguments.split(' '))
            .current_dir(folder)
            .output()
            .unwrap();
        String::from_utf8(output.stdout).unwrap()
    };
    sign("--new-key key");
    let url = sign("--key key.jwk --regex .* http://v.test/");
    url.trim().split_once('=').unwrap().1.into()
}

fn write_random_config(random: &mut Rng, folder: &Path) -> String {
    let ipv4: Vec<Value> = random_prefixes(random, 5)
        .as_array()
        .unwrap()
        .iter()
        .filter(|prefix| prefix.to_string().contains('.'))
        .cloned()
        .collect();
    let advertisement = json!({"capabilities": [{
        "capability-type": "FCI.RedirectTarget",
        "capability-value": {"dns-target": {"host": "isp.net"}, "http-target": {"host": "isp.net"}},
        "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ipv4}],
    }]});
    std::fs::write(folder.join("isp.json"), advertisement.to_string()).unwrap();
    let config = format!(
        "provider-id = 'AS1:0'
listen = {{ http = '127.0.0.1:0', trusted-proxies = '127.0.0.1' }}
zone = {{ name = 'test', ns = 'ns.example' }}
dcdn = {{ name = 'isp', fci = 'isp.json', loop-marks = true }}
[[pool]]
name = 'a'
scheme = 'http'
dns-hash = 'client'
footprint = {}
surrogates = [{{ host = 'a1.net' }}, {{ host = 'a2.net' }}]
[[pool]]
name = 'b'
footprint = {}
surrogates = {{ host = 'b.net', addresses = ['192.0.2.1', '2001:db8::1'] }}
[[service]]
hosts = ['v.test', 'test', '*.w.test', 'v.elsewhere']
fallback-host = 'fallback.test'
{}
[[ucdn]]
provider-id = 'AS2:0'
hosts = 'u.test'
dns-target = {{ host = 'dns.test' }}
http-target = {{ host = 'rr.test', path-prefix = '/c/', include-redirecting-host = true }}
{}",
        random_prefixes(random, 4),
        random_prefixes(random, 4),
        random_site(random),
        random_site(random),
    );
    std::fs::write(folder.join("router.toml"), &config).unwrap();
    config
}

fn random_site(random: &mut Rng) -> String {
    let mut route = ["'isp'", "'a'", "{ weighted = { a = 1, b = 1 } }"];
    random.shuffle(&mut route);
    let mut keys = format!(
        "route = [{}]\ndeny = {}\n",
        route.join(", "),
        random_prefixes(random, 1)
    );
    let choices: [&[&str]; 4] = [
        &["", "", "", "redirect = 'dns'", "redirect = 'http'"],
        &["", "", "https-only = true"],
        &["", "paths = { pattern = '/live/*', route = 'b' }"],
        &[
            "",
            "signing = { verify = 'key.jwks', enforce = false }",
            "signing = { verify = 'key.jwks', accept = 'cookie' }",
        ],
    ];
    for lines in choices {
        keys += random.choice(lines).unwrap();
        keys += "\n";
    }
    keys
}
