//! Probes that are fitted to edges with virtual hosts and certificates of their own.

use std::net::TcpStream;
use std::process::Command;

use serde_json::json;

use crate::support::pki::Authority;
use crate::support::stand_in::{StandIn, response};
use crate::support::{
    Folder, Process, Router, advertisement, cdn, finish, free_port, holds_soon, shell,
};

/// A pool `p<n>` for each of `healths`, whose one surrogate is probed at `port` of loopback.
fn pools<'a>(port: u16, healths: impl IntoIterator<Item = &'a str>) -> String {
    let mut text = "service = { hosts = 'v.test', route = 'p0' }\n".to_owned();
    let mut all = Vec::new();
    for (at, health) in healths.into_iter().enumerate() {
        all.push(format!(
            "{{ name = 'p{at}', health = {{ port = {port}, {health} }}, surrogates = {{ host = 'e{at}.net', addresses = '127.0.0.1' }} }}"
        ));
    }
    text += &format!("pool = [{}]\n", all.join(",\n"));
    cdn(1, &text)
}

/// Checks each pool of [`pools`]: it is up if its text is empty, and else down with that in the log.
#[track_caller]
fn expect_verdicts(router: &Router, cases: &[(&str, &str)]) {
    for (at, (health, error)) in cases.iter().enumerate() {
        let is_up = || router.metric(&format!("cdni_pool_up{{pool=\"p{at}\"}}")) == 1.0;
        let is_logged = || {
            let log = router.process.output();
            let mut lines = log.lines();
            lines.any(|line| line.contains(&format!("e{at}.net")) && line.contains(error))
        };
        let holds = match *error {
            "" => holds_soon(is_up),
            _ => holds_soon(|| !is_up() && is_logged()),
        };
        assert!(holds, "{health}: {}", router.process.output());
    }
}

#[test]
fn a_reply_must_meet_each_expectation_and_the_log_names_the_one_that_failed() {
    let chunked = "HTTP/1.1 200 X\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nall O\r\n1\r\nK\r\n";
    let edge = StandIn::start(move |request| {
        match request.first_line.split(' ').nth(1).unwrap() {
            "/virtual" if request.field("host") == Some("video.test") => response(200, "", ""),
            "/keyed" if request.field("x-key") == Some("s3cret") => response(200, "", ""),
            "/agent" if request.field("user-agent") == Some("mine") => response(200, "", ""),
            "/moved" => response(302, "", "OK"),
            // The last chunk never comes.
            "/chunked" => chunked.into(),
            "/closing" => "HTTP/1.0 200 X\r\n\r\nOK".into(),
            "/huge" => response(200, "", "x".repeat(2 << 20) + "OK"),
            _ => response(404, "", ""),
        }
    });
    let cases = [
        ("path = '/virtual', host = 'video.test'", ""),
        ("path = '/virtual'", "404 Not Found; expected 200 to 399"),
        ("path = '/keyed', headers = { X-Key = 's3cret' }", ""),
        ("path = '/', headers = { X-Key = 's3cret' }", "404"),
        ("path = '/agent', headers = { User-Agent = 'mine' }", ""),
        ("status = 404", ""),
        ("path = '/moved', body = 'OK'", ""),
        (
            "path = '/moved', status = [200, 204]",
            "expected 200 or 204",
        ),
        ("path = '/moved', body = 'ok'", "the body does not contain"),
        ("path = '/chunked', body = 'OK'", ""),
        ("path = '/chunked', body = 'KO'", "within the timeout"),
        ("path = '/closing', body = 'OK'", ""),
        ("path = '/huge', body = 'OK'", "the first 1 MiB"),
        ("protocol = 'tcp'", ""),
        ("source = 'report'", "404"),
    ];
    let text = pools(edge.address.port(), cases.map(|(health, _)| health));
    let router = Router::start(&text, &[("report", "{}")]);
    expect_verdicts(&router, &cases);
    let pages = ["/", "/metrics", "/surrogates"].map(|it| router.admin(&format!("GET {it}")).body);
    assert!(!(pages.concat() + &router.process.output()).contains("s3cret"));
}

#[test]
fn the_certificate_must_be_for_the_probes_host_unless_it_is_not_verified() {
    let authority = Authority::new();
    let edge = cdn(
        2,
        "certificate = { cert = 'c', key = 'c' }\nservice = { hosts = 'video.test', route = 'p' }\npool = { name = 'p', surrogates = { host = 'x' } }",
    );
    let files = [("c", &*authority.issue(&["video.test"]))];
    let edge = Router::start(&edge.replace("http = ", "https = "), &files);
    let cases = [
        ("protocol = 'https', host = 'video.test', ca = 'ca'", ""),
        ("protocol = 'https', ca = 'ca'", "not valid for name"),
        ("protocol = 'https', host = 'video.test'", "TLS"),
        (
            "protocol = 'https', host = 'video.test', verify = false",
            "",
        ),
    ];
    let text = pools(edge.at("https").port(), cases.map(|(health, _)| health));
    expect_verdicts(&Router::start(&text, &[("ca", &authority.pem())]), &cases);
}

