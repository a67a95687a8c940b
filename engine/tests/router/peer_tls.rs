//! Mutual TLS between CDNs.

use std::io::{BufReader, Write};
use std::sync::Arc;

use cdni_io::tls::rustls::{self, ClientConfig, ClientConnection, HandshakeKind, StreamOwned};
use cdni_io::tls::{Identity, read_authorities};

use crate::support::http::{Message, RI_TYPE, connect, post, ri_http};
use crate::support::pki::{Authority, PEER_TLS};
use crate::support::{Router, cdn};

fn downstream(authority: &Authority) -> Router {
    let text = "pool = [{ name = 'own', surrogates = { host = 'isp.net' } }]
        ucdn = [{ provider-id = 'AS64496:0', certificate-names = 'a.example', hosts = 'v.test', route = 'own' },
                { provider-id = 'AS7:0', certificate-names = 'b.example', hosts = 'v.test', route = 'own' }]";
    Router::start(
        &cdn(2, &format!("{PEER_TLS}{text}")),
        &[
            ("own.pem", &authority.issue(&["localhost"])),
            ("ca.pem", &authority.pem()),
        ],
    )
}

#[test]
fn a_certificate_speaks_only_as_the_ucdn_that_names_it() {
    let (ours, other) = (Authority::new(), Authority::new());
    let dcdn = downstream(&ours);
    for (own, trusted, host, edge, log) in [
        (
            ours.issue(&["a.example"]),
            &ours,
            "localhost",
            "isp",
            "ready",
        ),
        (
            ours.issue(&["b.example"]),
            &ours,
            "localhost",
            "own",
            "RI error 400",
        ),
        (
            ours.issue(&["*.example"]),
            &ours,
            "localhost",
            "own",
            "RI error 400",
        ),
        (
            other.issue(&["a.example"]),
            &ours,
            "localhost",
            "own",
            "alert",
        ),
        (
            ours.issue(&["a.example"]),
            &other,
            "localhost",
            "own",
            "invalid peer certificate",
        ),
        (
            ours.issue(&["a.example"]),
            &ours,
            "127.0.0.1",
            "own",
            "not valid for name",
        ),
    ] {
        let text = format!(
            "{PEER_TLS}limits = {{ route-timeout = '15s' }}
            service = [{{ hosts = 'v.test', route = ['isp', 'own'] }}]
            pool = [{{ name = 'own', surrogates = {{ host = 'own.net' }} }}]
            dcdn = [{{ name = 'isp', ri = 'https://{host}:{}/ri', timeout = '15s' }}]",
            dcdn.at("peers").port()
        );
        let mut ucdn = Router::start(
            &cdn(64496, &text),
            &[("own.pem", &own), ("ca.pem", &trusted.pem())],
        );
        assert_eq!(
            ucdn.get("v.test/a", "198.51.100.1"),
            format!("302 http://{edge}.net/a")
        );
        if host != "localhost" || edge == "isp" {
            ucdn.process.wait_for(log)
        } else {
            ucdn.process.wait_for("gave no redirect")
        }
    }
}

#[test]
fn both_versions_resume_and_a_caller_needs_a_certificate() {
    let authority = Authority::new();
    let dcdn = downstream(&authority);
    dcdn.folder.write("a.pem", authority.issue(&["a.example"]));
    let identity = Identity::read(&dcdn.folder.path("a.pem"), &dcdn.folder.path("a.pem")).unwrap();
    let ask = |config: &Arc<ClientConfig>| {
        let session =
            ClientConnection::new(config.clone(), "localhost".try_into().unwrap()).unwrap();
        let mut stream = BufReader::new(StreamOwned::new(session, connect(dcdn.at("peers"))));
        stream
            .get_mut()
            .write_all(post(RI_TYPE, &ri_http("http://v.test/", "::1").to_string()).as_bytes())
            .ok()?;
        Some((
            Message::read(&mut stream, true)?.status(),
            stream.get_ref().conn.handshake_kind()?,
        ))
    };
    for version in [&rustls::version::TLS12, &rustls::version::TLS13] {
        let builder = ClientConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        )
        .with_protocol_versions(&[version])
        .unwrap()
        .with_root_certificates(read_authorities(&dcdn.folder.path("ca.pem")).unwrap());
        assert_eq!(ask(&Arc::new(builder.clone().with_no_client_auth())), None);
        let config = Arc::new(builder.with_client_cert_resolver(Arc::new(
            rustls::sign::SingleCertAndKey::from(identity.0.clone()),
        )));
        assert_eq!(
            [ask(&config), ask(&config)],
            [
                Some((200, HandshakeKind::Full)),
                Some((200, HandshakeKind::Resumed))
            ]
        );
    }
}
