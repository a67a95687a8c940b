//! `check`, and the faults that it and `run` report.

use std::process::Command;

use crate::support::{BINARY, Folder, Router, TWO_EDGES, advertisement, config, finish};

/// Both commands must refuse, with `want` on the line that names where `marker` stands in `file`.
#[track_caller]
fn expect_fault(folder: &Folder, file: &str, marker: &str, want: &str) {
    let text = std::fs::read_to_string(folder.path(file)).unwrap();
    let place = format!(
        "{file}:{}: ",
        text[..text.rfind(marker).unwrap()].matches('\n').count() + 1
    );
    for command in ["check", "run"] {
        let (code, output) = finish(&mut folder.command(command));
        let found = output
            .lines()
            .any(|line| line.contains(&place) && line.contains(want));
        assert!(code == 1 && found, "wanted {place}{want}, got:\n{output}");
    }
}

#[test]
fn every_example_is_valid() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples")).unwrap();
    let files: Vec<_> = examples
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension() == Some("toml".as_ref()))
        .collect();
    assert!(files.len() >= 3);
    for file in files {
        let (code, output) = finish(Command::new(BINARY).args(["check", "-c"]).arg(&file));
        assert!(code == 0 && !output.contains("warning"), "{output}");
    }
}

#[test]
fn a_fault_in_the_configuration_has_its_line_and_remedy() {
    for (good, bad, want) in [
        ("footprint =", "footprnit =", "did you mean \"footprint\"?"),
        (
            "198.51.100.0/24",
            "198.51.100.0/33",
            "use a length from 0 to 32",
        ),
        (
            "[\"b\", \"a\"]",
            "[\"b\", \"c\"]",
            "no [[pool]] or [[dcdn]] is called \"c\"; use one of: a, b",
        ),
        ("[\"b\", \"a\"]", "[]", "name at least one"),
        ("AS64500:0", "64500", "\"AS64496:0\""),
        ("shards = 2", "shards = 0", "from 1 to 1024"),
        ("shards = 2", "shards = \"2\"", "without quotes"),
        ("shards = 2", "shards 2", "not valid TOML"),
        ("name = \"b\"", "name = \"a\"", "rename one"),
        (
            "\"cdn.example.com\"",
            "\"http://cdn.example.com\"",
            "no scheme or path",
        ),
        (
            "\"cdn.example.com\"",
            "\"cdn.example.com\", \"CDN.example.com.\"",
            "already listed",
        ),
        (
            "\"cdn.example.com\"",
            "\"b.example.com\" ",
            "also has a fixed address",
        ),
        ("\"192.0.2.20\"", "\"192.0.2.20:80\"", "without a port"),
        (
            "dns = [\"127.0.0.1:0\"]",
            "dns = [\"localhost\"]",
            "like \"127.0.0.1:8080\"",
        ),
        (
            "peers = [\"127.0.0.1:0\"]",
            "peers = [\"0.0.0.0:0\"]",
            "insecure-peers",
        ),
        (
            "footprint = [\"198.51.100.0/24\"]",
            "footprint-file = \"gone.txt\"",
            "cannot read gone.txt",
        ),
        (
            "footprint = [\"198.51.100.0/24\"]",
            "path-prefix = \"cache\"",
            "start and end it",
        ),
    ] {
        expect_fault(
            &Folder::new(&config(TWO_EDGES).replace(good, bad), &[]),
            "router.toml",
            bad,
            want,
        );
    }
}

#[test]
fn one_run_reports_every_fault_once() {
    let text = config(TWO_EDGES)
        .replace("hosts =", "host =")
        .replace("/24", "/99")
        .replace("shards = 2", "shards = -1");
    let (code, output) = finish(&mut Folder::new(&text, &[]).command("check"));
    assert_eq!((code, output.lines().count()), (1, 3), "{output}");
}

