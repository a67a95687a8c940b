//! Responses that have no length. Over TLS, only close_notify shows that such a body is whole.

use std::io::{BufReader, Write};
use std::net::TcpListener;

use cdni_io::tls::rustls::{ServerConnection, StreamOwned};
use cdni_io::tls::{Identity, server_config};

use crate::support::http::Message;
use crate::support::outbound::{OWN, THEIRS, advertising, upstream, view};
use crate::support::pki::{Authority, PEER_TLS};
use crate::support::{Folder, Router};

#[derive(Clone, Copy, PartialEq)]
enum End {
    /// The server sends close_notify, and leaves the connection open.
    CloseNotify,
    BareFin,
}

/// Starts a router whose dCDN has the URL of a server as its `key`. The server answers with `body`.
fn calling(key: &str, body: String, end: End) -> Router {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let keys = format!("{key} = 'https://localhost:{port}/'\ntimeout = '15s'");
    let authority = Authority::new();
    let files = [
        ("ca.pem", &*authority.pem()),
        ("own.pem", &*authority.issue(&["localhost"])),
    ];
    let folder = Folder::new(&(PEER_TLS.to_owned() + &upstream(&keys)), &files);
    let identity = Identity::read(&folder.path("own.pem"), &folder.path("own.pem")).unwrap();
    let config = server_config(identity.resolver(), None, &[]).unwrap();
    std::thread::spawn(move || {
        let mut held = Vec::new();
        for socket in listener.incoming().flatten() {
            let session = ServerConnection::new(config.clone()).unwrap();
            let mut stream = BufReader::new(StreamOwned::new(session, socket));
            Message::read(&mut stream, true);
            let mut stream = stream.into_inner();
            let _ = write!(stream, "HTTP/1.1 200 OK\r\n\r\n{body}");
            if end == End::CloseNotify {
                stream.conn.send_close_notify();
                let _ = stream.flush();
                held.push(stream);
            }
        }
    });
    Router::start_in(folder)
}

#[test]
fn close_notify_ends_an_ri_answer_and_a_bare_fin_does_not() {
    let answer = r#"{"http": {"sc-status": 302, "sc-(location)": "http://isp.net/a"}}"#;
    assert_eq!(
        view(&calling("ri", answer.into(), End::CloseNotify)),
        THEIRS
    );
    let mut router = calling("ri", answer.into(), End::BareFin);
    assert_eq!(view(&router), OWN);
    router.process.wait_for("without TLS close_notify");
}

#[test]
fn close_notify_ends_a_document_and_a_bare_fin_does_not() {
    let router = calling("fci", advertising("isp.net"), End::CloseNotify);
    router.soon_gives("v.test/a", "198.51.100.1", THEIRS);
    let mut router = calling("fci", advertising("isp.net"), End::BareFin);
    router.process.wait_for("TLS close_notify");
    assert_eq!(view(&router), OWN);
}
