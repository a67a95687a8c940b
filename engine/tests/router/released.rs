//! Files that the released router wrote or accepted still work. They are in `tests/released/`.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::{Duration, SystemTime};

use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, socket_with, sockopt};
use serde_json::json;

use crate::support::http::{get, ri_http};
use crate::support::pki::Authority;
use crate::support::{Folder, Router, mmdb};

#[test]
fn the_configuration_that_init_wrote_routes_as_it_did() {
    let router = start_on_free_ports(fixture("init"));
    router.expect_answers(&[(
        "video.cdn.example.com A 198.51.100.0/24",
        "NoError aa A 192.0.2.10 /24",
    )]);
    assert_eq!(
        router.get("video.cdn.example.com/film.mp4", "::1"),
        "302 http://edge2.example.net/film.mp4"
    );
}

#[test]
fn the_configuration_that_import_wrote_routes_as_it_did() {
    let folder = fixture("import");
    // `import` names the coverage zone file by its absolute path.
    let config = fs::read_to_string(folder.path("router.toml")).unwrap();
    let coverage = folder.path("czf.json").display().to_string();
    folder.write(
        "router.toml",
        config.replace("/etc/cdni-router/czf.json", &coverage),
    );
    let router = start_on_free_ports(folder);
    let redirect = router.exchange("http", get("cdn.vod.cdn.test/film", "::1"));
    assert_eq!(redirect.summary(), "302 http://w1.vod.cdn.test/film");
    assert_eq!(redirect.field("x-cdn"), Some("a \"b\""));
    router.expect_answers(&[
        ("cdn.vod.cdn.test A", "NoError aa A 192.0.2.53"),
        ("docs.vod.cdn.test A", "NoError aa CNAME example.org."),
        (
            "edge.live.cdn.test A 198.51.100.0/24",
            "NoError aa A 192.0.2.1 /24",
        ),
    ]);
}

#[test]
fn a_configuration_with_every_documented_key_routes_as_it_did() {
    let _peer = dead_peer();
    let folder = fixture("every-key");
    let authority = Authority::new();
    folder.write("ca.pem", authority.pem());
    folder.write("own.pem", authority.issue(&["*.cdn.test", "*.ucdn.test"]));
    let network = "198.51.3.0/24".parse().unwrap();
    let record = json!({"autonomous_system_number": 64501, "country": {"iso_code": "NL"}});
    folder.write("geo.mmdb", mmdb::database(vec![(network, record)]));
    let router = Router::start_in(folder);

    let dutch = "307 https://nl.example.net/cache/video.cdn.test/a";
    for (client, want) in [
        ("198.51.1.1", "403"),
        ("198.51.2.1", "403"),
        ("198.51.3.1", dutch),
        ("198.51.4.1", dutch),
        ("192.0.2.1", dutch),
        ("198.51.5.1", "307 http://rest.example.net/a"),
        (
            "203.0.113.1",
            "307 http://rr.isp.test/a?uCDN-Provider-ID=64500:0&MaxNumRedHops=4",
        ),
    ] {
        assert_eq!(router.get("video.cdn.test/a", client), want, "{client}");
    }
    for (step, edge) in [
        ("race", "rest"),
        ("weighted", "rest"),
        ("coverage", "east"),
        ("nearest", "east"),
    ] {
        assert_eq!(
            router.get(&format!("video.cdn.test/{step}/a"), "198.51.100.1"),
            format!("307 http://{edge}.example.net/{step}/a")
        );
    }
    assert_eq!(
        router.get("rr.cdn.test/ucdn/film.ucdn.test/a", "198.51.5.1"),
        "302 https://back.ucdn.test/a"
    );
    assert_eq!(
        router.get("other.ucdn.test/a", "198.51.5.1"),
        "308 https://rest.example.net/a"
    );
    router.expect_answers(&[
        ("docs.cdn.test TXT", "NoError aa TXT static"),
        (
            "video.cdn.test A 203.0.113.0/24",
            "NoError aa CNAME as64500-0.h4.dns.isp.test. /24",
        ),
    ]);

    let signed = fs::read_to_string(router.folder.path("signed-url.txt")).unwrap();
    let answer = router.get(signed.trim().trim_start_matches("http://"), "::1");
    assert!(
        answer.starts_with("302 http://rest.example.net/film?token="),
        "{answer}"
    );
    assert_eq!(router.get("paid.cdn.test/film", "::1"), "403");
}

#[test]
fn the_saved_advertisement_and_metadata_are_served_while_their_source_is_dead() {
    let _peer = dead_peer();
    let router = Router::start_in(fixture("saved-state"));
    for (url, client, want) in [
        ("video.test/a", "203.0.113.1", "302 http://rr.isp.test/a"),
        ("video.test/a", "192.0.2.1", "302 http://own.example.net/a"),
        (
            "film.test/a",
            "198.51.100.1",
            "302 http://own.example.net/a",
        ),
        ("film.test/a", "192.0.2.1", "403"),
    ] {
        assert_eq!(router.get(url, client), want, "{url} for {client}");
    }
    router.expect_answers(&[(
        "video.test A 203.0.113.0/24",
        "NoError aa CNAME dns.isp.test. /24",
    )]);
    let answer = router.ri(&ri_http("http://film.test/a", "198.51.100.1"));
    assert_eq!(
        answer.json()["http"]["sc-(location)"],
        "http://own.example.net/a"
    );
}

#[test]
fn the_modification_time_of_saved_metadata_still_gives_its_age() {
    let _peer = dead_peer();
    let folder = fixture("saved-state");
    let yesterday = SystemTime::now() - Duration::from_secs(24 * 3600);
    for entry in fs::read_dir(folder.path("state")).unwrap() {
        let file = File::open(entry.unwrap().path()).unwrap();
        file.set_modified(yesterday).unwrap();
    }
    let router = Router::start_in(folder);
    router.soon_gives(
        "film.test/a",
        "198.51.100.1",
        "302 http://back.example.net/a",
    );
}

/// Copies one of the release's folders, so that the router can write to it.
fn fixture(name: &str) -> Folder {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/dc73794");
    let folder = Folder::new("", &[]);
    copy_folder(&fixtures.join(name), &folder.path(""));
    folder
}

/// Copies files without their times, so that saved documents count as just confirmed.
fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap() {
        let source = entry.unwrap().path();
        let copy = to.join(source.file_name().unwrap());
        if source.is_dir() {
            copy_folder(&source, &copy);
        } else {
            fs::write(copy, fs::read(source).unwrap()).unwrap();
        }
    }
}

/// Starts a router with free ports in place of the fixed ones that `init` and `import` write.
fn start_on_free_ports(folder: Folder) -> Router {
    let mut config = fs::read_to_string(folder.path("router.toml")).unwrap();
    for port in [5300, 8080, 9090] {
        config = config.replace(&format!("127.0.0.1:{port}"), "127.0.0.1:0");
    }
    folder.write("router.toml", config);
    Router::start_in(folder)
}

/// Holds the address that the fixtures dial, without listening, so that every call is refused.
/// Several tests can hold it at once, but none can while something else listens there.
fn dead_peer() -> OwnedFd {
    let socket = socket_with(
        AddressFamily::INET,
        SocketType::STREAM,
        SocketFlags::CLOEXEC,
        None,
    )
    .unwrap();
    sockopt::set_socket_reuseaddr(&socket, true).unwrap();
    let address = SocketAddr::from(([127, 73, 79, 4], 17379));
    bind(&socket, &address).expect("nothing else listens at the fixtures' address");
    socket
}
