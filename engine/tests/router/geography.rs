//! AS numbers, countries and subdivisions as footprints.

use std::process::Command;

use serde_json::json;

use crate::support::{BINARY, Folder, Router, cdn, finish, mmdb, outside_file};

pub fn folder(rest: &str) -> Folder {
    let text = cdn(
        1,
        &format!("geo = {{ mmdb = 'geo.mmdb', geofeeds = 'feed.csv' }}\n{rest}"),
    );
    let folder = Folder::new(&text, &[]);
    let place = |country, part, north, east| json!({"country": {"iso_code": country}, "subdivisions": [{"iso_code": part}], "location": {"latitude": north, "longitude": east}});
    let networks = [
        ("198.51.0.0/17", place("NL", "NH", 52.4, 4.9)),
        ("198.51.128.0/17", place("US", "NY", 40.7, -74.0)),
        (
            "2001:db8::/32",
            json!({"autonomous_system_number": 64500, "country": {"iso_code": "NL"}}),
        ),
    ];
    folder.write(
        "geo.mmdb",
        mmdb::database(
            networks
                .map(|(prefix, facts)| (prefix.parse().unwrap(), facts))
                .into(),
        ),
    );
    folder.write("feed.csv", b"Our networks\r\nprefix;country;region;city\r\n\"198.51.64.0/18\";us;US-CA;San Jos\xe9\r\nnonsense;US\r\n198.51.32.0/19;;;\r\n");
    folder
}

const ROUTES: &str = "service = [{ hosts = 'v.test', route = ['isp', 'nl', 'ca', 'rest'] }]
    dcdn = [{ name = 'isp', fci = 'fci.json' }]
    pool = [{ name = 'nl', footprint = 'NL', surrogates = { host = 'nl.net' } }, { name = 'ca', footprint = 'us-ca', surrogates = { host = 'ca.net' } },
            { name = 'rest', surrogates = { host = 'rest.net' } }]";

#[test]
fn pools_and_advertisements_name_regions_and_a_geofeed_overrides_a_database() {
    let folder = folder(ROUTES);
    let footprints = json!([{"footprint-type": "asn", "footprint-value": ["as64500", "as7"]}, {"footprint-type": "countrycode", "footprint-value": ["nl"]}]);
    let capability = json!({"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": {"host": "isp.net"}}, "footprints": footprints});
    folder.write(
        "fci.json",
        json!({"cdni-advertisement": {"capabilities-with-footprints": [capability]}}).to_string(),
    );
    let router = Router::start_in(folder);
    router.expect_answers(&[
        ("v.test A 198.51.1.0/24", "NoError aa CNAME nl.net. /19"),
        ("v.test A 198.51.33.0/24", "NoError aa CNAME rest.net. /19"),
        ("v.test A 198.51.65.0/24", "NoError aa CNAME ca.net. /18"),
        ("v.test A 2001:db8:1::/48", "NoError aa CNAME isp.net. /32"),
    ]);
    let log = router.process.output();
    assert!(
        log.contains("feed.csv:4") && log.contains("no geo source knows as7"),
        "{log}"
    );
}

#[test]
fn a_region_that_no_source_knows_costs_a_warning_unless_there_is_no_source() {
    let routes = ROUTES.replace("'NL'", "'fr'");
    for (folder, want) in [
        (folder(&routes), 0),
        (Folder::new(&cdn(1, &routes), &[]), 1),
    ] {
        folder.write("fci.json", r#"{"capabilities": []}"#);
        let (code, output) = finish(&mut folder.command("check"));
        assert!(
            code == want && output.contains("no source in [geo] knows fr"),
            "{output}"
        );
    }
}

#[test]
#[ignore = "needs outside files"]
fn outside_file_a_real_geofeed_and_traffic_controls_advertisement_load() {
    let (feed, fci) = (
        outside_file("tmobile-geofeed.csv"),
        outside_file("traffic-control-fci.json"),
    );
    let folder = Folder::new(
        &cdn(
            1,
            &format!(
                "geo.geofeeds = {feed:?}\n{}",
                ROUTES
                    .replace("'NL'", "'us-wa'")
                    .replace("'fci.json'", &format!("{fci:?}, health = {{ path = '/' }}"))
            ),
        ),
        &[],
    );
    let (code, output) = finish(folder.command("check").arg("--fci").arg(&fci));
    assert!(
        code == 0
            && output.contains("2 capacity limits")
            && !output.contains("warning")
            && !output.contains("covers 0 "),
        "{output}"
    );
    let (code, output) = finish(Command::new(BINARY).args(["check", "--fci"]).arg(fci));
    assert!(
        code == 0 && output.contains("no geo source knows us"),
        "{output}"
    );
}
