//! What comes with the program: a first configuration, the schema, and the files in `deploy/`.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

use crate::support::{BINARY, Folder, Router, TWO_EDGES, config, finish, shell};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

fn read(path: &str) -> String {
    std::fs::read_to_string(format!("{ROOT}/{path}")).unwrap()
}

#[test]
fn init_writes_a_file_that_serves_and_overwrites_none() {
    let folder = Folder::new("", &[]);
    assert_eq!(finish(&mut folder.command("init")).0, 1);
    shell(
        &folder,
        &format!(
            "rm router.toml && {BINARY} init && sed -i -E 's/1:[0-9]{{4}}\"/1:0\"/' router.toml"
        ),
    );
    assert!(
        Router::start_in(folder)
            .get("video.cdn.example.com/f", "::1")
            .starts_with("302 http://edge")
    );
}

/// An unknown key makes the router list those that it reads. A test in `config/schema.rs` holds the
/// schema against the reference page.
#[test]
fn the_reference_and_the_schema_have_every_key_and_no_other() {
    let schema: Value =
        serde_json::from_str(&finish(Command::new(BINARY).arg("schema")).1).unwrap();
    let (mut open, mut seen) = (vec![(String::new(), &schema)], BTreeSet::new());
    while let Some((path, table)) = open.pop() {
        let (_, output) =
            finish(&mut Folder::new(&format!("{path}qqqqqq = 1"), &[]).command("check"));
        let listed = output
            .lines()
            .filter(|line| line.contains("qqqqqq"))
            .find_map(|line| line.split_once("use one of: "))
            .expect(&output)
            .1;
        let properties = table["properties"].as_object().unwrap();
        assert_eq!(
            listed.split(", ").collect::<Vec<_>>(),
            properties.keys().collect::<Vec<_>>(),
            "{path}"
        );
        for (key, property) in properties {
            if let Some(name) = property
                .to_string()
                .split("#/$defs/")
                .nth(1)
                .and_then(|rest| rest.split('"').next())
            {
                seen.insert(name.to_owned());
                open.push((format!("{path}{key}."), &schema["$defs"][name]));
            }
        }
    }
    assert!(seen.iter().eq(schema["$defs"].as_object().unwrap().keys()));
}

#[test]
fn the_alerts_the_dashboard_and_the_manual_name_the_metrics_that_there_are() {
    let metrics = Router::start(&config(TWO_EDGES), &[])
        .admin("GET /metrics")
        .body;
    let served: BTreeSet<_> = metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next())
        .map(String::from)
        .collect();
    let named = |path| {
        let text = read(path);
        let words = text
            .split(|it: char| !it.is_ascii_lowercase() && it != '_')
            .filter(|word| word.starts_with("cdni_"));
        words
            .map(|word| word.trim_end_matches("_bucket").to_owned())
            .collect::<BTreeSet<_>>()
    };
    for path in [
        "deploy/prometheus/alerts.yml",
        "deploy/grafana/dashboard.json",
    ] {
        assert!(
            named(path).len() > 8 && named(path).is_subset(&served),
            "{path}: {:?}",
            named(path).difference(&served)
        );
    }
    assert_eq!(named("docs/reference/monitoring.md"), served);
    let manual = read("docs/do/alerts.md");
    read("deploy/prometheus/alerts.yml")
        .lines()
        .filter_map(|line| line.split_once("alert: "))
        .for_each(|(_, name)| assert!(manual.contains(name), "{name}"));
}

#[test]
fn the_conformance_page_names_tests_that_there_are() {
    let folders = [
        "engine/tests",
        "engine/tests/properties",
        "engine/tests/router",
        "engine/tests/router/http2",
        "policy/tests",
    ]
    .into_iter()
    .flat_map(|folder| std::fs::read_dir(format!("{ROOT}/{folder}")).unwrap());
    let sources: String = folders
        .filter_map(|file| std::fs::read_to_string(file.unwrap().path()).ok())
        .collect();
    for page in [
        "docs/reference/conformance.md",
        "docs/reference/security.md",
    ]
    .map(read)
    {
        let names: Vec<_> = page
            .split('`')
            .skip(1)
            .step_by(2)
            .filter(|word| {
                word.matches('_').count() > 1
                    && word
                        .bytes()
                        .all(|it| it == b'_' || it.is_ascii_lowercase() || it.is_ascii_digit())
            })
            .collect();
        assert!(names.len() > 9);
        names
            .iter()
            .for_each(|name| assert!(sources.contains(&format!("fn {name}")), "{name}"));
    }
}

#[test]
#[ignore = "needs promtool and kubernetes-validate"]
fn the_metrics_alerts_and_manifests_pass_their_checkers() {
    let router = Router::start(&config(TWO_EDGES), &[]);
    router.get("cdn.example.com/", "::1");
    router
        .folder
        .write("metrics", router.admin("GET /metrics").body);
    shell(
        &router.folder,
        &format!(
            "promtool check metrics < metrics && promtool check rules {ROOT}/deploy/prometheus/alerts.yml \
             && promtool test rules {ROOT}/deploy/prometheus/alerts-test.yml"
        ),
    );
    let output = Command::new("kubernetes-validate")
        .args([
            "--strict",
            &format!("{ROOT}/deploy/kubernetes/cdni-router.yaml"),
        ])
        .output()
        .unwrap();
    assert!(
        output.status.success()
            && String::from_utf8_lossy(&output.stdout)
                .matches(" passed for ")
                .count()
                == 5,
        "{output:?}"
    );

    let manifests = read("deploy/kubernetes/cdni-router.yaml");
    router.folder.write(
        "router.toml",
        manifests
            .split_once("router.toml: |")
            .unwrap()
            .1
            .split_once("---")
            .unwrap()
            .0,
    );
    assert_eq!(finish(&mut router.folder.command("check")).0, 0);
}

/// If the packaged file changed, dpkg would stop every upgrade to ask about the operator's edits.
#[test]
fn the_packaged_configuration_stays_as_it_was_released() {
    let text = read("deploy/debian/router.toml");
    assert_eq!(
        xxhash_rust::xxh3::xxh3_64(text.as_bytes()),
        8519807252306692465
    );
    assert_eq!(finish(&mut Folder::new(&text, &[]).command("check")).0, 0);
}

#[test]
#[ignore = "needs root, dpkg-dev and systemd"]
fn the_debian_package_installs_and_its_unit_is_valid() {
    let folder = Folder::new("", &[]);
    let mut build = Command::new(format!("{ROOT}/deploy/debian/build"));
    let output = build
        .arg(folder.path(""))
        .env("BINARIES", std::path::Path::new(BINARY).parent().unwrap())
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    shell(
        &folder,
        "dpkg-deb --extract cdni-router_*.deb root && root/usr/bin/cdni-router check -c root/etc/cdni-router/router.toml && root/usr/bin/cdni-loadgen --version",
    );
    shell(
        &folder,
        "cd root/usr/share && ls doc/cdni-router/docs/do/install.md man/man1/cdni-router-run.1.gz man/man1/cdni-loadgen.1.gz bash-completion/completions/cdni-router zsh/vendor-completions/_cdni-loadgen",
    );
    shell(
        &folder,
        &format!("cmp root/etc/cdni-router/router.toml {ROOT}/deploy/debian/router.toml"),
    );
    let verify = "sed \"s|/usr/bin/|$PWD/root/usr/bin/|; /^Documentation/d\" root/lib/systemd/system/cdni-router.service > cdni-router.service && systemd-analyze verify ./cdni-router.service";
    assert_eq!(shell(&folder, verify), "");
}
