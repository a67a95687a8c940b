//! Reading advertisements.

use cdni_policy::Scheme;
use cdni_policy::fci::{Advertisement, Coverage};
use serde_json::{Value, json};

fn document(value: Value, footprints: Value) -> Vec<u8> {
    let capability = json!({"capability-type": "FCI.RedirectTarget", "capability-value": value, "footprints": footprints});
    json!({"capabilities": [{"capability-type": "FCI.Future", "capability-value": 1}, capability]})
        .to_string()
        .into()
}

fn footprint(kind: &str, values: Value) -> Value {
    json!({"footprint-type": kind, "footprint-value": values})
}

#[test]
fn a_location_is_built_as_rfc_8804_says() {
    let host = "us-east1.dcdn.example.com";
    for (target, want) in [
        (
            json!({"host": host, "scheme": "https", "path-prefix": "/cache/1/", "include-redirecting-host": true}),
            "https://us-east1.dcdn.example.com/cache/1/a.service123.ucdn.example.com/vod/1/movie.mp4?q",
        ),
        (
            json!({"host": host, "path-prefix": "/cache/1/"}),
            "http://us-east1.dcdn.example.com/cache/1/vod/1/movie.mp4?q",
        ),
        (
            json!({"host": "192.0.2.1:81", "include-redirecting-host": true}),
            "http://192.0.2.1:81/a.service123.ucdn.example.com/vod/1/movie.mp4?q",
        ),
        (
            json!({"host": "2001:DB8::1", "scheme": "", "path-prefix": ""}),
            "http://[2001:db8::1]/vod/1/movie.mp4?q",
        ),
    ] {
        let value = json!({"redirecting-hosts": ["A.service123.ucdn.example.com:80"], "http-target": target});
        let coverage = Coverage::new(&parse(&document(value, json!([]))).unwrap());
        let (asked, client) = ("a.service123.ucdn.example.com", [192, 0, 2, 1].into());
        let location = coverage.http_target(asked, client).0.unwrap().location(
            Scheme::Http,
            asked,
            "/vod/1/movie.mp4?q",
        );
        assert_eq!(location.to_string(), want);
        assert_eq!(
            coverage.http_target("other.ucdn.example.com", client).0,
            None
        );
        assert_eq!(coverage.dns_target(asked, client).0, None);
    }
}

#[test]
fn every_form_of_an_empty_target_is_none() {
    for value in [
        json!({}),
        json!({"dns-target": {}, "http-target": {}}),
        json!({"dns-target": {"host": ""}, "http-target": null}),
    ] {
        let advertisement = parse(&document(value.clone(), json!(null))).unwrap();
        let [target] = &advertisement.redirect_targets[..] else {
            panic!("{value}")
        };
        assert_eq!((&target.dns, &target.http), (&None, &None), "{value}");
    }
}

#[test]
fn lists_narrow_and_unions_widen() {
    let v4 = |prefixes: &[&str]| footprint("ipv4cidr", json!(prefixes));
    let v6 = footprint("ipv6cidr", json!(["2001:db8::1/32"]));
    let union = footprint("footprintunion", json!([v4(&["192.0.2.0/24"]), v6]));
    for (footprints, want) in [
        (
            json!([v4(&["192.0.2.9/24", "198.51.100.1"])]),
            "192.0.2.0/24 198.51.100.1/32",
        ),
        (
            json!([v4(&["192.0.2.0/24", "10.0.0.0/8"]), v4(&["192.0.2.128/25"])]),
            "192.0.2.128/25",
        ),
        (
            json!([v4(&["192.0.2.0/24"]), v6]),
            "192.0.2.0/24 2001:db8::/32",
        ),
        (json!([union]), "192.0.2.0/24 2001:db8::/32"),
        (json!([union, v4(&["192.0.0.0/8"])]), "192.0.2.0/24"),
        (json!([v4(&[])]), ""),
        (
            json!([footprint("ipv6cidr", json!(["::ffff:192.0.2.0/120"]))]),
            "192.0.2.0/24",
        ),
    ] {
        let advertisement = parse(&document(json!({}), footprints.clone())).unwrap();
        let prefixes: Vec<_> = advertisement.redirect_targets[0]
            .footprint
            .prefixes()
            .iter()
            .map(|net| net.to_string())
            .collect();
        assert_eq!(prefixes.join(" "), want, "{footprints}");
    }
}

#[test]
fn an_unknown_footprint_type_drops_its_object_with_a_warning() {
    let advertisement = parse(&document(
        json!({}),
        json!([footprint("planet", json!(["mars"]))]),
    ))
    .unwrap();
    assert_eq!(advertisement.redirect_targets, []);
    assert_eq!(
        advertisement.warnings[1].place,
        "$.capabilities[1].footprints[0].footprint-type"
    );
}

