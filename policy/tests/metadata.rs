//! Reading an upstream CDN's metadata.

use cdni_policy::Atlas;
use cdni_policy::mi::HostIndex;
use serde_json::{Value, json};

#[test]
fn what_this_router_cannot_enforce_is_a_warning_but_no_fault() {
    let mut incomprehensible = metadata("MI.ProtocolACL", json!({}));
    incomprehensible["incomprehensible"] = true.into();
    let link = json!({"href": "https://ucdn.example/acl"});
    for (object, is_fault) in [
        (metadata("MI.Future", json!({})), false),
        (incomprehensible, false),
        (metadata("MI.LocationACL", link.clone()), false),
        (link, false),
        (location_acl("countrycode", "nl"), false),
        (location_acl("futurecode", "x"), true),
        (location_acl("ipv4cidr", "192.0.2.0/33"), true),
        // The message quotes this value, and its words decide nothing.
        (location_acl("ipv4cidr", "geo source"), true),
        (metadata("MI.FallbackTarget", json!({})), true),
    ] {
        let host = json!({"host": "a.example", "host-metadata": {"metadata": [object]}});
        let text = json!({"hosts": [host]}).to_string();
        let index = HostIndex::parse(text.as_bytes(), &Atlas::default(), &[]).unwrap();
        assert!(!index.warnings().is_empty(), "{text}");
        let expected = if is_fault { index.warnings() } else { &[] };
        assert_eq!(index.faults(), expected, "{text}");
    }
}

fn metadata(kind: &str, value: Value) -> Value {
    json!({"generic-metadata-type": kind, "generic-metadata-value": value})
}

fn location_acl(kind: &str, value: &str) -> Value {
    let footprint = json!({"footprint-type": kind, "footprint-value": [value]});
    let rule = json!({"action": "deny", "footprints": [footprint]});
    metadata("MI.LocationACL", json!({"locations": [rule]}))
}