#[test]
fn a_dcdns_options_are_for_its_targets_and_else_for_its_ri() {
    let target = StandIn::start(|request| response(200, "", request.field("host").unwrap()));
    let ri = StandIn::start(|_| response(404, "", ""));
    let targets =
        json!({"http-target": {"host": "127.0.0.1"}, "dns-target": {"host": "localhost"}});
    let text = format!(
        "service = {{ hosts = 'v.test', route = ['both', 'ri-only'] }}
        dcdn = [
            {{ name = 'both', fci = 'fci', ri = 'http://{0}/', health = {{ port = {1}, host = 'v.test', body = 'v.test' }} }},
            {{ name = 'ri-only', ri = 'http://{0}/', health = {{ path = '/own', status = 200 }} }},
        ]",
        ri.address,
        target.address.port()
    );
    let document = advertisement(&[(targets, &["198.51.100.0/24"])]);
    let mut router = Router::start(&cdn(1, &text), &[("fci", &document)]);
    router.process.wait_for("404 Not Found; expected 200\"");
    assert_eq!(router.metric("cdni_dcdn_up{dcdn=\"ri-only\"}"), 0.0);
    assert_eq!(
        router.process.output().matches("down dcdn_server").count(),
        1
    );
    assert!(target.seen().len() >= 2);
    let servers_up = || router.metric("cdni_dcdn_target_up{dcdn=\"both\"");
    assert!(holds_soon(|| servers_up() == 3.0));
}

#[test]
fn keys_that_make_no_sense_are_named() {
    for (health, code, complaint) in [
        (
            "protocol = 'tcp', body = 'OK'",
            1,
            "body: protocol = \"tcp\"",
        ),
        (
            "protocol = 'tcp', host = 'a.test'",
            1,
            "host: protocol = \"tcp\"",
        ),
        ("status = []", 1, "status: the list is empty"),
        ("status = [200, 99]", 1, "from 200 to 599"),
        ("status = 204, body = 'OK'", 1, "has no body"),
        ("body = ''", 1, "body: write the text"),
        ("host = 'a.test/b'", 1, "host: "),
        (
            "headers = { a = \"s3cret\\r\\nb: c\" }",
            1,
            "printable ASCII",
        ),
        ("headers = { 'a: b' = 's3cret' }", 1, "not a header name"),
        (
            "headers = { a = 's3cret', A = '2' }",
            1,
            "a is listed twice",
        ),
        ("headers = { Host = 'a' }", 1, "health.host"),
        ("headers = { Content-Length = '9' }", 1, "the router writes"),
        ("source = []", 1, "source: the list is empty"),
        ("source = ['no', 'nor']", 1, "nor"),
        (
            "protocol = 'http', verify = false",
            0,
            "verify has no effect",
        ),
        ("ca = 'ca', verify = false", 0, "ca has no effect"),
    ] {
        let folder = Folder::new(&pools(1, [health]), &[("ca", &Authority::new().pem())]);
        let (got, output) = finish(&mut folder.command("check"));
        assert!(
            got == code && output.contains(complaint) && !output.contains("s3cret"),
            "{health}: {output}"
        );
    }
}

#[test]
#[ignore = "needs nginx and openssl"]
fn nginx_with_virtual_hosts_and_self_signed_certificates_is_probed() {
    let port = free_port();
    let cases = [
        (
            "host = 'video.test', ca = 'video.pem', body = 'video OK'",
            "",
        ),
        ("host = 'bare.test', ca = 'bare.pem', body = 'bare OK'", ""),
        ("host = 'video.test', ca = 'bare.pem'", "TLS"),
        ("host = 'other.test', ca = 'bare.pem'", "not valid for name"),
        ("host = 'video.test'", "TLS"),
        ("host = 'video.test', verify = false, body = 'video OK'", ""),
        ("verify = false, body = 'video OK'", "does not contain"),
    ];
    let healths = cases.map(|(health, _)| format!("protocol = 'https', {health}"));
    let folder = Folder::new(&pools(port, healths.iter().map(String::as_str)), &[]);
    let mut servers = String::new();
    for (name, more) in [
        ("bare", ""),
        ("video", "-addext subjectAltName=DNS:video.test"),
    ] {
        let make = "openssl req -x509 -newkey rsa:2048 -nodes";
        shell(
            &folder,
            &format!("{make} -subj /CN={name}.test {more} -keyout {name}.key -out {name}.pem"),
        );
        // With `ssi`, nginx sends the body in chunks.
        servers += &format!(
            "server {{ listen 127.0.0.1:{port} ssl; server_name {name}.test; ssi on; ssi_types *;
                ssl_certificate {name}.pem; ssl_certificate_key {name}.key; return 200 '{name} OK'; }}"
        );
    }
    let main = "daemon off; master_process off; pid pid; events {}";
    folder.write(
        "nginx.conf",
        format!("{main} http {{ access_log off; {servers} }}"),
    );
    let mut nginx = Command::new("nginx");
    nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]);
    let _nginx = Process::start(nginx.arg(folder.path("")));
    assert!(holds_soon(
        || TcpStream::connect(("127.0.0.1", port)).is_ok()
    ));
    expect_verdicts(&Router::start_in(folder), &cases);
}