#[test]
fn a_fault_has_its_path_and_remedy() {
    let bad_value = |value| document(value, json!([]));
    let bad_footprint = |kind, values| document(json!({}), json!([footprint(kind, values)]));
    for (text, place, problem) in [
        (
            bad_footprint("ipv4cidr", json!(["10.0.0.0/8", "192.0.2.0/33"])),
            "footprints[0].footprint-value[1]",
            "from 0 to 32",
        ),
        (
            bad_footprint("ipv4cidr", json!(["2001:db8::/32"])),
            "footprint-value[0]",
            "under ipv6cidr",
        ),
        (
            bad_footprint(
                "footprintunion",
                json!([footprint("footprintunion", json!([]))]),
            ),
            "footprint-type",
            "merge",
        ),
        (
            bad_value(json!({"http-target": {"host": "a\r\nX: y"}})),
            "http-target.host",
            "not a host name",
        ),
        (
            bad_value(json!({"http-target": {"host": "a@evil"}})),
            "http-target.host",
            "not a host name",
        ),
        (
            bad_value(json!({"http-target": {"host": "a", "path-prefix": "/x"}})),
            "path-prefix",
            "end it with",
        ),
        (
            bad_value(json!({"http-target": {"host": "a", "scheme": "ftp"}})),
            "scheme",
            "\"https\"",
        ),
        (
            bad_value(json!({"dns-target": {"name": "a"}})),
            "dns-target",
            "\"host\" is missing",
        ),
        (
            b"{\n\"capabilities\": [\n,]}".to_vec(),
            "line 3",
            "not valid JSON",
        ),
        (
            br#"{"capabilities": [], "capabilities": []}"#.to_vec(),
            "$",
            "same key twice",
        ),
        (b"[]".to_vec(), "$", "not an object"),
    ] {
        let error = parse(&text).unwrap_err();
        assert!(
            error.place.ends_with(place) && error.problem.contains(problem),
            "{error}"
        );
    }
}

/// Lists of plain strings under `footprint-value` bypass the JSON parser. With an escape in the key
/// they do not, and every result and message must be the same.
#[test]
fn a_damaged_list_of_prefixes_reads_the_same_with_and_without_the_parser() {
    let text = r#"{"capabilities": [
      {"capability-type": "FCI.RedirectTarget", "note": "\"KEY\": [\\",
       "capability-value": {"dns-target": {"host": "a.example"}},
       "footprints": [{"footprint-type": "ipv4cidr", "KEY" : [ "192.0.2.0/25",
           "192.0.2.128/26" , " 198.51.100.0/24",
           "203.0.113.7"
         ]}, {"footprint-type": "ipv6cidr", "KEY":["2001:db8::/48","2001:db8:1::/48","::/0"]}]},
      {"capability-type": "FCI.RedirectTarget", "capability-value": {},
       "footprints": [{"footprint-type": "footprintunion", "KEY": ["192.0.2.0/25", "192.0.2.128/26", "x"]}]},
      {"capability-type": "FCI.RedirectTarget", "capability-value": {},
       "footprints": [{"footprint-type": "asn", "KEY": ["as64496", "as64497", "as64498", "as64499"]}]}
    ]}"#;
    let read = |text: &[u8], key: &str| {
        let mut keyed = Vec::new();
        let mut rest = text;
        while let Some(at) = rest.windows(5).position(|it| it == b"\"KEY\"") {
            keyed.extend([&rest[..=at], key.as_bytes()].concat());
            rest = &rest[at + 4..];
        }
        keyed.extend(rest);
        parse(&keyed).map(|read| (read.redirect_targets, read.warnings))
    };
    let (targets, warnings) = read(text.as_bytes(), "footprint-value").unwrap();
    assert_eq!(targets[0].footprint.prefixes().len(), 7);
    assert_eq!(warnings.len(), 2, "{warnings:?}");
    for at in 0..text.len() {
        for byte in *b"\"\\,:[]{}9x \n\x0c\xff" {
            let mut damaged = text.as_bytes().to_vec();
            damaged[at] = byte;
            assert_eq!(
                read(&damaged, "footprint-value"),
                read(&damaged, r"footprint\u002dvalue"),
                "{}",
                String::from_utf8_lossy(&damaged)
            );
        }
    }
}

fn parse(text: &[u8]) -> Result<Advertisement, cdni_policy::DocumentError> {
    Advertisement::parse(text, &cdni_policy::Atlas::default())
}

#[test]
fn only_a_malformed_capability_refuses_a_document_with_nothing_left() {
    let target = json!({"dns-target": {"host": "a.example"}});
    for (kind, value, is_refused) in [
        ("ipv4cidr", "192.0.2.0/33", true),
        ("ipv4cidr", "unknown", true),
        ("futurecode", "x", false),
    ] {
        let text = document(target.clone(), json!([footprint(kind, json!([value]))]));
        assert_eq!(parse(&text).is_err(), is_refused, "{kind} {value}");
    }
}

#[test]
fn a_document_whose_every_target_is_left_out_says_so() {
    let good = json!({"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": {"host": "a.example"}}});
    let changed = |key: &str, value: Value| {
        let mut capability = good.clone();
        capability[key] = value;
        capability
    };
    let too_long = changed(
        "footprints",
        json!([footprint("ipv4cidr", json!(["192.0.2.0/33"]))]),
    );
    let logging = json!({"capability-type": "FCI.Logging", "capability-value": {}});
    for (mut capabilities, is_dropped) in [
        (vec![too_long.clone()], true),
        (
            vec![changed(
                "footprints",
                json!([footprint("ipv4cdir", json!([]))]),
            )],
            true,
        ),
        (
            vec![changed("capability-type", json!("FCI.RedirectTraget"))],
            true,
        ),
        (
            vec![changed(
                "capability-value",
                json!({"http-target": {"host": "a b"}}),
            )],
            true,
        ),
        (vec![too_long, good.clone()], false),
        (
            vec![json!({"capability-type": "FCI.Future", "capability-value": {}})],
            false,
        ),
        (vec![], false),
    ] {
        capabilities.push(logging.clone());
        let text = json!({"capabilities": capabilities}).to_string();
        let advertisement = parse(text.as_bytes()).unwrap();
        assert_eq!(
            advertisement.all_targets_dropped.is_some(),
            is_dropped,
            "{text}"
        );
    }
}
