//! Delivery protocols, in a ProtocolACL and in FCI.DeliveryProtocol.

use std::sync::Arc;

use cdni_policy::fci::{Advertisement, Coverage};
use cdni_policy::mi::HostIndex;
use cdni_policy::*;
use serde_json::{Value, json};

/// A site whose only step is a dCDN that advertises `offered`, and whose ProtocolACL has `rules`.
fn site(offered: &[&str], rules: Value) -> Site {
    let to = json!({"host": "isp.net"});
    let text = json!({"capabilities": [
        {"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": to, "http-target": to}},
        {"capability-type": "FCI.DeliveryProtocol", "capability-value": {"delivery-protocols": offered}},
    ]});
    let advertisement =
        Advertisement::parse(text.to_string().as_bytes(), &Atlas::default()).unwrap();
    let mut downstream = Downstream::new("isp");
    downstream.coverage = Some(Arc::new(Coverage::new(&advertisement)));
    let acl = json!({"generic-metadata-type": "MI.ProtocolACL", "generic-metadata-value": {"protocol-acl": rules}});
    let text = json!({"hosts": [{"host": "v.test", "host-metadata": {"metadata": [acl]}}]});
    let index = HostIndex::parse(text.to_string().as_bytes(), &Atlas::default(), &[]).unwrap();
    let mut site = Site::new(vec![Step::Downstream(Arc::new(downstream))]);
    site.metadata = Some(Arc::new(index));
    site
}

fn allow(protocols: &[&str]) -> Value {
    json!({"action": "allow", "protocols": protocols})
}

/// Lists the kinds of viewer that `site` redirects.
fn served(site: &Site) -> String {
    let http = |scheme, version| {
        Protocol::Http(HttpRequest {
            version,
            ..HttpRequest::get(scheme, "v.test", "/")
        })
    };
    let viewers = [
        ("plain", http(Scheme::Http, "HTTP/1.1")),
        ("h2c", http(Scheme::Http, "HTTP/2")),
        ("tls", http(Scheme::Https, "HTTP/1.1")),
        ("h2", http(Scheme::Https, "HTTP/2.0")),
        ("h3", http(Scheme::Https, "HTTP/3")),
        ("dns", Protocol::Dns(DnsRequest::default())),
    ];
    let mut names = Vec::new();
    for (name, protocol) in viewers {
        let request = Request {
            host: "v.test",
            sender: [192, 0, 2, 1].into(),
            protocol,
            chain: Chain::default(),
        };
        if let Decision::Redirect(_) = decide(site, &request, &Context::default()) {
            names.push(name);
        }
    }
    names.join(" ")
}

#[test]
fn http_2_and_3_are_protocols_of_their_own_over_tls() {
    let both = ["http/1.1", "https/1.1"];
    for (named, want) in [
        (&["https/1.1", "http/2", "http/3"][..], "tls h2 h3 dns"),
        (&["https/1.1"], "tls h2 h3 dns"),
        (&["HTTP/2.0"], "h2 h3 dns"),
        (&["http/3"], "h3 dns"),
        (&["http/1.1"], "plain h2c dns"),
        (&["http/1.1", "http/2"], "plain h2c h2 h3 dns"),
        (&["http/9", "rtmp"], ""),
    ] {
        assert_eq!(
            served(&site(named, json!([allow(&both)]))),
            want,
            "offered: {named:?}"
        );
        assert_eq!(
            served(&site(&both, json!([allow(named)]))),
            want,
            "allowed: {named:?}"
        );
    }
    let rules =
        json!([{"action": "deny", "protocols": ["http/2"]}, allow(&both), allow(&["http/3"])]);
    assert_eq!(served(&site(&both, rules)), "plain h2c tls h3 dns");
}
