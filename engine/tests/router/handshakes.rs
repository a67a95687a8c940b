//! What a TLS handshake settles: the certificate, the protocol and the key exchange.

use std::io::{BufReader, Write};
use std::sync::Arc;

use cdni_io::tls::rustls::{ClientConnection, StreamOwned};
use cdni_io::tls::{client_config, read_authorities};

use crate::front_door::secure;
use crate::support::http::{Message, connect};
use crate::support::pki::Authority;
use crate::support::{Router, shell};

const SERVICE: &str = "pool = { name = 'own', surrogates = { host = 'e.net' } }
service = { hosts = 'v.cdn.test', route = 'own' }";

#[test]
fn a_certificate_that_is_valid_now_beats_one_that_is_not() {
    let authority = Authority::new();
    let valid = |name| authority.issue(&[name, "127.0.0.1"]);
    let expired = |name| authority.issue_until(&[name, "127.0.0.1"], 2001);
    let cases = [
        ("v.cdn.test", [expired("v.cdn.test"), valid("v.cdn.test")]),
        ("v.cdn.test", [valid("v.cdn.test"), expired("v.cdn.test")]),
        ("v.cdn.test", [expired("v.cdn.test"), valid("*.cdn.test")]),
        // A client that asks for an address sends no name.
        ("127.0.0.1", [expired("v.cdn.test"), valid("v.cdn.test")]),
    ];
    for (row, (name, [first, second])) in cases.iter().enumerate() {
        let text = secure(1, SERVICE).replace(
            "{ cert = 'own.pem', key = 'own.pem' }",
            "[{ cert = '1.pem', key = '1.pem' }, { cert = '2.pem', key = '2.pem' }]",
        );
        let files = [
            ("1.pem", &**first),
            ("2.pem", second),
            ("ca.pem", &authority.pem()),
        ];
        let router = Router::start(&text, &files);
        assert_eq!(redirect(&router, name, &[]), Ok(FOUND.into()), "row {row}");
    }
}

#[test]
fn a_client_of_either_version_of_http_1_gets_its_protocol() {
    let router = start();
    for protocols in [
        &["http/1.0"][..],
        &["http/1.1"],
        &["spdy/3", "http/1.0"],
        &[],
    ] {
        assert_eq!(
            redirect(&router, "v.cdn.test", protocols),
            Ok(FOUND.into()),
            "{protocols:?}"
        );
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_second_hello_is_needed_only_if_the_first_has_no_usable_key() {
    let router = start();
    // OpenSSL sends a key for the first group that it lists.
    for (options, hellos, group) in [
        ("-groups X25519:P-384", 1, "X25519"),
        ("-groups P-256:X25519:P-384", 1, "prime256v1"),
        ("-groups P-384:X25519", 1, "secp384r1"),
        ("-groups X448:P-384:X25519", 2, "X25519"),
        ("-groups P-384:P-256:X25519 -tls1_2", 1, "X25519"),
    ] {
        let server = router.at("https");
        let output = shell(
            &router.folder,
            &format!("openssl s_client -msg {options} -connect {server} < /dev/null"),
        );
        let key = output.lines().find(|line| line.contains("Temp Key"));
        assert!(
            output.matches("ClientHello").count() == hellos
                && key.is_some_and(|key| key.contains(group)),
            "{options}\n{output}"
        );
    }
}

const FOUND: &str = "302 https://e.net/";

fn start() -> Router {
    let authority = Authority::new();
    let own = authority.issue(&["v.cdn.test"]);
    Router::start(
        &secure(1, SERVICE),
        &[("own.pem", &own), ("ca.pem", &authority.pem())],
    )
}

/// Returns the response that a client gets which verifies `name` and offers `protocols`, or its
/// handshake's error.
fn redirect(router: &Router, name: &str, protocols: &[&str]) -> Result<String, String> {
    let authorities = read_authorities(&router.folder.path("ca.pem")).unwrap();
    let mut config = client_config(authorities, None).unwrap();
    Arc::make_mut(&mut config).alpn_protocols = protocols.iter().map(|&name| name.into()).collect();
    let connection = ClientConnection::new(config, name.to_owned().try_into().unwrap()).unwrap();
    let mut stream = StreamOwned::new(connection, connect(router.at("https")));
    stream
        .write_all(b"GET / HTTP/1.0\r\nHost: v.cdn.test\r\n\r\n")
        .map_err(|error| error.to_string())?;
    Ok(Message::read(&mut BufReader::new(stream), true)
        .unwrap()
        .summary())
}
