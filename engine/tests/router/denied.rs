//! What a client gets who may not have the content.

use crate::support::http::get;
use crate::support::{Folder, Router, cdn, finish};

fn config(keys: &str) -> String {
    let text = format!(
        "pool = {{ name = 'own', surrogates = {{ host = 'own.net', addresses = ['192.0.2.1', '2001:db8::1'] }} }}
        [[service]]\nhosts = ['v.test', 'test', '*.w.test']\nroute = 'own'\ndeny = ['198.51.96.0/20', '127.0.0.0/8']\n{keys}"
    );
    cdn(1, &text)
}

#[test]
fn a_denied_subnet_gets_a_scoped_answer_that_serves_nothing() {
    let router = Router::start(&config(""), &[]);
    router.expect_answers(&[
        ("v.test A 198.51.100.0/24", "NoError aa A 0.0.0.0 /20"),
        ("v.test AAAA 198.51.100.0/24", "NoError aa AAAA :: /20"),
        ("v.test A 198.51.112.0/24", "NoError aa A 192.0.2.1 /20"),
        ("v.test A", "Refused"),
        ("v.test A 0.0.0.0/0", "Refused /0"),
    ]);
    assert_eq!(router.get("v.test/a", "198.51.100.1"), "403");
}

#[test]
fn denied_target_is_a_name_or_addresses() {
    Router::start(&config("denied-target = 'sorry.net'"), &[]).expect_answers(&[
        (
            "v.test A 198.51.100.0/24",
            "NoError aa CNAME sorry.net. /20",
        ),
        ("v.test AAAA", "NoError aa CNAME sorry.net."),
        ("test A 198.51.100.0/24", "NoError aa A 0.0.0.0 /20"),
    ]);
    Router::start(&config("denied-target = ['192.0.2.8', '192.0.2.9']"), &[]).expect_answers(&[
        (
            "v.test A 198.51.100.0/24",
            "NoError aa A 192.0.2.8 A 192.0.2.9 /20",
        ),
        ("v.test AAAA 198.51.100.0/24", "NoError aa AAAA :: /20"),
    ]);
}

#[test]
fn denied_url_redirects_and_is_not_cached() {
    let router = Router::start(&config("denied-url = 'https://sorry.net/why?a=1'"), &[]);
    let response = router.exchange("http", get("v.test/a", "198.51.100.1"));
    assert_eq!(response.summary(), "302 https://sorry.net/why?a=1");
    assert!(
        response
            .field("cache-control")
            .unwrap()
            .contains("no-store")
    );
    assert_eq!(
        router.get("v.test/a", "203.0.113.1"),
        "302 http://own.net/a"
    );
    let explained = router
        .admin("GET /explain?host=v.test&client=198.51.100.1")
        .body;
    assert!(explained.contains("https://sorry.net/why"), "{explained}");
}

#[test]
fn a_faulty_or_circular_target_is_refused() {
    for (keys, want) in [
        ("denied-url = '/sorry'", "write a whole URL"),
        (
            "denied-url = \"http://a.net/\\r\\nX: y\"",
            "write a whole URL",
        ),
        ("denied-url = 'http://V.test/sorry'", "in a circle"),
        ("denied-target = 'x.w.test'", "in a circle"),
        (
            "denied-target = ['a.net', '192.0.2.1']",
            "one name, or only addresses",
        ),
        ("missing-aaaa = 'none'", "decline"),
    ] {
        let (code, output) = finish(&mut Folder::new(&config(keys), &[]).command("check"));
        assert!(code == 1 && output.contains(want), "{keys}: {output}");
    }
}
