//! Our own documents are written anew only when what they say has changed.

use crate::support::{Router, cdn, holds_soon};

#[test]
fn a_document_that_a_change_does_not_touch_is_kept() {
    let rest = "log = { level = 'debug' }
        service = { hosts = 'v.test', route = ['isp', 'other'], metadata = 'metadata.json' }
        dcdn = { name = 'isp', ri = 'http://127.0.0.1:1/ri' }
        ucdn = { provider-id = 'AS9:0', hosts = 'u.test', route = ['one', 'two'] }
        pool = [{ name = 'one', footprint-file = 'one.txt', surrogates = { host = 'one.net' } },
                { name = 'two', footprint = '203.0.113.0/24', surrogates = { host = 'two.net' } },
                { name = 'other', surrogates = { host = 'other.net' } }]";
    let files = [("one.txt", "198.51.100.0/24"), ("metadata.json", "[]")];
    let router = Router::start(&cdn(1, rest), &files);
    let get = |path: &str| {
        let request = format!("GET {path} HTTP/1.1\r\nHost: a\r\n\r\n");
        let reply = router.exchange("peers", request);
        assert_eq!(reply.status(), 200);
        reply.body
    };
    let act = |line: &str| {
        assert_eq!(router.admin(line).status(), 200);
        // The shards answer this only after they have taken the new snapshot.
        router.admin("GET /metrics");
        [get("/fci"), get("/mi")]
    };
    let assert_written = |want: usize| {
        let written = || router.process.output().matches("wrote a document").count();
        assert!(
            holds_soon(|| written() == want),
            "{}",
            router.process.output()
        );
    };

    let first = [get("/fci"), get("/mi")];
    for line in [
        "POST /drain?surrogate=other.net",
        "POST /restore?surrogate=other.net",
        "POST /reload",
    ] {
        assert_eq!(act(line), first);
    }
    assert_written(2);

    let [fci, mi] = act("POST /drain?surrogate=two.net");
    assert!(!fci.contains("203.0.113.0") && fci.contains("198.51.100.0") && mi == first[1]);
    assert_eq!(act("POST /restore?surrogate=two.net"), first);
    assert_written(4);

    router.folder.write("one.txt", "192.0.2.0/24");
    let cache = r#"[{"generic-metadata-type": "MI.Cache", "generic-metadata-value": {}}]"#;
    router.folder.write("metadata.json", cache);
    let [fci, mi] = act("POST /reload");
    assert!(fci.contains("192.0.2.0") && mi.contains("MI.Cache"));
    assert_written(6);
}
