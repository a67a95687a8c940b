//! PROXY headers at the admin listener.

use crate::front_door::balancer;
use crate::support::http::{Client, proxy_header};
use crate::support::{Router, TWO_EDGES, config, free_port, holds_soon, shell};

const V2_LOCAL: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0";
const V1_VIEWER: &[u8] = b"PROXY TCP4 198.51.100.1 127.0.0.1 1 2\r\n";
const TAKES_HEADER: &str = "trusted-proxies = '127.0.0.1'\nproxy-protocol = 'admin'";

fn with_listen(keys: &str) -> String {
    config(TWO_EDGES).replace("trusted-proxies = [\"127.0.0.0/8\"]", keys)
}

fn request(line: &str) -> String {
    format!("{line} HTTP/1.1\r\nHost: localhost\r\n\r\n")
}

fn status(router: &Router, header: &[u8], request: &str) -> u16 {
    let bytes = [header, request.as_bytes()].concat();
    router.exchange("admin", bytes).status()
}

#[test]
fn a_relayed_client_gets_the_open_routes_and_has_loopbacks_rights_only_if_it_is_there() {
    let router = Router::start(&with_listen(TAKES_HEADER), &[]);
    for (header, guarded) in [
        (&b""[..], 200),
        (b"PROXY TCP4 127.0.0.1 127.0.0.1 1 2\r\n", 200),
        (b"PROXY TCP6 ::1 ::1 1 2\r\n", 200),
        (&proxy_header([127, 0, 0, 9]), 200),
        (V1_VIEWER, 403),
        (&proxy_header([198, 51, 100, 1]), 403),
        (b"PROXY UNKNOWN\r\n", 403),
        (V2_LOCAL, 403),
    ] {
        // The header holds for every request of its connection, however it is cut up.
        let mut client = Client::new(router.at("admin"));
        for byte in header {
            client.send([*byte]);
        }
        for (line, want) in [
            ("GET /readyz", 200),
            ("GET /metrics", 200),
            ("GET /surrogates", guarded),
            ("POST /reload", guarded),
        ] {
            let got = client.send(request(line)).receive().status();
            assert_eq!(got, want, "{line} after {}", header.escape_ascii());
        }
    }
    let doubled = [V1_VIEWER, b"PROXY TCP4 127.0.0.1 127.0.0.1 1 2\r\n"].concat();
    assert_eq!(status(&router, &doubled, &request("POST /reload")), 400);
}

#[test]
fn a_relayed_client_with_the_token_may_do_all() {
    let keys = format!("{TAKES_HEADER}\nadmin-token-file = 'token'");
    let router = Router::start(&with_listen(&keys), &[("token", "s3cret\n")]);
    let plain = request("POST /reload");
    assert_eq!(status(&router, V1_VIEWER, &plain), 401);
    let with_token = plain.replace("Host:", "Authorization: Bearer s3cret\r\nHost:");
    assert_eq!(status(&router, V1_VIEWER, &with_token), 200);
}

#[test]
fn the_header_counts_only_from_a_trusted_proxy_and_where_it_is_configured() {
    let router = Router::start(&with_listen(TAKES_HEADER), &[]);
    for (keys, want) in [
        (
            "trusted-proxies = '127.0.0.2'\nproxy-protocol = 'admin'",
            400,
        ),
        (
            "trusted-proxies = '127.0.0.1'\nproxy-protocol = 'http'",
            400,
        ),
        (TAKES_HEADER, 200),
    ] {
        router.folder.write("router.toml", with_listen(keys));
        assert_eq!(router.admin("POST /reload").status(), 200);
        assert_eq!(
            status(&router, V1_VIEWER, &request("GET /readyz")),
            want,
            "{keys}"
        );
    }
}

#[test]
fn a_bad_overlong_or_unfinished_header_ends_the_connection() {
    let router = Router::start(&with_listen(TAKES_HEADER), &[]);
    for header in [
        &b"PROXY TCP4 nonsense\r\n"[..],
        &[&b"PROXY "[..], &[b'1'; 200]].concat(),
        b"\r\n\r\n\0\r\nQUIT\n\x21\x11\xff\xff",
        b"PROXY TCP4 198.",
    ] {
        let mut client = Client::new(router.at("admin"));
        assert!(client.send(header).is_closed(), "{}", header.escape_ascii());
    }
}

#[test]
#[ignore = "needs HAProxy and curl"]
fn haproxy_checks_readiness_with_either_header_and_its_viewers_gain_no_rights() {
    let router = Router::start(&with_listen(TAKES_HEADER), &[]);
    let admin = router.at("admin");
    for version in ["send-proxy", "send-proxy-v2"] {
        let port = free_port();
        let text = format!(
            "defaults\n timeout connect 5s\n timeout client 5s\n timeout server 5s
            listen admin\n bind 127.0.0.1:{port}\n option httpchk GET /readyz\n option log-health-checks
            tcp-request connection set-src ipv4(198.51.100.1)
            server r {admin} {version} check check-send-proxy inter 1s\n"
        );
        let haproxy = balancer(&router.folder, "haproxy", &text, port);
        let has_passed = holds_soon(|| haproxy.output().contains("Layer7 check passed"));
        assert!(has_passed, "{}", haproxy.output());
        let curl = |path| {
            shell(
                &router.folder,
                &format!("curl -s http://127.0.0.1:{port}{path}"),
            )
        };
        assert_eq!(curl("/readyz"), "ready\n");
        assert!(curl("/surrogates").contains("needs a token"));
    }
}
