//! The scanner, against serde_json and against simd-json.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde_json::Value;

use crate::syntax::json::{InvalidJson, Json, Parser};
use crate::syntax::json_scanner::{MAX_DEPTH, scan};

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(7975),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_text_is_read_as_other_parsers_read_it(text in value()) {
        compare(text.as_bytes());
    }

    #[test]
    fn a_damaged_text_is_read_as_other_parsers_read_it(
        text in value(),
        at: Index,
        removed in 0..3usize,
        added in prop::option::of(select(&b"\"\\{}[],:0-+.eu \n\x00\x0c\x1f\x7f\x80\xc3\xff"[..])),
    ) {
        let mut text = text.into_bytes();
        let at = at.index(text.len() + 1);
        text.splice(at..text.len().min(at + removed), added);
        compare(&text);
    }
}

#[test]
fn each_fault_is_named() {
    let nested = |depth| ["[".repeat(depth), "]".repeat(depth)].concat().into_bytes();
    let fault = |text: &[u8]| Parser::default().parse_in_place(text, |_| ()).err();
    assert_eq!(fault(&nested(MAX_DEPTH)), None);
    assert_eq!(fault(&nested(MAX_DEPTH + 1)), Some(InvalidJson::TooDeep));
    assert_eq!(fault(&nested(30_000)), Some(InvalidJson::TooDeep));
    assert_eq!(fault(b"[\"\xff\"]"), Some(InvalidJson::NotUtf8));
    assert_eq!(
        fault(br#"{"a":1,"\u0061":2}"#),
        Some(InvalidJson::DuplicateKey)
    );
    assert!(fault(br#"["\ud800"]"#).is_some());
    assert!(fault(br#"["\udc00"]"#).is_some());
    assert!(fault(b"[18446744073709551616]").is_some());
}

#[test]
fn only_strings_with_escapes_are_copied() {
    let text = br#"["a\/b", "plain", "\u00e9"]"#;
    let read = |root: Json<'_, '_>| {
        let strings = root.as_array().unwrap().map(|it| it.as_str().unwrap());
        strings
            .map(|it| (it.to_owned(), text.as_ptr_range().contains(&it.as_ptr())))
            .collect::<Vec<_>>()
    };
    let expected = [("a/b", false), ("plain", true), ("é", false)];
    assert_eq!(
        Parser::default().parse_in_place(text, read).unwrap(),
        expected.map(|(string, is_borrowed)| (string.to_owned(), is_borrowed))
    );
}

fn compare(text: &[u8]) {
    let shown = text.escape_ascii();
    let show = |root: Json<'_, '_>| format!("{root:?}");
    let from_copy = Parser::default().parse(text, show);
    assert_eq!(
        Parser::default().parse_in_place(text, show),
        from_copy,
        "{shown}"
    );

    // The scanner alone, with no second parser behind it.
    let is_scanned = scan(text, &mut Vec::new(), &mut Vec::new()).is_some();
    let expected = serde_json::from_slice::<Value>(text);
    assert_eq!(is_scanned, expected.is_ok(), "{shown}");
    if let Ok(expected) = expected {
        let is_equal = Parser::default().parse_in_place(text, |root| is_equal(root, &expected));
        assert!(
            matches!(is_equal, Ok(true) | Err(InvalidJson::DuplicateKey)),
            "{shown}"
        );
    }
}

fn is_equal(ours: Json<'_, '_>, theirs: &Value) -> bool {
    match theirs {
        Value::Null => ours.is_empty(),
        Value::Bool(flag) => ours.as_bool() == Some(*flag),
        // serde_json may round the last digit otherwise.
        Value::Number(number) => (ours.as_f64().zip(number.as_f64()))
            .is_some_and(|(ours, theirs)| (ours - theirs).abs() <= theirs.abs() * 1e-15),
        Value::String(string) => ours.as_str() == Some(string),
        Value::Array(items) => ours.as_array().is_some_and(|ours| {
            ours.clone().count() == items.len()
                && ours.zip(items).all(|(ours, theirs)| is_equal(ours, theirs))
        }),
        Value::Object(members) => {
            ours.is_object()
                && ours.member_count() == members.len()
                && ours
                    .members()
                    .all(|(key, ours)| is_equal(ours, &members[key]))
        }
    }
}

/// A text that is mostly valid.
fn value() -> impl Strategy<Value = String> {
    let words = select(vec![
        "true",
        "false",
        "null",
        "0",
        "-0",
        "7",
        "-12",
        "4294967296",
        "3.0",
        "-0.25",
        "1e3",
        "2E-2",
        "1.5e+2",
        "1e999",
        "1e-999",
        "01",
        "1.",
        ".5",
        "1.e2",
        "1e",
        "+1",
        "-",
        "NaN",
        "inf",
    ]);
    let scalar = prop_oneof![1 => words.prop_map(String::from), 2 => string()];
    spaced(scalar).prop_recursive(4, 16, 4, |value| {
        let member = (spaced(string()), value.clone());
        let member = member.prop_map(|(key, value)| format!("{key}:{value}"));
        spaced(prop_oneof![
            prop::collection::vec(value, 0..4).prop_map(|all| format!("[{}]", all.join(","))),
            prop::collection::vec(member, 0..4).prop_map(|all| format!("{{{}}}", all.join(","))),
        ])
    })
}

fn string() -> impl Strategy<Value = String> {
    let piece = prop_oneof![
        30 => select(vec!["a", "b", " ", "video.example", "é", "😀", "\x7f", "]"]),
        20 => select(vec![
            r#"\""#, r"\\", r"\/", r"\b\f\n\r\t", r"\u0061", r"\u0000", r"\u20aC", r"\ud83d\uDE00",
        ]),
        1 => select(vec![r"\ud83d", r"\ude00", r"\ud83d\u0061", r"\u+123", r"\x", "\t"]),
    ];
    prop::collection::vec(piece, 0..4).prop_map(|pieces| format!("\"{}\"", pieces.concat()))
}

fn spaced(text: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
    let space = || select(vec!["", "", "", " ", "\r\n\t"]);
    (space(), text, space()).prop_map(|(before, text, after)| format!("{before}{text}{after}"))
}
