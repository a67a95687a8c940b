//! Files that change by themselves: each is taken up, whatever state the others are in.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::dns::Query;
use crate::support::pki::Authority;
use crate::support::{Folder, Load, Router, advertisement, cdn, holds_soon, mmdb};

const REST: &str = "302 http://rest.net/";
const ROUTES: &str = "
geo = { mmdb = 'geo.mmdb', geofeeds = 'feed.csv' }
certificate = { cert = 'cert.pem', key = 'key.pem' }
service = { hosts = 'v.test', route = ['isp', 'listed', 'system', 'country', 'rest'] }
dcdn = { name = 'isp', fci = 'fci.json', token-file = 'token' }
pool = [
  { name = 'listed', footprint-file = 'list.txt', surrogates = { host = 'listed.net' } },
  { name = 'system', footprint = 'as64500', surrogates = { host = 'system.net' } },
  { name = 'country', footprint = 'nl', surrogates = { host = 'country.net' } },
  { name = 'rest', surrogates = { host = 'rest.net' } },
]
";
const FILES: [&str; 8] = [
    "geo.mmdb", "feed.csv", "cert.pem", "key.pem", "list.txt", "zone", "fci.json", "token",
];

fn text() -> String {
    cdn(1, ROUTES).replace("ns = 'ns.test'", "ns = 'ns.test', file = 'zone'")
}

fn start() -> Router {
    let folder = Folder::new(&text(), &[]);
    for name in FILES {
        write(&folder, name, 1);
    }
    Router::start_in(folder)
}

fn database(network: &str, system: u32) -> Vec<u8> {
    let record = json!({"autonomous_system_number": system});
    mmdb::database(vec![(network.parse().unwrap(), record)])
}

/// Writes a good version of a file. A certificate is written with its key.
fn write(folder: &Folder, name: &str, version: u8) {
    match name {
        "geo.mmdb" => folder.write(name, database(&format!("198.18.{version}.0/24"), 64500)),
        "feed.csv" => folder.write(name, format!("198.19.{version}.0/24,NL,,")),
        // It is large enough for its copy to be kept on the disk.
        "list.txt" => folder.write(
            name,
            format!("#{}\n198.51.{version}.0/24", " ".repeat(1 << 20)),
        ),
        "zone" => folder.write(name, format!("mark A 192.0.2.{version}\n")),
        "token" => folder.write(name, format!("token{version}")),
        "fci.json" => {
            let target = json!({"http-target": {"host": "isp.net"}});
            let network = format!("203.0.{version}.0/24");
            folder.write(name, advertisement(&[(target, &[&network])]));
        }
        _ => {
            let both = Authority::new().issue_until(&["v.test"], 3000 + i32::from(version));
            let (cert, key) = both.split_at(both.find("-----BEGIN PRIVATE").unwrap());
            folder.write("cert.pem", cert);
            folder.write("key.pem", key);
        }
    }
}

/// Tells whether this version of a file is in force.
fn has(router: &Router, name: &str, version: u8) -> bool {
    let goes_to = |network: &str, host: &str| {
        router.get("v.test/", &format!("{network}.{version}.1")) == format!("302 http://{host}/")
    };
    match name {
        "geo.mmdb" => goes_to("198.18", "system.net"),
        "feed.csv" => goes_to("198.19", "country.net"),
        "list.txt" => goes_to("198.51", "listed.net"),
        "fci.json" => goes_to("203.0", "isp.net"),
        "zone" => Query::new("mark.test", "A")
            .udp(router.at("dns"))
            .summary()
            .contains(&format!("A 192.0.2.{version}")),
        "cert.pem" | "key.pem" => {
            let expiry = router.metric("cdni_certificate_expiry_timestamp_seconds");
            (1970.0 + expiry / 31_556_952.0).round() == 3000.0 + f64::from(version)
        }
        _ => true,
    }
}

#[track_caller]
fn soon_has(router: &Router, name: &str, version: u8) {
    assert!(
        holds_soon(|| has(router, name, version)),
        "{name} {version}\n{}",
        router.process.output()
    );
}

fn is_well(router: &Router) -> bool {
    router.metric("cdni_last_reload_successful") == 1.0
}

