//! That a probe finds what a viewer would find, and blames no server for our own host's faults.

use std::process::Command;

use crate::support::pki::Authority;
use crate::support::stand_in::{StandIn, response};
use crate::support::{BINARY, Folder, Router, cdn, finish, holds_soon};

const NEXT: &str = "{ name = 'next', surrogates = { host = 'next.net', addresses = ['192.0.2.9', '2001:db8::9'] } }";

fn routed_to(pool: &str) -> String {
    let service = "service = { hosts = 'v.test', route = ['p', 'next'] }";
    cdn(
        1,
        &format!("{service}\npool = [{{ name = 'p', {pool} }}, {NEXT}]"),
    )
}

/// Runs `script` in namespaces that have only loopback, and with the folder's `hosts` as the only
/// source of names.
fn isolated(folder: &Folder, script: &str) -> String {
    folder.write("nsswitch.conf", "hosts: files\n");
    let script = format!(
        "ip link set lo up && touch hosts && mount --bind hosts /etc/hosts \
         && mount --bind nsswitch.conf /etc/nsswitch.conf || exit 1
        trap 'kill $started' EXIT
        start() {{
            {BINARY} run -c $1 2> $1.log & started=\"$started $!\"
            until grep -qs 'ready shards' $1.log; do kill -0 $! || exit 1; sleep 0.05; done
        }}
        explain() {{ {BINARY} explain --online --host v.test \"$@\" 2>&1 | grep ^answer:; }}
        {script}"
    );
    let mut command = Command::new("timeout");
    command.args(["15", "unshare", "--net", "--mount", "sh", "-c", &script]);
    let (code, output) = finish(command.current_dir(folder.path("")).env("no_proxy", "*"));
    assert_eq!(code, 0, "{output}");
    output
}

/// A router that plays a surrogate, with these listeners.
fn edge(listen: &str) -> String {
    format!(
        "provider-id = 'AS2:0'\nshards = 1\nlisten = {{ {listen} }}
        service = {{ hosts = 'e.test', route = 'p' }}
        pool = {{ name = 'p', surrogates = {{ host = 'x.net' }} }}\n"
    )
}

#[test]
fn a_location_needs_its_own_address_to_answer() {
    let server = StandIn::start(|_| response(200, "", ""));
    let port = server.address.port();
    let pool = format!(
        "health = {{ timeout = '9s' }}, surrogates = {{ host = '127.0.0.2:{port}', addresses = '127.0.0.1' }}"
    );
    let router = Router::start(&routed_to(&pool), &[]);
    assert_eq!(
        router.get("v.test/", "198.51.100.1"),
        "302 http://next.net/"
    );
    assert_eq!(router.dig("v.test A"), "NoError aa A 127.0.0.1");
}

#[test]
fn pools_that_trust_different_authorities_have_their_own_verdicts() {
    let authority = Authority::new();
    let text = edge("https = '127.0.0.1:0'") + "certificate = { cert = 'c', key = 'c' }";
    let server = Router::start(&text, &[("c", &authority.issue(&["e.test"]))]);
    let pool = |ca: &str| {
        format!(
            "{{ name = '{ca}', scheme = 'https', health = {{ ca = '{ca}', timeout = '9s' }}, surrogates = {{ host = 'e.test:{}', addresses = '127.0.0.1' }} }}",
            server.at("https").port()
        )
    };
    let text = format!(
        "service = {{ hosts = 'v.test', route = ['wrong', 'right'] }}\npool = [{}, {}]",
        pool("wrong"),
        pool("right")
    );
    let (right, wrong) = (authority.pem(), Authority::new().pem());
    let router = Router::start(&cdn(1, &text), &[("right", &right), ("wrong", &wrong)]);
    let is_up = |pool| router.metric(&format!("cdni_pool_up{{pool=\"{pool}\"}}")) == 1.0;
    assert!(holds_soon(|| is_up("right") && !is_up("wrong")));
}

#[test]
#[ignore = "needs root, for a network namespace"]
fn a_family_that_cannot_be_probed_follows_the_other() {
    // The namespace has no route to the IPv6 address.
    let pool =
        "health = {}, surrogates = { host = 'e.test', addresses = ['127.0.0.1', '2001:db8::1'] }";
    let folder = Folder::new(
        &routed_to(pool),
        &[("edge", &edge("http = '127.0.0.1:80'"))],
    );
    let ask = "explain -c router.toml --client 2001:db8:1::1";
    assert_eq!(
        isolated(&folder, &format!("{ask}; start edge; {ask}")),
        "answer: http://next.net/\nanswer: http://e.test/\n"
    );
}

#[test]
#[ignore = "needs root, for a network namespace, and curl"]
fn a_name_that_ceases_to_exist_is_down() {
    let pool = "health = { interval = '50ms' }, surrogates = { host = 'e.test' }";
    let text = crate::support::on_port(&routed_to(pool), "http", 8080);
    let edge = edge("http = '127.0.0.1:80'");
    let folder = Folder::new(&text, &[("edge", &edge), ("hosts", "127.0.0.1 e.test\n")]);
    let script = "start edge; start router.toml
        ask() { curl -s -H 'Host: v.test' -w '%{redirect_url}\\n' 127.0.0.1:8080; }
        ask; : > hosts
        until ask | grep next; do sleep 0.05; done";
    assert_eq!(
        isolated(&folder, script),
        "http://e.test/\nhttp://next.net/\n"
    );
}

#[test]
#[ignore = "needs root, for a network namespace, and curl"]
fn each_scheme_that_viewers_are_given_is_probed() {
    let authority = Authority::new();
    let certificate = "certificate = { cert = 'c', key = 'c' }";
    let surrogates = "surrogates = { host = 'e.test', addresses = '127.0.0.1' }";
    let both = routed_to(&format!(
        "health = {{ ca = 'ca', interval = '50ms' }}, {surrogates}"
    ))
    .replace(
        "http = [\"127.0.0.1:0\"]",
        "http = '127.0.0.1:8080', https = '127.0.0.1:8443'",
    );
    let fixed = routed_to(&format!(
        "scheme = 'https', health.protocol = 'http', {surrogates}"
    ));
    let files = [
        ("plain", edge("http = '127.0.0.1:80'")),
        ("secure", edge("https = '127.0.0.1:443'") + certificate),
        ("fixed", fixed),
        ("c", authority.issue(&["e.test"])),
        ("ca", authority.pem()),
    ];
    let files: Vec<_> = files.iter().map(|(name, text)| (*name, &**text)).collect();
    let folder = Folder::new(&format!("{both}\n{certificate}"), &files);
    let script = "start plain; start router.toml
        ask() { curl -sk -H 'Host: v.test' -w '%{redirect_url}\\n' $1; }
        ask http://127.0.0.1:8080; ask https://127.0.0.1:8443; explain -c fixed --client ::1
        start secure
        until ask https://127.0.0.1:8443 | grep e.test; do sleep 0.05; done
        explain -c fixed --client ::1";
    assert_eq!(
        isolated(&folder, script),
        "http://e.test/\nhttps://next.net/\nanswer: http://next.net/\n\
         https://e.test/\nanswer: https://e.test/\n"
    );
}

#[test]
#[ignore = "needs root, for a network namespace"]
fn a_dns_target_is_probed_by_itself_on_the_usual_port() {
    let document = crate::support::advertisement(&[(
        serde_json::json!({"dns-target": {"host": "dns.isp.test"}, "http-target": {"host": "e.test:81"}}),
        &["198.51.100.0/24"],
    )]);
    let text = format!(
        "service = {{ hosts = 'v.test', route = ['isp', 'next'] }}\npool = [{NEXT}]
        dcdn = {{ name = 'isp', fci = 'fci.json', health = {{}} }}"
    );
    let (for_http, for_dns) = (edge("http = '127.0.0.1:81'"), edge("http = '127.0.0.2:80'"));
    let files = [
        ("fci.json", &*document),
        ("hosts", "127.0.0.1 e.test\n127.0.0.2 dns.isp.test\n"),
        ("for-http", &for_http),
        ("for-dns", &for_dns),
    ];
    let ask = "explain -c router.toml --client 198.51.100.1";
    let script = format!("start for-http; {ask}; {ask} --dns; start for-dns; {ask} --dns");
    assert_eq!(
        isolated(&Folder::new(&cdn(1, &text), &files), &script),
        "answer: http://e.test:81/\nanswer: 192.0.2.9\nanswer: dns.isp.test\n"
    );
}
