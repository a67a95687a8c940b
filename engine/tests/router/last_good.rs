//! A document that cannot be read counts as failing, and its last good copy stays in force.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use serde_json::json;

use crate::metadata::host;
use crate::support::stand_in::{StandIn, response};
use crate::support::{Router, advertisement, cdn, holds_soon};

const OWN: &str = "302 http://own.net/";
const V: &str = "198.51.100.1";
const POOL: &str = "pool = { name = 'own', surrogates = { host = 'own.net' } }";
const LATIN_1: &[u8] = b"{\"caf\xe9\": 1}";

/// A server of documents that honours `If-None-Match`. Any other path gets 404.
struct Peer {
    server: StandIn,
    documents: Arc<Mutex<HashMap<&'static str, Document>>>,
}

struct Document {
    etag: String,
    response: Vec<u8>,
}

impl Peer {
    fn start() -> Self {
        let documents = Arc::<Mutex<HashMap<&str, Document>>>::default();
        let served = documents.clone();
        let server = StandIn::start(move |request| {
            let path = request.first_line.split([' ', '?']).nth(1).unwrap();
            match served.lock().unwrap().get(path) {
                Some(it) if request.field("if-none-match") == Some(&it.etag) => {
                    b"HTTP/1.1 304 X\r\n\r\n".into()
                }
                Some(it) => it.response.clone(),
                None => response(404, "", ""),
            }
        });
        Self { server, documents }
    }

    fn put(&self, path: &'static str, etag: usize, fields: &str, body: impl AsRef<[u8]>) {
        let etag = format!("\"{etag}\"");
        let response = response(200, &format!("ETag: {etag}\r\n{fields}"), body);
        let document = Document { etag, response };
        self.documents.lock().unwrap().insert(path, document);
    }

    fn remove(&self, path: &str) {
        self.documents.lock().unwrap().remove(path);
    }

    /// Waits until the source has failed, and checks that it goes on failing.
    #[track_caller]
    fn assert_stays_failing(&self, router: &Router) {
        let is_up = || router.metric("cdni_source_up") == 1.0;
        assert!(holds_soon(|| !is_up()), "{}", router.process.output());
        let requests = self.server.seen().len();
        assert!(holds_soon(|| {
            assert!(!is_up(), "{}", router.process.output());
            self.server.seen().len() > requests + 6
        }));
    }
}

fn soon_is_up(router: &Router) {
    let is_up = || router.metric("cdni_source_up") == 1.0;
    assert!(holds_soon(is_up), "{}", router.process.output());
}

fn downstream(peer: &Peer) -> String {
    let address = peer.server.address;
    let rest = format!(
        "state-dir = 'state'\n{POOL}
         ucdn = {{ provider-id = 'AS9:0', metadata = 'http://{address}/mi', refresh = '20ms', route = 'own' }}"
    );
    cdn(1, &rest)
}

fn index(links: &[&str]) -> String {
    let hosts: Vec<_> = links.iter().map(|href| json!({"href": href})).collect();
    json!({"hosts": hosts}).to_string()
}

fn linked(name: &str) -> String {
    host(name, json!([]), json!([])).to_string()
}

#[test]
fn a_document_that_cannot_be_read_is_failing_until_a_copy_is_read() {
    let target = json!({"http-target": {"host": "own.net"}});
    let fci = advertisement(&[(target, &["198.0.0.0/8"])]);
    let upstream = "service = { hosts = 'v.test', route = 'isp' }
        dcdn = { name = 'isp', fci = 'http://PEER/fci', refresh = '20ms' }";
    let monitored = "service = { hosts = 'v.test', route = 'own' }
        pool = { name = 'own', surrogates = { host = 'own.net' }, health = { source = 'http://PEER/health', interval = '20ms' } }";
    let documents = [
        ("/fci", fci),
        ("/health", "{}".into()),
        ("/mi", index(&["v"])),
        ("/v", linked("v.test")),
    ];
    let faults: [(&str, &[u8]); 4] = [
        ("", LATIN_1),
        ("", b"{"),
        ("Content-Encoding: gzip\r\n", b"\x1f\x8b\x08"),
        ("Content-Encoding: br\r\n", b"{}"),
    ];
    for (path, good) in &documents {
        let peer = Peer::start();
        for (path, good) in &documents {
            peer.put(path, 0, "", good);
        }
        let text = match *path {
            "/fci" => cdn(1, upstream),
            "/health" => cdn(1, monitored),
            _ => downstream(&peer),
        };
        let router = Router::start(&text.replace("PEER", &peer.server.address.to_string()), &[]);
        router.soon_gives("v.test/", V, OWN);
        for (etag, (fields, body)) in (1..).zip(faults) {
            peer.put(path, etag, fields, body);
            peer.assert_stays_failing(&router);
            assert_eq!(router.get("v.test/", V), OWN, "{path} {etag}");
            // The mended copy has the validator of the faulty one.
            peer.put(path, etag, "", good);
            soon_is_up(&router);
        }
    }
}

#[test]
fn a_link_that_cannot_be_fetched_is_a_failure_and_spoils_no_saved_copy() {
    let peer = Peer::start();
    peer.put("/mi", 0, "", index(&["v", "w"]));
    peer.put("/v", 0, "", linked("v.test"));
    let router = Router::start(&downstream(&peer), &[]);
    router.soon_gives("v.test/", V, OWN);
    peer.assert_stays_failing(&router);
    peer.put("/w", 0, "", linked("w.test"));
    soon_is_up(&router);

    peer.remove("/w");
    let router = Router::start_in(router.stop());
    peer.assert_stays_failing(&router);
    assert_eq!(router.get("w.test/", V), OWN);
}

#[test]
fn a_monitors_last_report_outlives_a_restart() {
    let peer = Peer::start();
    peer.put("/health", 0, "", r#"{"first.net": "down"}"#);
    let rest = format!(
        "state-dir = 'state'
         service = {{ hosts = 'v.test', route = ['first', 'own'] }}
         pool = [{{ name = 'first', surrogates = {{ host = 'first.net' }}, health = {{ source = 'http://{}/health', interval = '20ms' }} }},
                 {{ name = 'own', surrogates = {{ host = 'own.net' }} }}]",
        peer.server.address
    );
    let router = Router::start(&cdn(1, &rest), &[]);
    router.soon_gives("v.test/", V, OWN);
    assert!(holds_soon(|| peer.server.seen().len() > 2));
    peer.remove("/health");
    let router = Router::start_in(router.stop());
    assert_eq!(router.get("v.test/", V), OWN);
    peer.assert_stays_failing(&router);

    // A monitor that answers is heard before the router is ready.
    let folder = router.stop();
    peer.put("/health", 1, "", "{}");
    let router = Router::start_in(folder);
    assert_eq!(router.get("v.test/", V), "302 http://first.net/");
}