#[test]
fn a_bad_or_missing_file_keeps_its_last_good_copy_and_holds_back_no_other() {
    let cases: [&[&str]; 5] = [
        &["geo.mmdb"],
        &["feed.csv", "token"],
        &["key.pem"],
        &["list.txt", "fci.json"],
        &["zone", "cert.pem", "geo.mmdb"],
    ];
    let try_case = |bad: &[&str], is_removed: bool| {
        let router = start();
        for name in bad {
            if is_removed {
                std::fs::remove_file(router.folder.path(name)).unwrap();
            } else {
                router.folder.write(name, "1 2 (");
            }
        }
        let is_pem = |name: &str| name.ends_with(".pem");
        let (held, good): (Vec<_>, Vec<_>) = FILES.into_iter().partition(|name| {
            bad.iter()
                .any(|it| it == name || is_pem(it) && is_pem(name))
        });
        for name in &good {
            write(&router.folder, name, 2);
        }
        for name in &good {
            soon_has(&router, name, 2);
        }
        assert!(held.iter().all(|name| has(&router, name, 1)), "{bad:?}");
        assert!(holds_soon(|| !is_well(&router)), "{bad:?}");
        for name in bad {
            write(&router.folder, name, 3);
        }
        for name in bad {
            soon_has(&router, name, 3);
        }
        assert!(holds_soon(|| is_well(&router)), "{bad:?}");
    };
    std::thread::scope(|scope| {
        for bad in cases {
            for is_removed in [false, true] {
                scope.spawn(move || try_case(bad, is_removed));
            }
        }
    });
}

#[test]
fn a_failed_reload_counts_as_failed_until_the_configuration_is_mended() {
    let router = start();
    let other_shards = text().replace("shards = 1", "shards = 2");
    for (version, bad) in [(2, "half edi"), (3, &other_shards)] {
        router.folder.write("router.toml", bad);
        assert_eq!(router.admin("POST /reload").status(), 500);
        let failed = || router.metric("cdni_reloads_total{result=\"failed\"}");
        let before = failed();
        write(&router.folder, "zone", version);
        soon_has(&router, "zone", version);
        assert!(holds_soon(|| failed() > before) && !is_well(&router));
    }

    // An edit waits for a reload, unless it only brings back what is in force.
    router
        .folder
        .write("router.toml", text().replace("rest.net", "new.net"));
    assert!(holds_soon(|| router
        .admin("GET /")
        .body
        .contains("has been edited since")));
    assert!(router.get("v.test/", "::1") == REST && !is_well(&router));
    router.folder.write("router.toml", text());
    assert!(holds_soon(|| is_well(&router)));
}

#[test]
fn a_file_whose_absence_made_a_reload_fail_is_taken_up_when_it_comes() {
    let router = start();
    let mut text = text();
    for (version, name) in (2..).zip(["list.txt", "fci.json", "key.pem"]) {
        let renamed = format!("new-{name}");
        text = text
            .replace(name, &renamed)
            .replace(&format!("rest{}.net", version - 1), "rest.net")
            .replace("rest.net", &format!("rest{version}.net"));
        router.folder.write("router.toml", &text);
        assert_eq!(router.admin("POST /reload").status(), 500);
        std::fs::copy(router.folder.path(name), router.folder.path(&renamed)).unwrap();
        router.soon_gives("v.test/", "::1", &format!("302 http://rest{version}.net/"));
        assert!(holds_soon(|| is_well(&router)));
    }

    router.folder.write("zone", "$INCLUDE more\n");
    assert!(holds_soon(|| !is_well(&router)));
    router.folder.write("more", "mark A 192.0.2.9\n");
    soon_has(&router, "zone", 9);
}

#[test]
fn a_file_that_never_settles_holds_back_no_other() {
    let router = start();
    let path = router.folder.path("feed.csv");
    let started = Instant::now();
    let writer = Load::start(1, move |_| {
        std::fs::write(&path, format!("# {:?}", started.elapsed())).unwrap();
        std::thread::sleep(Duration::from_millis(20));
    });
    write(&router.folder, "cert.pem", 2);
    soon_has(&router, "cert.pem", 2);
    assert!(has(&router, "feed.csv", 1));
    writer.finish();
}

#[test]
fn a_database_that_drops_a_region_costs_a_warning() {
    let mut router = start();
    router
        .folder
        .write("geo.mmdb", database("198.18.1.0/24", 64501));
    router.folder.write("feed.csv", "198.19.1.0/24,DE,,");
    write(&router.folder, "cert.pem", 2);
    router.process.wait_for("no source in [geo] knows as64500");
    router.process.wait_for("no source in [geo] knows nl");
    soon_has(&router, "cert.pem", 2);
    for client in ["198.18.1.1", "198.19.1.1"] {
        router.soon_gives("v.test/", client, REST);
    }
    assert!(is_well(&router) && router.admin("POST /reload").status() == 200);
    assert!(has(&Router::start_in(router.stop()), "cert.pem", 2));
}
