//! What URLs give away: nothing in our output, and a warning where they are not encrypted.

use serde_json::json;

use crate::support::stand_in::{StandIn, response};
use crate::support::{Folder, Router, cdn, finish, holds_soon};

#[test]
fn no_query_or_password_is_in_any_label_page_or_log() {
    let peer = StandIn::start(|request| {
        if request.first_line.contains("/mi?") {
            let links = ["gone?key=hush", "http://user:hush@127.0.0.1:1/", "x y?hush"];
            let hosts =
                links.map(|href| json!({"host": "u.test", "host-metadata": {"href": href}}));
            response(200, "", json!({"hosts": hosts}).to_string())
        } else if request.first_line.contains("/fci?key=hush1") {
            response(200, "", r#"{"capabilities": []}"#)
        } else {
            response(500, "", "")
        }
    });
    let rest = "state-dir = 'state'
        log = { level = 'debug' }
        service = { hosts = 'v.test', route = ['c', 'a', 'b', 'own'] }
        dcdn = [{ name = 'a', fci = 'PEER/fci?key=hush1', telemetry = 'PEER/load?key=hush' },
                { name = 'b', fci = 'PEER/fci?key=hush0' }, { name = 'c', ri = 'PEER/ri?key=hush' }]
        ucdn = { provider-id = 'AS9:0', metadata = 'PEER/mi?key=hush', route = 'own' }
        pool = { name = 'own', surrogates = { host = 'own.net' }, health = { source = 'PEER/health?key=hush' } }";
    let origin = format!("http://{}", peer.address);
    let text = cdn(1, &rest.replace("PEER", &origin));
    let mut router = Router::start(&text, &[]);
    router.process.wait_for("is not followed");
    router.get("v.test/", "198.51.100.1");
    let series = |end: &str| format!("cdni_source_up{{kind=\"fci\",source=\"{origin}/fci{end}\n");
    assert!(holds_soon(|| {
        let metrics = router.admin("GET /metrics").body;
        metrics.contains(&series("\"} 1")) && metrics.contains(&series("#2\"} 0"))
    }));

    let mut shown = Vec::new();
    for (command, more) in [
        ("explain", None),
        ("explain", Some("--online")),
        ("ask", None),
    ] {
        let viewer = ["--host", "v.test", "--client", "198.51.100.1"];
        shown.push(finish(router.folder.command(command).args(viewer).args(more)).1);
    }
    router
        .folder
        .write("router.toml", text.replace("http://", "http://user:hush@"));
    shown.push(finish(&mut router.folder.command("check")).1);
    for line in ["POST /reload", "GET /", "GET /metrics"] {
        shown.push(router.admin(line).body);
    }
    shown.push(router.process.output());
    for text in shown {
        assert!(
            text.contains("127.0.0.1") && !text.contains("hush"),
            "{text}"
        );
    }
    for path in ["fci", "load", "ri", "mi", "gone", "health"] {
        let target = format!("/{path}?key=hush");
        assert!(
            peer.seen().iter().any(|it| it.first_line.contains(&target)),
            "{path}"
        );
    }
}

#[test]
fn check_warns_of_a_peers_url_that_leaves_the_host_unencrypted() {
    let rest = "service = { hosts = 'v.test', route = ['isp', 'own'] }
        dcdn = { name = 'isp', fci = 'PEER/fci?key=hush', ri = 'PEER/ri' }
        ucdn = { provider-id = 'AS9:0', metadata = 'PEER/mi', route = 'own' }
        pool = { name = 'own', surrogates = { host = 'own.net' } }";
    for (origin, want) in [
        ("http://peer.example", 3),
        ("http://192.0.2.1:8080", 3),
        ("http://localhost.example", 3),
        ("https://peer.example", 0),
        ("http://127.0.0.2", 0),
        ("http://[::1]:8080", 0),
        ("http://peer.localhost", 0),
    ] {
        let folder = Folder::new(&cdn(1, &rest.replace("PEER", origin)), &[]);
        let (code, output) = finish(&mut folder.command("check"));
        let warnings = output.matches("is not encrypted").count();
        assert!(
            code == 0 && warnings == want && !output.contains("hush"),
            "{origin}: {output}"
        );
    }
}
