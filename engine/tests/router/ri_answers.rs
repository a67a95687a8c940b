//! What a transit CDN passes on in each direction, key by key (RFC 7975 §4.2).

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::support::http::{post, ri_dns, ri_http, with};
use crate::support::stand_in::{StandIn, cached};
use crate::support::{Router, cdn};

/// `AS1:0`, which asks a stand-in and then its own pool, `192.0.2.1`.
pub struct Transit {
    pub router: Router,
    pub dcdn: StandIn,
    next: Arc<Mutex<Vec<u8>>>,
}

impl Transit {
    /// Starts the two, with `keys` added to the `[[dcdn]]`.
    pub fn start(keys: &str) -> Self {
        let next = Arc::new(Mutex::new(Vec::new()));
        let given = next.clone();
        let dcdn = StandIn::start(move |_| given.lock().unwrap().clone());
        let router = Self::router_for(&dcdn, keys);
        Self { router, dcdn, next }
    }

    pub fn router_for(dcdn: &StandIn, keys: &str) -> Router {
        let text = format!(
            "limits = {{ route-timeout = '15s' }}
            ucdn = [{{ provider-id = 'AS64496:0', hosts = 'v.test', route = ['next', 'own'] }}]
            pool = [{{ name = 'own', surrogates = {{ host = 'own.net', addresses = '192.0.2.1' }} }}]
            [[dcdn]]\nname = 'next'\nri = 'http://{}'\ntimeout = '15s'\n{keys}", dcdn.address);
        Router::start(&cdn(1, &text), &[])
    }

    /// Makes the stand-in give `response` from now on.
    pub fn answer_with(&self, response: Vec<u8>) {
        *self.next.lock().unwrap() = response;
    }

    fn relay(&self, request: &Value, answer: &Value) -> Value {
        self.answer_with(cached(0, answer));
        self.router.ri(request).json()
    }

    fn last_request(&self) -> Value {
        self.dcdn.seen().last().unwrap().json()
    }
}

pub fn dns_answer() -> Value {
    json!({"dns": {"rcode": 0, "name": "v.test", "a": ["203.0.113.200"], "ttl": 60}})
}

pub fn http_answer() -> Value {
    json!({"http": {"sc-status": 302, "sc-(location)": "http://isp.net/a"}})
}

fn dns() -> Value {
    ri_dns("v.test", "198.51.100.0/24")
}

fn http() -> Value {
    ri_http("http://v.test/a", "198.51.100.1")
}

#[test]
fn an_invalid_key_of_an_answer_is_ignored() {
    let transit = Transit::start("response-headers = 'expires'");
    for (pointer, value) in [
        ("/dns/aaaa", json!(["bogus"])),
        ("/dns/aaaa", json!(["2001:db8::1", "192.0.2.9"])),
        ("/dns/aaaa", json!(["::"])),
        ("/dns/aaaa", json!(7)),
        ("/dns/cname", json!(["not a name"])),
        ("/dns/ttl", json!(-1)),
        ("/http", json!("none")),
        ("/scope", json!({"iprange": ["198.51.100.0/33", 5]})),
        ("/cdn-path", json!({"a": 1})),
        ("/error", json!("none")),
        ("/error", json!({"error-code": 200})),
        ("/error", json!({"error-code": 5000})),
        ("/error", json!({"error-code": "none"})),
    ] {
        let answer = with(dns_answer(), pointer, value);
        let reply = transit.relay(&dns(), &answer);
        assert_eq!(reply["dns"]["a"], json!(["203.0.113.200"]), "{answer}");
        assert_eq!(reply["dns"]["aaaa"], Value::Null, "{answer}");
    }

    let no_address = with(dns_answer(), "/dns/a", json!(["203.0.113.200", "bogus"]));
    assert_eq!(
        transit.relay(&dns(), &no_address)["dns"]["a"],
        json!(["192.0.2.1"])
    );
    let alias = with(no_address, "/dns/cname", json!(["isp.net"]));
    assert_eq!(
        transit.relay(&dns(), &alias)["dns"]["cname"],
        json!(["isp.net"])
    );

    for (pointer, value) in [
        ("/http/sc-(expires)", json!("x".repeat(5000))),
        ("/http/sc-(expires)", json!("\u{7}")),
        ("/http/sc-(expires)", json!(0)),
        ("/http/sc-(Location)", json!("bogus")),
        ("/http/sc-location", json!("bogus")),
    ] {
        let reply = transit.relay(&http(), &with(http_answer(), pointer, value));
        assert_eq!(
            reply["http"]["sc-(location)"], "http://isp.net/a",
            "{pointer}"
        );
        assert_eq!(reply["http"]["sc-(expires)"], Value::Null, "{pointer}");
    }
}

#[test]
fn a_transit_cdn_passes_the_path_back_whole_or_not_at_all() {
    let transit = Transit::start("");
    let whole = json!(["AS64496:0", "AS1:0", "AS2:0", "AS3:0"]);
    let mut long = vec!["AS64496:0", "AS1:0"];
    long.extend(["AS2:0"; 40]);
    for (path, want) in [
        (whole.clone(), whole),
        (Value::Null, Value::Null),
        (json!(["AS64496:0", "AS1:0"]), Value::Null),
        (json!(["AS2:0"]), Value::Null),
        (json!(["AS9:0", "AS1:0", "AS2:0"]), Value::Null),
        (json!(["AS64496:0", "AS1:0", "AS2:0", "bogus"]), Value::Null),
        (json!(long), Value::Null),
    ] {
        let reply = transit.relay(&http(), &with(http_answer(), "/cdn-path", path.clone()));
        assert_eq!(reply["http"]["sc-(location)"], "http://isp.net/a", "{path}");
        assert_eq!(reply["cdn-path"], want, "{path}");
    }
}

#[test]
fn every_response_in_the_drafts_dialect_reflects_the_path() {
    let transit = Transit::start("");
    transit.answer_with(cached(0, &http_answer()));
    for (request, code) in [
        (http(), Value::Null),
        (ri_http("http://nope.test/", "198.51.100.1"), json!(501)),
        (with(http(), "/http/c-ip", json!("bogus")), json!(400)),
    ] {
        let draft = post("application/cdni.redirectionrequest", &request.to_string());
        let reply = transit.router.exchange("peers", draft).json();
        assert_eq!(reply["error"]["code"], code, "{request}");
        assert_eq!(
            reply["cdn-path"],
            json!(["AS64496:0", "AS1:0"]),
            "{request}"
        );
    }
}

#[test]
fn the_http_version_is_spelled_as_each_dialect_has_it() {
    for (dialect, want) in [
        ("rfc7975", ["HTTP/1.1", "HTTP/2.0", "HTTP/2.0", "HTTP/3.0"]),
        ("draft-01", ["HTTP/1.1", "HTTP/2.0", "HTTP/2.0", "HTTP/3.0"]),
        ("svta", ["HTTP/1.1", "HTTP/2", "HTTP/2", "HTTP/3"]),
    ] {
        let transit = Transit::start(&format!("dialect = '{dialect}'"));
        let sent = ["HTTP/1.1", "HTTP/2", "HTTP/2.0", "HTTP/3"].map(|version| {
            transit.relay(
                &with(http(), "/http/cs-version", json!(version)),
                &http_answer(),
            );
            transit.last_request()["http"]["cs-version"].clone()
        });
        assert_eq!(sent, want, "{dialect}");
    }
}

#[test]
fn a_header_that_no_viewer_could_have_sent_goes_no_further() {
    let transit = Transit::start("request-headers = 'cookie'");
    for (value, want) in [("a=b", json!("a=b")), ("a\r\nb: c", Value::Null)] {
        transit.relay(
            &with(http(), "/http/cs-(cookie)", json!(value)),
            &http_answer(),
        );
        assert_eq!(transit.last_request()["http"]["cs-(cookie)"], want);
    }
}

#[test]
fn a_private_subnet_is_passed_on_and_its_answer_is_for_that_resolver_alone() {
    let transit = Transit::start("");
    let everyone = json!({"iprange": ["0.0.0.0/0", "::/0"]});
    transit.answer_with(cached(600, &with(dns_answer(), "/scope", everyone)));
    for (subnet, resolver, calls) in [
        ("10.1.2.0/24", "192.0.2.1", 1),
        ("10.1.3.0/24", "192.0.2.1", 1),
        ("10.1.2.0/24", "192.0.2.2", 2),
        ("fd00:1::/56", "192.0.2.1", 2),
    ] {
        let request = with(
            ri_dns("v.test", subnet),
            "/dns/resolver-ip",
            json!(resolver),
        );
        let reply = transit.router.ri(&request).json();
        assert_eq!(reply["dns"]["a"], json!(["203.0.113.200"]), "{request}");
        assert_eq!(reply["scope"], Value::Null, "{request}");
        assert_eq!(transit.dcdn.seen().len(), calls, "{request}");
    }
    assert_eq!(
        transit.dcdn.seen()[0].json()["dns"]["c-subnet"],
        "10.1.2.0/24"
    );

    // The dCDN may have declined because of the subnet, so our own answer has no scope either.
    let request = with(
        ri_dns("v.test", "fd00:2::/56"),
        "/dns/resolver-ip",
        json!("192.0.2.3"),
    );
    let reply = transit.relay(&request, &json!({"error": {"error-code": 500}}));
    assert_eq!(transit.last_request()["dns"]["c-subnet"], "fd00:2::/56");
    assert_eq!(reply["dns"]["a"], json!(["192.0.2.1"]));
    assert_eq!(reply["scope"], Value::Null);
}
