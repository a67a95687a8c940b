//! HTTPS, HTTP/2, the PROXY protocol, and the shape of a response.

use std::process::Command;

use serde_json::json;

use crate::support::dns::{Answer, Query, udp_socket};
use crate::support::http::{Client, RI_TYPE, connect, get, proxy_header, ri_http, with_fields};
use crate::support::pki::{Authority, PEER_TLS};
use crate::support::stand_in::{StandIn, cached, response};
use crate::support::{
    Folder, Process, Router, TWO_EDGES, browse, cdn, config, finish, free_port, holds_soon, shell,
};

const V: &str = "198.51.100.1";
const OWN: &str = "pool = { name = 'own', surrogates = { host = 'e.net' } }\n";

pub fn secure(number: u32, rest: &str) -> String {
    cdn(
        number,
        &format!("certificate = {{ cert = 'own.pem', key = 'own.pem' }}\n{rest}"),
    )
    .replace("{ dns =", "{ https = '127.0.0.1:0', dns =")
}

#[test]
fn a_service_shapes_its_responses() {
    let keys = "redirect-status = 301, redirect-max-age = 9, headers = { X-Cdn = 'ours' }, json-answers = true, https-only = true, multi-location = true";
    let text = format!("pool = [{{ name = 'plain', scheme = 'http', surrogates = {{ host = 'p.net' }} }}, {{ name = 'a', surrogates = {{ host = 'a.net' }} }}, {{ name = 'b', surrogates = {{ host = 'b.net' }} }}]
        service = {{ hosts = 'v.test', route = ['plain', 'a', 'b'], {keys}, deny = '203.0.113.0/24', cors = {{ origins = 'https://P.example/' }} }}");
    let router = Router::start(&cdn(1, &text), &[]);
    let from = |origin, request: &str| {
        router.exchange("http", with_fields(request, &format!("Origin: {origin}")))
    };
    let reply = from("https://p.example", &get("v.test/f?format=xml", V));
    assert_eq!(reply.summary(), "301 https://a.net/f?format=xml");
    assert_eq!(
        [
            "cache-control",
            "x-cdn",
            "access-control-allow-origin",
            "vary"
        ]
        .map(|name| reply.field(name).unwrap()),
        ["private, max-age=9", "ours", "https://p.example", "Origin"]
    );
    assert_eq!(
        from("https://q.example", &get("v.test/f", V)).field("access-control-allow-origin"),
        None
    );
    assert!(
        from("https://p.example", &get("v.test/f", "203.0.113.1"))
            .field("access-control-allow-origin")
            .is_some()
    );
    let preflight = get("v.test/f", V).replace("GET", "OPTIONS");
    assert_eq!(
        from("https://p.example", &preflight).field("access-control-allow-headers"),
        Some("range")
    );
    assert_eq!(
        ["https://p.example", "https://q.example"].map(|origin| from(origin, &preflight).status()),
        [204, 403]
    );
    assert_eq!(
        router
            .exchange("http", get("v.test/\"?format=json", V))
            .json(),
        json!({"location": "https://a.net/\"?format=json"})
    );
    assert_eq!(
        router
            .exchange("http", get("v.test/?trred=false", V))
            .json(),
        json!({"locations": ["https://a.net/?trred=false", "https://b.net/?trred=false"]})
    );
}

#[test]
fn a_proxy_header_counts_only_from_a_trusted_proxy_at_a_listed_door() {
    let text = config(TWO_EDGES).replace("[listen]", "[listen]\nproxy-protocol = ['dns', 'http']");
    let (router, request) = (
        Router::start(&text, &[]),
        b"GET / HTTP/1.1\r\nHost: cdn.example.com\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n",
    );
    let (binary, b) = (proxy_header([198, 51, 100, 1]), "302 http://b.example.com/");
    for header in [
        &binary[..],
        b"PROXY TCP4 198.51.100.1 127.0.0.1 1 2\r\n",
        b"PROXY TCP6 ::ffff:198.51.100.1 ::1 1 2\r\n",
    ] {
        assert_eq!(
            Client::new(router.at("http"))
                .send(&header[..3])
                .send([&header[3..], request].concat())
                .receive()
                .summary(),
            b
        );
    }
    for header in [&b""[..], b"PROXY UNKNOWN\r\n"] {
        assert_eq!(
            router
                .exchange("http", [header, request].concat())
                .summary(),
            "302 http://a.example.com/"
        );
    }
    assert!(
        Client::new(router.at("http"))
            .send("PROXY TCP4 ::1 ::1 1 2\r\n")
            .is_closed()
    );

    let (query, mut stream) = (
        Query::new("cdn.example.com", "A"),
        connect(router.at("dns")),
    );
    std::io::Write::write_all(&mut stream, &[binary.clone(), query.framed()].concat()).unwrap();
    let socket = udp_socket(router.at("dns"));
    socket.send(&[&binary[..], &query.0].concat()).unwrap();
    assert_eq!(
        [
            Answer::read(&mut stream).summary(),
            Answer::receive(&socket).summary()
        ],
        ["NoError aa A 192.0.2.20"; 2]
    );
    for other in [config(TWO_EDGES), text.replace("127.0.0.0/8", "127.0.0.9")] {
        assert_eq!(
            Router::start(&other, &[])
                .exchange("http", [&binary[..], request].concat())
                .status(),
            400
        );
    }
}

#[test]
fn check_reports_a_wrong_key_an_expired_certificate_and_a_host_without_one() {
    let (authority, text) = (
        Authority::new(),
        secure(
            1,
            &format!("{OWN}service = {{ hosts = ['a.w.test', 'b.a.w.test'], route = 'own' }}"),
        ),
    );
    let (code, output) = finish(
        &mut Folder::new(
            &text,
            &[("own.pem", &authority.issue_until(&["*.w.test"], 2020))],
        )
        .command("check"),
    );
    assert!(
        code == 0
            && output.contains("expired at 2020-01-01")
            && output.contains("covers b.a.w.test")
            && !output.contains("covers a.w"),
        "{output}"
    );
    let files = [
        ("own.pem", &*authority.issue(&["a"])),
        ("other.pem", &authority.issue(&["a"])),
    ];
    let (code, output) = finish(
        &mut Folder::new(&text.replace("key = 'own", "key = 'other"), &files).command("check"),
    );
    assert!(
        code == 1 && output.contains("is not the key of"),
        "{output}"
    );
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_certificate_is_chosen_by_name_and_by_what_the_client_can_verify() {
    let certificates = "certificate = [{ cert = 'rsa.pem', key = 'rsa.key' }, { cert = 'ec.pem', key = 'ec.key' }, { cert = 'wild.pem', key = 'wild.key' }]";
    let text = secure(
        1,
        &format!("{OWN}service = {{ hosts = '*.localhost', route = 'own' }}"),
    )
    .replace(
        "certificate = { cert = 'own.pem', key = 'own.pem' }",
        certificates,
    );
    let folder = Folder::new(&text.replace("shards = 1", "shards = 2"), &[]);
    shell(
        &folder,
        "openssl genrsa -traditional -out rsa.key && openssl ecparam -genkey -name prime256v1 -out ec.key && openssl genpkey -algorithm ec -pkeyopt ec_paramgen_curve:P-384 -out wild.key",
    );
    for (name, host) in [
        ("rsa", "v.localhost"),
        ("ec", "v.localhost"),
        ("wild", "*.w.localhost"),
    ] {
        shell(
            &folder,
            &format!(
                "openssl req -x509 -key {name}.key -subj /CN={name} -addext 'subjectAltName=DNS:{host}' | tee {name}.pem >> all.pem"
            ),
        );
    }
    let router = Router::start_in(folder);
    let port = router.at("https").port();
    for (host, options, want) in [
        ("v", "", "ec"),
        (
            "v",
            "--http1.1 --tls-max 1.2 --ciphers ECDHE-RSA-AES128-GCM-SHA256",
            "rsa",
        ),
        ("x.w", "", "wild"),
    ] {
        let output = shell(
            &router.folder,
            &format!("curl -sv --cacert all.pem {options} https://{host}.localhost:{port}/f"),
        )
        .to_lowercase();
        assert!(
            output.contains(&format!("subject: cn={want}"))
                && output.contains("location: https://e.net/f"),
            "{output}"
        );
    }
    let client = format!(
        "printf 'GET / HTTP/1.0\\r\\n\\r\\n' | openssl s_client -ign_eof -servername v.localhost -connect 127.0.0.1:{port}"
    );
    shell(&router.folder, &format!("{client} -sess_out session"));
    router.admin("POST /reload");
    assert!(
        (0..8).all(
            |_| shell(&router.folder, &format!("{client} -sess_in session"))
                .contains("Reused, TLSv1.3")
        ),
        "on either shard"
    );
}

#[test]
#[ignore = "needs curl, nghttp and h2load"]
fn http2_serves_viewers_and_peers() {
    let authority = Authority::new();
    let dcdn = StandIn::start(|_| {
        cached(
            0,
            &json!({"http": {"sc-status": 302, "sc-(location)": "https://isp.net/"}}),
        )
    });
    let footprint: String = (0..20_000)
        .map(|at| format!("10.{}.{}.0/25\n", at / 256, at % 256))
        .collect();
    let text = format!("{PEER_TLS}limits.route-timeout = '19s'\nservice = [{{ hosts = 'v.localhost', route = 'own' }}, {{ hosts = 'r.localhost', route = 'isp' }}]
        pool = [{{ name = 'own', surrogates = {{ host = 'e.net' }} }}, {{ name = 'many', footprint-file = 'many', surrogates = {{ host = 'm.net' }} }}]
        dcdn = {{ name = 'isp', ri = 'http://{}', timeout = '19s' }}
        ucdn = {{ provider-id = 'AS64496:0', certificate-names = 'v.localhost', hosts = 'u.test', route = 'many' }}", dcdn.address);
    let files = [
        (
            "own.pem",
            &*authority.issue(&["v.localhost", "r.localhost"]),
        ),
        ("ca.pem", &authority.pem()),
        ("many", &footprint),
        ("ri", &ri_http("http://u.test/", "10.0.0.1").to_string()),
        ("huge", &" ".repeat(70_000)),
    ];
    let router = Router::start(&secure(1, &text), &files);
    let (https, peers, run) = (
        router.at("https"),
        router.at("peers").port(),
        |line: String| shell(&router.folder, &line),
    );
    for host in ["v", "r"] {
        let output = run(format!(
            "h2load -n 2000 -c 2 -m 100 -H ':authority: {host}.localhost' https://{https}/f"
        ));
        assert!(
            output.contains("protocol: h2") && output.contains("2000 3xx"),
            "{output}"
        );
    }
    assert_eq!(dcdn.seen()[0].json()["http"]["cs-version"], "HTTP/2.0");
    let curl =
        "curl -s --cacert ca.pem --cert own.pem -w ' %{http_version} %{http_code} %{redirect_url}'";
    let long = "~x".repeat(3000);
    assert!(
        run(format!(
            "{curl} -d a https://v.localhost:{}/{long}",
            https.port()
        ))
        .contains(&format!(" 2 307 https://e.net/{long}"))
    );
    assert!(
        run(format!(
            "{curl} -H 'a: {long}{long}{long}' https://v.localhost:{}/",
            https.port()
        ))
        .contains(" 2 431")
    );
    for (body, want) in [("ri", "m.net/\"},\"scope"), ("huge", " 2 413")] {
        assert!(
            run(format!(
                "{curl} -H 'content-type: {RI_TYPE}' --data-binary @{body} https://v.localhost:{peers}/ri"
            ))
            .contains(want),
            "{body}"
        );
    }
    // No header table, small windows, and padding.
    let document = run(format!(
        "nghttp -c 0 -w 12 -W 14 -b 9 -y --cert own.pem --key own.pem -H 'accept-encoding: identity' https://127.0.0.1:{peers}/fci | tail -c 99"
    ));
    assert!(document.contains("]}]}]}"), "{document}");
}

/// It starts `program` with a configuration, and waits for its port.
pub fn balancer(folder: &Folder, program: &str, config: &str, port: u16) -> Process {
    folder.write(program, config);
    let flags: &[_] = if program == "haproxy" {
        &["-db", "-f"]
    } else {
        &["--supervised", "--disable-syslog", "-C"]
    };
    let process = Process::start(Command::new(program).args(flags).arg(folder.path(program)));
    assert!(
        holds_soon(|| std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()),
        "{}",
        process.output()
    );
    process
}

#[test]
#[ignore = "needs HAProxy, dnsdist, curl and dig"]
fn haproxy_and_dnsdist_pass_the_client_on() {
    let text = secure(1, "service = { hosts = 'v.test', route = ['b', 'a'] }
        pool = [{ name = 'a', surrogates = { host = 'a.net' } }, { name = 'b', footprint = '127.0.0.77', surrogates = { host = 'b.net' } }]");
    let text = text.replace(
        "trusted-proxies = [\"127.0.0.0/8\"]",
        "trusted-proxies = '127.0.0.1', proxy-protocol = ['dns', 'http', 'https']",
    );
    let (router, [http, https, dns]) = (
        Router::start(&text, &[("own.pem", &Authority::new().issue(&["v.test"]))]),
        [(); 3].map(|()| free_port()),
    );
    let _haproxy = balancer(&router.folder, "haproxy", &format!("defaults\n timeout connect 5s\n timeout client 5s\n timeout server 5s
        listen a\n bind 127.0.0.1:{http}\n server r {} send-proxy\nlisten b\n bind 127.0.0.1:{https}\n server r {} send-proxy-v2\n", router.at("http"), router.at("https")), https);
    let _dnsdist = balancer(
        &router.folder,
        "dnsdist",
        &format!(
            "setSecurityPollSuffix('') setLocal('127.0.0.1:{dns}') newServer({{address='{}', useProxyProtocol=true}}):setUp()",
            router.at("dns")
        ),
        dns,
    );
    for line in [
        format!("curl -ski --interface 127.0.0.77 -H Host:v.test http://127.0.0.1:{http}"),
        format!("curl -ski --interface 127.0.0.77 -H Host:v.test https://127.0.0.1:{https}"),
        format!("dig -b 127.0.0.77 @127.0.0.1 -p {dns} v.test"),
        format!("dig +tcp -b 127.0.0.77 @127.0.0.1 -p {dns} v.test"),
    ] {
        assert!(shell(&router.folder, &line).contains("b.net"), "{line}");
    }
}

#[test]
#[ignore = "needs Chromium"]
fn a_cross_origin_fetch_follows_the_redirect() {
    let edge = StandIn::start(|_| {
        response(
            200,
            "Access-Control-Allow-Origin: *\r\nAccess-Control-Allow-Headers: *\r\n",
            "film",
        )
    });
    let text = secure(1, &format!("service = [{{ hosts = 'v.localhost', route = 'own', cors = {{ origins = '*', headers = 'x-player' }} }}, {{ hosts = 'no.localhost', route = 'own' }}]
        pool = {{ name = 'own', scheme = 'http', surrogates = {{ host = '{}' }} }}", edge.address));
    let router = Router::start(
        &text,
        &[(
            "own.pem",
            &Authority::new().issue(&["v.localhost", "no.localhost"]),
        )],
    );
    let script = format!("Promise.all(['v', 'no'].map(host => fetch(`https://${{host}}.localhost:{}/f`, {{headers: {{'x-player': '1'}}}})
        .then(reply => reply.text(), () => 'blocked'))).then(all => document.body.textContent = all.join('+'))", router.at("https").port());
    let page = StandIn::start(move |_| {
        response(
            200,
            "Content-Type: text/html\r\n",
            format!("<body><script>{script}</script>"),
        )
    });
    let seen = browse(
        &format!("http://{}/", page.address),
        &["--ignore-certificate-errors"],
    );
    assert!(seen.contains("film+blocked"), "{seen}");
}
