//! URI signing (RFC 9246). Tokens here are made and read without the router's own code.

use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::{digest, hmac};
use data_encoding::BASE64URL_NOPAD as BASE64;
use serde_json::{Value, json};

use crate::metadata::generic;
use crate::support::http::{get, ri_http, with};
use crate::support::stand_in::{StandIn, cached};
use crate::support::{
    BINARY, Folder, Router, advertisement, cdn, finish, holds_soon, outside_file,
};

const V: &str = "198.51.100.1";
const OWN: &str = "pool = [{ name = 'own', surrogates = { host = 'e.net' } }]\n";

fn now() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs()
}

/// An HS256 key whose bytes are the first letter of its `kid`.
fn key(kid: &str) -> Value {
    json!({"kty": "oct", "kid": kid, "k": BASE64.encode(&[kid.as_bytes()[0]; 32])})
}

fn signed(secret: u8, header: &Value, claims: &str) -> String {
    let message = format!(
        "{}.{}",
        BASE64.encode(header.to_string().as_bytes()),
        BASE64.encode(claims.as_bytes())
    );
    let tag = hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, &[secret; 32]),
        message.as_bytes(),
    );
    format!("{message}.{}", BASE64.encode(tag.as_ref()))
}

fn token(claims: &Value) -> String {
    signed(
        b'c',
        &json!({"alg": "HS256", "kid": "csp"}),
        &claims.to_string(),
    )
}

fn hash(uri: &str) -> String {
    format!(
        "hash:sha-256;{}",
        BASE64.encode(digest::digest(&digest::SHA256, uri.as_bytes()).as_ref())
    )
}

/// The claims of the token in `text`, which our key must have signed.
#[track_caller]
fn claims_in(text: &str) -> Value {
    let token = text
        .split("Package=")
        .nth(1)
        .expect(text)
        .split(['&', ';', '/', '?', ' '])
        .next()
        .unwrap();
    let claims = String::from_utf8(
        BASE64
            .decode(token.split('.').nth(1).unwrap().as_bytes())
            .unwrap(),
    )
    .unwrap();
    assert_eq!(
        token,
        signed(b'o', &json!({"alg": "HS256", "kid": "ours"}), &claims)
    );
    serde_json::from_str(&claims).unwrap()
}

fn start(text: &str, files: &[(&str, &str)]) -> Router {
    let set = json!({"keys": [with(key("csp"), "/iss", json!("csp")), key("next")]}).to_string();
    let text = text.replace(
        "SIGNING",
        "signing = { verify = 'csp.jwks', sign = 'ours.jwk', issuer = 'us' }",
    );
    Router::start(
        &cdn(1, &text).replace("shards = 1", "shards = 2"),
        &[
            files,
            &[("csp.jwks", &set), ("ours.jwk", &key("ours").to_string())],
        ]
        .concat(),
    )
}

fn plain() -> Router {
    start(
        &format!("{OWN}service = [{{ hosts = 'v.test', route = 'own', SIGNING }}]"),
        &[],
    )
}

/// "302", or the reason code that is logged with the 403.
#[track_caller]
fn verdict(router: &Router, request: &str) -> String {
    let codes = || {
        router
            .process
            .output()
            .split("s-uri-signing=")
            .skip(1)
            .map(|rest| rest[..3].to_owned())
            .collect::<Vec<_>>()
    };
    let before = codes().len();
    match router.exchange("http", request).status() {
        403 if holds_soon(|| codes().len() > before) => codes().remove(before),
        status => status.to_string(),
    }
}

