//! The steps that choose among pools, and what picks a surrogate.

use std::collections::HashSet;

use serde_json::json;

use crate::support::{Router, cdn, outside_file};

/// Each is its own surrogate, with `more` keys.
fn pools(all: &[(&str, &str)]) -> String {
    all.iter()
        .map(|(name, more)| {
            format!("\n[[pool]]\nname = '{name}'\nsurrogates = {{ host = '{name}.net' }}\n{more}")
        })
        .collect()
}

fn start(service: &str, all: &[(&str, &str)], files: &[(&str, &str)]) -> Router {
    Router::start(
        &cdn(
            1,
            &format!("service = {{ hosts = 'v.test', {service} }}{}", pools(all)),
        ),
        files,
    )
}

fn edge(router: &Router, path: &str, client: &str) -> String {
    router
        .get(&format!("v.test{path}"), client)
        .trim_start_matches("302 http://")
        .split(".net")
        .next()
        .unwrap()
        .into()
}

#[test]
fn a_weighted_step_shares_networks_out_and_gives_way_when_all_are_down() {
    let router = start(
        "route = [{ weighted = { a = 3, b = 1, c = 0 } }, 'c']",
        &[("a", ""), ("b", ""), ("c", "")],
        &[],
    );
    let chosen = |host: u8| {
        (0..=255)
            .map(|third| edge(&router, "/", &format!("198.51.{third}.{host}")))
            .collect::<String>()
    };
    assert!(
        chosen(1) == chosen(200)
            && (170..215).contains(&chosen(1).matches('a').count())
            && !chosen(1).contains('c')
    );
    assert!(router.dig("v.test A 198.51.100.7/32").ends_with("/24"));
    for (name, want) in [("a", "b"), ("b", "c")] {
        router.admin(&format!("POST /drain?surrogate={name}"));
        assert_eq!(chosen(1), want.repeat(256));
    }
}

#[test]
fn the_longest_prefix_of_a_coverage_file_wins_in_any_order() {
    let networks = ["198.51.100.128/26", "198.51.100.0/26", "198.51.100.0/24"];
    for order in [
        [0, 1, 2],
        [0, 2, 1],
        [1, 0, 2],
        [1, 2, 0],
        [2, 0, 1],
        [2, 1, 0],
    ] {
        let listed = order.map(|at| networks[at]);
        let inner: Vec<_> = listed.iter().filter(|it| it.ends_with("26")).collect();
        for (zones, want) in [
            (json!({"a": {"network": listed}}), "aaac"),
            (
                json!({"a": {"network": [networks[2]]}, "b": {"network": inner}}),
                "bbac",
            ),
        ] {
            let router = start(
                "route = [{ coverage = 'czf' }, 'c']",
                &[("a", ""), ("b", ""), ("c", "")],
                &[("czf", &json!({"coverageZones": zones}).to_string())],
            );
            assert_eq!(
                ["100.130", "100.2", "100.70", "101.1"]
                    .map(|end| edge(&router, "/", &format!("198.51.{end}")))
                    .concat(),
                want
            );
        }
    }
}

#[test]
fn a_deep_zone_names_single_caches_with_their_health() {
    let deep = json!({"deepCoverageZones": {"street": {"network": ["10.1.0.0/24"], "caches": ["B", "gone"]}}});
    let router = start(
        "route = [{ coverage = 'deep' }, 'a']",
        &[("a", ""), ("b", "")],
        &[("deep", &deep.to_string())],
    );
    assert_eq!(
        router.dig("v.test A 10.1.0.0/24"),
        "NoError aa CNAME b.net. /24"
    );
    router.admin("POST /drain?surrogate=b.net");
    assert_eq!(edge(&router, "/", "10.1.0.1"), "a");
}