#[test]
fn a_fault_in_a_zone_file_has_its_line_and_remedy() {
    let text = config(&TWO_EDGES.replace("[[service]]", "file = \"z.zone\"\n[[service]]"));
    for (entry, want) in [
        ("x A 192.0.2.256", "invalid A data"),
        ("x A 192.0.2.1 # comment", "a comment starts with ';'"),
        ("x BOGUS 1", "not a known type"),
        ("x.example.org. A 192.0.2.1", "outside the zone"),
        ("first CNAME other", "must stand alone"),
        ("x TXT \"open", "never closed"),
        ("x MX ( 10 mail", "never closed"),
        ("x NS ns.x", "add its address as glue"),
        ("x 9999999999 A 192.0.2.1", "not a TTL"),
        ("$INCLUDE z.zone", "include itself"),
    ] {
        let zone = format!("first A 192.0.2.1\n\n{entry}\nlast A 192.0.2.2\n");
        expect_fault(
            &Folder::new(&text, &[("z.zone", &zone)]),
            "z.zone",
            entry,
            want,
        );
    }
}

#[test]
fn a_fault_in_a_footprint_file_or_an_advertisement_has_its_place() {
    let text = config(&TWO_EDGES.replace(
        "footprint = [\"198.51.100.0/24\"]",
        "footprint-file = \"b.txt\"",
    ));
    expect_fault(
        &Folder::new(&text, &[("b.txt", "10.0.0.0/8\n# x\n10.0.0/8\n")]),
        "b.txt",
        "10.0.0/8",
        "write it like",
    );

    let text = config(&format!(
        "{TWO_EDGES}[[dcdn]]\nname = \"isp\"\nfci = \"isp.json\""
    ));
    let fci = advertisement(&[(serde_json::json!({}), &["192.0.2.0/33"])]);
    let (code, output) = finish(&mut Folder::new(&text, &[("isp.json", &fci)]).command("check"));
    assert!(
        code == 1
            && output.contains("isp.json: $.capabilities[0].footprints[0].footprint-value[0]: "),
        "{output}"
    );
}

#[test]
fn files_load_however_an_editor_saved_them() {
    let text = config(&TWO_EDGES.replace(
        "footprint = [\"198.51.100.0/24\"]",
        "footprint-file = \"b.txt\"",
    ));
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| {
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        let folder = Folder::new("", &[]);
        folder.write("router.toml", encode(&text));
        folder.write(
            "b.txt",
            encode("# ours\n\n  198.51.100.0/24  # the office\n"),
        );
        let router = Router::start_by(folder.command("run"), folder);
        assert_eq!(
            router.get("cdn.example.com/", "198.51.100.1"),
            "302 http://b.example.com/"
        );
    }
}

#[test]
fn help_and_version_are_there() {
    let (code, help) = finish(Command::new(BINARY).arg("--help"));
    assert!(
        code == 0
            && ["run", "check", "demo"]
                .iter()
                .all(|command| help.contains(command)),
        "{help}"
    );
    assert_eq!(
        finish(Command::new(BINARY).arg("--version")),
        (0, format!("cdni-router {}\n", env!("CARGO_PKG_VERSION")))
    );
}

#[test]
fn hosts_may_be_in_unicode_and_json_may_have_comment_lines() {
    let text = "service = { hosts = 'Bücher.test', route = ['isp', 'p'] }\ndcdn = { name = 'isp', fci = 'fci' }\npool = { name = 'p', surrogates = { host = 'käse.net:81' } }";
    let fci = format!(
        "# from the ISP\r\n  // today\n{}",
        advertisement(&[(
            serde_json::json!({"http-target": {"host": "müller.example"}}),
            &[" 198.51.100.0/24 "]
        )])
    );
    let router = Router::start(&crate::support::cdn(1, text), &[("fci", &fci)]);
    assert_eq!(
        router.get("xn--bcher-kva.test/", "198.51.100.1"),
        "302 http://xn--mller-kva.example/"
    );
    assert_eq!(
        router.dig("xn--bcher-kva.test A"),
        "NoError aa CNAME käse.net."
    );
}

#[test]
fn a_target_that_no_listener_serves_draws_a_warning() {
    let text = "provider-id = 'AS1:0'\nlisten.peers = '127.0.0.1:0'\npool = { name = 'p', surrogates = { host = 'e' } }
        ucdn = { provider-id = 'AS2:0', hosts = 'u.test', route = 'p', dns-target = { host = 'd.test' }, http-target = { host = 'h.test' } }";
    let (code, output) = finish(&mut Folder::new(text, &[]).command("check"));
    assert!(
        code == 0 && output.contains("add listen.dns") && output.contains("add listen.http"),
        "{output}"
    );
}