#[test]
fn every_claim_is_verified_and_a_failure_logged_with_its_code() {
    let (router, good) = (plain(), json!({"cdniuc": hash("http://v.test/a/b?c")}));
    let check = |token: &str| {
        verdict(
            &router,
            &get(&format!("v.test/a/b?c&URISigningPackage={token}"), V),
        )
    };
    for (claim, value, want) in [
        ("iss", json!("csp"), "302"),
        ("iss", json!("us"), "401"),
        ("sub", json!("me"), "402"),
        ("aud", json!(["x", "us"]), "302"),
        ("aud", json!("x"), "403"),
        ("exp", json!(now() + 99), "302"),
        ("exp", json!(now() - 1), "404"),
        ("exp", json!("never"), "404"),
        ("nbf", json!(now() + 99), "405"),
        ("cdniets", json!(9), "406"),
        ("cdnistd", json!(-1), "406"),
        ("jti", json!("1"), "302"),
        ("jti", json!("1"), "407"),
        ("cdniv", json!(2), "408"),
        ("cdnicrit", json!("x"), "409"),
        ("cdniip", json!(V), "410"),
        ("cdniuc", Value::Null, "411"),
        ("cdniuc", json!(hash("http://v.test/a/b")), "411"),
        (
            "cdniuc",
            json!(r"regex:[^:]*\://[^/]*/a/[[:alpha:]\](\?.*)?"),
            "302",
        ),
        ("cdniuc", json!("regex:/a/b"), "411"),
        ("cdniuc", json!("regex:("), "411"),
    ] {
        assert_eq!(
            check(&token(&with(
                good.clone(),
                &format!("/{claim}"),
                value.clone()
            ))),
            want,
            "{claim} {value}"
        );
    }
    for (secret, header, want) in [
        (b'n', json!({"alg": "HS256", "kid": "next"}), "302"),
        (b'n', json!({"alg": "HS256", "kid": "csp"}), "400"),
        (b'c', json!({"alg": "none", "kid": "csp"}), "400"),
        (b'c', json!({"alg": "HS256"}), "400"),
        (
            b'c',
            json!({"alg": "HS256", "kid": "csp", "crit": ["x"]}),
            "400",
        ),
    ] {
        assert_eq!(
            check(&signed(secret, &header, &good.to_string())),
            want,
            "{header}"
        );
    }
    let doubled = good
        .to_string()
        .replace('{', r#"{"exp":1,"exp":9999999999,"#);
    assert_eq!(
        [
            check("x"),
            check(&signed(
                b'c',
                &json!({"alg": "HS256", "kid": "csp"}),
                &doubled
            ))
        ],
        ["500"; 2]
    );
    assert_eq!(verdict(&router, &get("v.test/a/b?c", V)), "500");
    assert!(!router.process.output().contains("eyJ"));

    let once = get(
        &format!(
            "v.test/a/b?c&URISigningPackage={}",
            token(&with(good, "/jti", json!("2")))
        ),
        V,
    );
    assert_eq!(
        (0..20)
            .filter(|_| router.exchange("http", &once).status() == 302)
            .count(),
        1,
        "on either shard"
    );
}

#[test]
fn the_new_token_stands_where_the_old_one_did_and_keeps_its_claims() {
    let router = plain();
    let old = json!({"cdniuc": hash("http://v.test/a/b?c"), "exp": now() + 99, "iat": 1, "aud": "us", "x": [1]});
    for form in ["/a/b?c&@", "/a/b?@&c", "/a;@/b?c", "/x/../%61/b;@?c"] {
        let reply = router.get(
            &format!(
                "V.test:80{}",
                form.replace('@', &format!("URISigningPackage={}", token(&old)))
            ),
            V,
        );
        let (front, back) = form.split_once('@').unwrap();
        assert!(
            reply.starts_with(&format!("302 http://e.net{front}URISigningPackage="))
                && reply.ends_with(back),
            "{reply}"
        );
        let new = claims_in(&reply);
        assert!(new["iat"].as_u64() > Some(1));
        assert_eq!(
            new,
            json!({"cdniuc": hash("http://e.net/a/b?c"), "exp": old["exp"], "iat": new["iat"], "iss": "us", "x": [1]})
        );
    }
}

#[test]
fn a_new_token_allows_no_more_than_the_old_one() {
    let router = plain();
    let ask = |container: &str, form: &str| {
        let package = format!("URISigningPackage={}", token(&json!({"cdniuc": container})));
        router.get(&format!("v.test{}", form.replace('@', &package)), V)
    };
    assert_eq!(ask(&hash("http://v.test/a"), "/secret?@/../a"), "403");
    for path in [
        "/../a/x",
        "/%2E./a/x",
        "/a//../x",
        "/a/..%2fx",
        "/a/b%2Fc/../x",
        "/a/..;/x",
    ] {
        assert_eq!(ask("regex:.*", &format!("{path}?@")), "403", "{path}");
    }
    for (pattern, want) in [
        (r"[^:]*\://[^/]*/a/(x|y)", r"regex:http://e\.net/a/(x|y)"),
        (r"^https?:\/\/v.test\/a/.*", r"regex:http://e\.net/a/.*"),
        (".*", r"regex:http://e\.net/.*"),
        (".*/a/x|.*", &hash("http://e.net/a/x")),
    ] {
        assert_eq!(
            claims_in(&ask(&format!("regex:{pattern}"), "/a/x?@"))["cdniuc"],
            want,
            "{pattern}"
        );
    }
}

#[test]
fn a_token_is_renewed_in_the_url_or_in_a_cookie() {
    let router = plain();
    let claims = |transport| json!({"cdniuc": r"regex:http://v\.test/a/[0-9]+", "exp": now() + 9, "cdniets": 500, "cdnistt": transport, "cdnistd": 1});
    let ask = |claims: &Value| {
        router.exchange(
            "http",
            get(
                &format!("v.test/a/1?URISigningPackage={}", token(claims)),
                V,
            ),
        )
    };
    let renewed = claims_in(&ask(&claims(2)).summary());
    assert!(
        renewed["cdniuc"] == r"regex:http://e\.net/a/[0-9]+"
            && renewed["exp"].as_u64() > Some(now() + 400)
    );

    let reply = ask(&claims(1));
    let (cookie, attributes) = reply.field("set-cookie").unwrap().split_once("; ").unwrap();
    assert!(
        attributes == "Path=/a; HttpOnly" && claims_in(cookie)["exp"].as_u64() > Some(now() + 400)
    );
    assert!(claims_in(&reply.summary())["exp"].as_u64() < Some(now() + 400));
    let with_cookie = |cookie: &str| {
        verdict(
            &router,
            &get("v.test/a/2", V)
                .replace("\r\n\r\n", &format!("\r\nCookie: a=b; {cookie}\r\n\r\n")),
        )
    };
    assert_eq!(
        [
            with_cookie(cookie),
            with_cookie(&format!("URISigningPackage={}", token(&claims(2))))
        ],
        ["302", "500"]
    );
    assert_eq!(
        ask(&with(claims(1), "/cdnistd", json!(3))).field("set-cookie"),
        None
    );
}

#[test]
fn a_signature_travels_with_marks_to_a_dcdn_and_back_to_the_fallback() {
    let fci = advertisement(&[(
        json!({"http-target": {"host": "rr.test", "path-prefix": "/c/", "include-redirecting-host": true}}),
        &["0.0.0.0/0"],
    )]);
    let ucdn = start(&format!("{OWN}service = [{{ hosts = 'v.test', route = ['isp', 'own'], fallback-host = 'back.test', multi-location = true, SIGNING }}]
        dcdn = [{{ name = 'isp', fci = 'fci.json', loop-marks = true }}]"), &[("fci.json", &fci)]);
    let index = ucdn.exchange("peers", get("rr/mi", V)).body;
    let downstream = |signing| {
        let text = format!("pool = [{{ name = 'own', footprint = '{V}', surrogates = {{ host = 'isp.net' }} }}]
            ucdn = [{{ provider-id = 'AS1:0', metadata = 'mi.json', route = 'own', http-target = {{ host = 'rr.test', path-prefix = '/c/', include-redirecting-host = true }}, {signing} }}]");
        Router::start(
            &cdn(2, &text),
            &[
                ("mi.json", &index),
                ("u.jwks", &key("ours").to_string()),
                ("d.jwk", &key("next").to_string()),
            ],
        )
    };
    let dcdn = downstream("signing = { verify = 'u.jwks', sign = 'd.jwk', enforce = false }");
    let reply = ucdn.exchange(
        "http",
        get(
            &format!(
                "v.test/a?URISigningPackage={}",
                token(&json!({"cdniuc": hash("http://v.test/a")}))
            ),
            V,
        ),
    );
    let (first, second) = reply.field("m-location").unwrap().split_once(' ').unwrap();
    assert!(
        first.ends_with("&uCDN-Provider-ID=1:0&MaxNumRedHops=10")
            && reply.field("location") == Some(first)
    );
    assert_eq!(claims_in(second)["cdniuc"], hash("http://e.net/a"));

    let served = dcdn.get(&first[7..], V);
    assert!(
        served.starts_with("302 http://isp.net/a?URISigningPackage=") && !served.contains('&'),
        "{served}"
    );
    let back = dcdn.get(&first[7..], "203.0.113.1");
    assert_eq!(
        claims_in(&ucdn.get(&back["302 http://".len()..], V))["cdniuc"],
        hash("http://e.net/a")
    );
    assert_eq!(
        [
            dcdn.get("rr.test/c/v.test/a", V),
            ucdn.get("back.test/a", V)
        ],
        ["403"; 2]
    );
    // A dCDN that cannot verify the token sends the viewer back with it.
    let back = downstream("").get(&first[7..], V);
    assert!(back.starts_with("302 http://back.test/a?"), "{back}");
    // It cannot sign either, and this token is bound to the dCDN's URL.
    assert_eq!(ucdn.get(&back["302 http://".len()..], V), "403");
}

#[test]
fn what_a_dcdn_answers_is_signed_and_its_cached_answer_admits_nobody() {
    let answer = json!({"http": {"sc-status": 302, "sc-(location)": "http://isp.net/z?y&MaxNumRedHops=2"}, "scope": {"iprange": ["0.0.0.0/0"]}});
    let dcdn = StandIn::start(move |_| cached(600, &answer));
    let router = start(
        &format!(
            "service = [{{ hosts = 'v.test', route = 'isp', SIGNING }}]\nlimits.route-timeout = '9s'
        ucdn = [{{ provider-id = 'AS64496:0', hosts = 'v.test', route = 'isp', SIGNING }}]
        dcdn = [{{ name = 'isp', ri = 'http://{}', timeout = '9s' }}]",
            dcdn.address
        ),
        &[],
    );
    let url = |id: u8| {
        format!(
            "v.test/a?URISigningPackage={}",
            token(&json!({"cdniuc": hash("http://v.test/a"), "jti": id.to_string()}))
        )
    };
    for id in 0..10 {
        assert_eq!(
            claims_in(&router.get(&url(id), V))["cdniuc"],
            hash("http://isp.net/z?y")
        );
        assert_eq!(router.get("v.test/a", V), "403");
    }
    assert!(dcdn.seen().len() <= 2 && dcdn.seen()[0].json()["http"]["cs-uri"] == "http://v.test/a");

    let asked = |url: &str| router.ri(&ri_http(&format!("http://{url}"), V));
    let reply = asked(&url(10));
    assert!(
        claims_in(reply.json()["http"]["sc-(location)"].as_str().unwrap())["jti"] == "10"
            && reply.field("cache-control").unwrap().ends_with("=0")
    );
    assert_eq!(asked(&url(10)).status(), 500);
    assert_eq!(
        asked("v.test/a").json()["http"]["sc-(location)"],
        "http://isp.net/z?y&MaxNumRedHops=2"
    );
}

#[test]
fn metadata_names_the_issuers_the_attribute_and_the_header() {
    let host = |host, value| json!({"host": host, "host-metadata": {"metadata": [generic("MI.UriSigning", value)]}});
    let strict = json!({"issuers": ["csp"], "package-attribute": "usp", "jwt-header": {"alg": "HS256", "kid": "csp"}});
    let mut open = host("b.test", json!({"enforce": false}));
    open["host-metadata"]["paths"] = json!([{"path-pattern": {"pattern": "/*.mp4"}, "path-metadata": host("", json!({}))["host-metadata"]}]);
    let index =
        json!({"hosts": [host("a.test", strict), open, host("c.test", json!({"issuers": ["x"]}))]});
    let router = start(
        &format!(
            "{OWN}ucdn = [{{ provider-id = 'AS2:0', metadata = 'mi.json', route = 'own', SIGNING }}]"
        ),
        &[("mi.json", &index.to_string())],
    );
    let token = token(&json!({"iss": "csp", "cdniuc": "regex:.*"}));
    let urls = [
        format!("a.test/?usp={}", token.split_once('.').unwrap().1),
        "b.test/".into(),
        format!("c.test/?URISigningPackage={token}"),
    ];
    assert_eq!(
        urls.map(|url| verdict(&router, &get(&url, V))),
        ["302", "302", "401"]
    );
    assert_eq!(
        verdict(&router, &get("b.test/a.mp4;URISigningPackage=x", V)),
        "500"
    );
}

#[test]
fn sign_makes_keys_and_urls_for_every_algorithm() {
    for algorithm in ["ES256", "RS256", "EdDSA", "HS256"] {
        let text = format!(
            "{OWN}service = [{{ hosts = ['v.test', 'e.net'], route = 'own', signing = {{ verify = ['a.jwks', 'e.jwks'], sign = 'b.jwk' }} }}]"
        );
        let folder = Folder::new(&cdn(1, &text), &[]);
        let sign = |line: &str| {
            finish(
                Command::new(BINARY)
                    .arg("sign")
                    .args(line.split(' '))
                    .current_dir(folder.path("")),
            )
        };
        for (name, algorithm) in [("a", algorithm), ("b", algorithm), ("e", "A128GCM")] {
            assert_eq!(
                sign(&format!("--new-key {name} --algorithm {algorithm}")).0,
                0
            );
        }
        assert!(
            sign("--new-key a").0 == 1 && sign("--key a.jwk --regex /a http://v.test/a").0 == 1
        );
        let (_, url) = sign(
            "--key a.jwk --encrypt e.jwk --client 198.51.100.0/24 --subject me http://v.test/a",
        );
        let (router, url) = (Router::start_in(folder), &url.trim()[7..]);
        assert_eq!(verdict(&router, &get(url, "203.0.113.1")), "410");
        assert_eq!(
            verdict(&router, &get(&router.get(url, V)["302 http://".len()..], V)),
            "302",
            "{algorithm}"
        );
    }
}

fn outside_json(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(outside_file(name)).unwrap()).unwrap()
}

#[test]
#[ignore = "needs faketime and the vectors of RFC 9246"]
fn outside_file_the_vectors_of_rfc_9246() {
    let vectors = outside_json("rfc9246-appendix-a.json");
    let text = format!(
        "{OWN}service = [{{ hosts = 'cdni.example', route = 'own', signing = {{ verify = 'k', sign = 'k', audience = 'dCDN LLC', issuers = 'uCDN Inc' }} }}]"
    );
    let folder = Folder::new(&cdn(1, &text), &[("k", &vectors["jwks"].to_string())]);
    let mut command = folder.command("run");
    crate::support::fake_time(&mut command).env("FAKETIME", "@2022-03-09 04:26:40");
    let router = Router::start_by(command, folder);
    for (at, path, client, want) in [
        (0, "", V, "302"),
        (0, "/x", V, "411"),
        (1, "/123.png", V, "410"),
        (1, "/123.png", "2001:db8:1::1", "302"),
        (1, "/123.png", "2001:db8:1::1", "407"),
        (1, "/124.png", "2001:db8:1::1", "302"),
        (2, "/001.ts", V, "302"),
        (3, "/0001.ts", V, "411"),
    ] {
        let token = vectors["examples"][at]["token"].as_str().unwrap();
        assert_eq!(
            verdict(
                &router,
                &get(
                    &format!("cdni.example/foo/bar{path}?URISigningPackage={token}"),
                    client
                )
            ),
            want,
            "{at} {path}"
        );
    }
}

#[test]
#[ignore = "needs Traffic Server's tokens"]
fn outside_file_traffic_servers_tokens_pass_only_where_the_operator_opts_in() {
    let keys = outside_json("trafficserver-uri-signing-config.json");
    let cases = outside_json("trafficserver-uri-signing-tokens.json");
    for (accept, is_lax) in [
        ("'short-key'", false),
        (
            "'short-key', 'no-kid', 'no-cdniuc', 'cookie', 'path-segment'",
            true,
        ),
    ] {
        let text = format!(
            "{OWN}service = [{{ hosts = 'somehost', route = 'own', signing = {{ verify = 'k', accept = [{accept}] }} }}]"
        );
        let router = Router::start(&cdn(1, &text), &[("k", &keys.to_string())]);
        for case in cases["requests"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|case| case["name"] != "passthru request")
        {
            let cookie = format!(
                "\r\nCookie: {}\r\n\r\n",
                case["cookie"].as_str().unwrap_or("a=b")
            );
            let request = get(&case["url"].as_str().unwrap()[7..], V).replace("\r\n\r\n", &cookie);
            let want = if is_lax && case["trafficserver-status"] == 200 {
                302
            } else {
                403
            };
            assert_eq!(
                router.exchange("http", request).status(),
                want,
                "{}",
                case["name"]
            );
        }
    }
}

#[test]
fn a_token_is_signed_for_the_name_that_the_viewer_gets() {
    let service = "hosts = 'v.test', route = 'own', surrogate-host = '{name}.v.net'";
    let router = start(&format!("{OWN}service = {{ {service}, SIGNING }}"), &[]);
    let token = token(&json!({"cdniuc": hash("http://v.test/a")}));
    let answer = router.get(&format!("v.test/a?URISigningPackage={token}"), V);
    assert!(answer.starts_with("302 http://e.v.net/a?"), "{answer}");
    assert_eq!(claims_in(&answer)["cdniuc"], hash("http://e.v.net/a"));
}