#[test]
#[ignore = "needs Traffic Control's coverage zone file"]
fn outside_file_traffic_controls_coverage_zones_load_as_they_are() {
    let file = outside_file("traffic-control-czf.json");
    let router = start(
        &format!("route = {{ coverage = {file:?} }}"),
        &[("cache-group-0", ""), ("cache-group-1", "")],
        &[],
    );
    assert_eq!(
        ["12.34.1.9", "100.0.7.7", "12.34.2.9"].map(|client| edge(&router, "/", client)),
        ["cache-group-1", "cache-group-0", "503"]
    );
}

#[test]
fn nearest_takes_the_closest_pool_that_is_up_and_declines_for_a_stranger() {
    let at = |north, east| format!("location = {{ latitude = {north}, longitude = {east} }}");
    let pools = pools(&[
        ("paris", &at(48.9, 2.4)),
        ("boston", &at(42.4, -71.1)),
        ("tokyo", &at(35.7, 139.7)),
        ("rest", ""),
    ]);
    let router = Router::start_in(crate::geography::folder(&format!(
        "service = {{ hosts = 'v.test', route = [{{ nearest = ['tokyo', 'paris', 'boston'] }}, 'rest'] }}{pools}"
    )));
    assert_eq!(
        ["198.51.0.1", "198.51.200.1", "203.0.113.1"].map(|client| edge(&router, "/", client)),
        ["paris", "boston", "rest"]
    );
    router.admin("POST /drain?surrogate=paris");
    assert_eq!(
        router.dig("v.test A 198.51.0.0/24"),
        "NoError aa CNAME boston.net. /17"
    );
}

#[test]
fn paths_have_routes_and_footprints_let_in() {
    let router = start(
        "route = 'a', paths = { pattern = '/live/*.m3u8', route = 'b' }, allow = '198.51.0.0/16', deny = '198.51.7.0/24'",
        &[("a", ""), ("b", "")],
        &[],
    );
    assert_eq!(
        [
            "/live/x.m3u8?y",
            "/z/../%6cive/x.m3u8",
            "/LIVE/x.m3u8",
            "/live/x.ts"
        ]
        .map(|path| edge(&router, path, "198.51.1.1"))
        .concat(),
        "bbaa"
    );
    assert_eq!(
        ["198.51.7.1", "203.0.113.1"].map(|client| edge(&router, "/", client)),
        ["403"; 2]
    );
    router.expect_answers(&[
        ("v.test A 198.51.1.0/24", "NoError aa CNAME a.net. /22"),
        ("v.test A 198.51.7.0/24", "NoError aa A 0.0.0.0 /24"),
    ]);
}

#[test]
fn the_hash_takes_the_listed_keys_and_the_pattern_and_spreads_an_object() {
    let surrogates: String = (0..9)
        .map(|number| format!("{{ host = '{number}.net' }},"))
        .collect();
    let start = |hash| {
        Router::start(
            &cdn(
                1,
                &format!(
                    "service = {{ hosts = 'v.test', route = 'p', hash = {hash} }}\npool = {{ name = 'p', surrogates = [{surrogates}] }}"
                ),
            ),
            &[],
        )
    };
    let router = start("{ query-keys = ['b', 'a'], pattern = '^/[^/]+(/[^/]+)/' }");
    let chosen = |form: &str| {
        (0..16)
            .map(|number| edge(&router, &form.replace('@', &number.to_string()), "::1"))
            .collect::<String>()
    };
    assert_eq!(chosen("/x/@/1.ts"), chosen("/y/@/2.ts?t=@"));
    assert_eq!(chosen("/x/f/?a=@&b=1"), chosen("/x/f/?b=1&t=2&a=@"));
    // Replicas of different versions must agree, so these may never change.
    assert_eq!(
        [chosen("/x/@/1.ts"), chosen("/x/f/?a=@&b=1")],
        ["0862475850471813", "1568375257487827"]
    );

    let router = start("{ spread = 3 }");
    assert_eq!(
        (0..60)
            .map(|third| edge(&router, "/f", &format!("198.51.{third}.1")))
            .collect::<HashSet<_>>()
            .len(),
        3
    );
}
