//! The step that goes by a table of latencies, and how that table is read and kept current.

use std::io::Write;
use std::sync::{Arc, Mutex};

use serde_json::json;

use crate::support::http::{ri_dns, ri_http};
use crate::support::stand_in::{StandIn, response};
use crate::support::{Folder, Router, cdn, finish, holds_soon};

const POOLS: &str = "pool = [{ name = 'ams', surrogates = { host = 'ams.net' } },
    { name = 'fra', surrogates = { host = 'fra.net' } }, { name = 'lon', surrogates = { host = 'lon.net' } },
    { name = 'rest', surrogates = { host = 'rest.net' } }]";
const CLIENT: &str = "198.51.100.1";

/// The service `v.test`, with a step that has these `keys`, and then the pool `rest`.
fn service(keys: &str) -> String {
    format!("service = {{ hosts = 'v.test', route = [{{ {keys} }}, 'rest'] }}\n{POOLS}\n")
}

fn three_pools() -> String {
    service("fastest = ['ams', 'fra', 'lon'], latencies = 'rtt.csv', tolerance = '5ms'")
}

fn edge(router: &Router, client: &str) -> String {
    let answer = router.get("v.test/", client);
    answer.replace("302 http://", "").replace(".net/", "")
}

fn explain(folder: &Folder) -> (i32, String) {
    finish(
        folder
            .command("explain")
            .args(["--host", "v.test", "--client", CLIENT]),
    )
}

#[test]
fn the_window_starts_at_the_fastest_step_that_accepts() {
    let rows = "198.51.100.0/24,ams,20\n198.51.100.0/24,fra,16\n198.51.100.0/24,lon,12\n198.51.100.0/24,nyc,1
        198.51.0.0/24,fra,9\n198.51.1.0/24,fra,31\n198.51.1.0/24,ams,80\n";
    let router = Router::start(&cdn(1, &three_pools()), &[("rtt.csv", rows)]);
    router.expect_answers(&[
        ("v.test A 198.51.100.0/24", "NoError aa CNAME fra.net. /24"),
        ("v.test A 198.51.1.0/24", "NoError aa CNAME fra.net. /23"),
        ("v.test A 198.51.200.0/24", "NoError aa CNAME rest.net. /17"),
    ]);
    let (_, explained) = explain(&router.folder);
    let want =
        "accepts (ams 20 ms by line 1, fra 16 ms by line 2, lon 12 ms by line 3, tolerance 5 ms)";
    assert!(explained.contains(want), "{explained}");

    router.admin("POST /drain?surrogate=lon.net");
    assert_eq!(edge(&router, CLIENT), "ams");
    router.admin("POST /drain?surrogate=fra.net");
    assert_eq!(
        ["198.51.0.1", "198.51.1.1"].map(|it| edge(&router, it)),
        ["rest", "ams"]
    );
    router.admin("POST /drain?surrogate=rest.net");
    assert_eq!(edge(&router, "198.51.0.1"), "fra", "the last resort");
}

#[test]
fn the_most_specific_row_counts_for_each_step() {
    let folder = crate::geography::folder(&three_pools());
    let rows = "0.0.0.0/0,lon,50\nNL,ams,10\nus,fra,30\nus-ny,fra,70\nas64500,ams,90\nnl,fra,40
        198.51.1.0/24,ams,1\n198.51.1.0/24,ams,99\n198.51.1.7,ams,2\n10.1.0.0/16,fra,1\n";
    folder.write("rtt.csv", rows);
    let router = Router::start_in(folder);
    for (client, want) in [
        ("198.51.0.1", "ams"),
        ("198.51.1.1", "fra"),
        ("198.51.1.7", "ams"),
        ("198.51.64.1", "fra"),
        ("198.51.200.1", "lon"),
        ("203.0.113.1", "lon"),
        ("2001:db8::1", "fra"),
        ("2001:db9::1", "rest"),
    ] {
        assert_eq!(edge(&router, client), want, "{client}");
    }
    // A private subnet counts only where a row names it.
    router.expect_answers(&[
        ("v.test A 10.1.2.0/24", "NoError aa CNAME fra.net. /16"),
        ("v.test A 10.200.0.0/24", "NoError aa CNAME lon.net. /9"),
    ]);
}

#[test]
fn a_dcdn_is_asked_only_where_it_can_win_and_the_fallback_host_keeps_to_pools() {
    let isp = StandIn::start(|request| {
        let request = request.json();
        if request["http"]["c-ip"] == "198.51.2.1" {
            return response(500, "", json!({"error": {"error-code": 504}}).to_string());
        }
        let http = json!({"sc-status": 302, "sc-version": "HTTP/1.1", "sc-reason": "Found",
            "cs-uri": request["http"]["cs-uri"], "sc-(location)": "http://isp.net/"});
        response(200, "", json!({"http": http}).to_string())
    });
    let config =
        service("fastest = ['ams', 'fra', 'isp'], latencies = 'rtt.csv', tolerance = '5ms'")
            .replace("'v.test',", "'v.test', fallback-host = 'f.test',");
    let config = format!(
        "{config}limits = {{ route-timeout = '15s' }}
        dcdn = {{ name = 'isp', ri = 'http://{}/', timeout = '15s' }}",
        isp.address
    );
    let rows =
        "198.51.0.0/16,isp,10\n198.51.0.0/16,ams,20\n198.51.0.0/16,fra,18\n198.51.0.0/24,fra,12\n";
    let router = Router::start(&cdn(1, &config), &[("rtt.csv", rows)]);
    assert_eq!(edge(&router, "198.51.0.1"), "fra");
    assert_eq!(router.get("f.test/", "198.51.1.1"), "302 http://ams.net/");
    assert_eq!(isp.seen().len(), 0);
    assert_eq!(
        ["198.51.1.1", "198.51.2.1"].map(|it| edge(&router, it)),
        ["isp", "ams"]
    );
    assert_eq!(isp.seen().len(), 2);
}

#[test]
fn an_upstream_cdn_is_offered_and_given_the_measured_clients() {
    let config = format!(
        "{POOLS}\nucdn = {{ provider-id = 'AS2:0', hosts = 'v.test', route = [{{ fastest = ['ams', 'fra'], latencies = 'rtt.csv' }}] }}"
    );
    let rows = "198.51.100.0/24,ams,2\n198.51.100.0/24,fra,1.9\n198.51.101.0/24,ams,1\n203.0.113.0/24,lon,1\n";
    let router = Router::start(&cdn(1, &config), &[("rtt.csv", rows)]);
    let ask = |mut request: serde_json::Value| {
        request["cdn-path"] = json!(["AS2:0"]);
        router.ri(&request).json()
    };
    assert_eq!(
        ask(ri_dns("v.test", "198.51.100.0/24"))["dns"]["cname"],
        json!(["fra.net"])
    );
    assert!(ask(ri_http("http://v.test/", "203.0.113.1"))["error"].is_object());
    let advertisement = router
        .exchange("peers", "GET /fci HTTP/1.1\r\nHost: a\r\n\r\n")
        .json();
    assert_eq!(
        advertisement["capabilities"][0]["footprints"][0]["footprint-value"],
        json!(["198.51.100.0/23"])
    );
}

#[test]
fn an_alias_is_not_cached_if_the_other_family_has_another_winner() {
    let config = three_pools().replace(
        "host = 'lon.net'",
        "host = 'lon.net', addresses = '192.0.2.1'",
    );
    let rows = "0.0.0.0/0,ams,20\n0.0.0.0/0,fra,16\n0.0.0.0/0,lon,12\n";
    let router = Router::start(&cdn(1, &config), &[("rtt.csv", rows)]);
    for (kind, want) in [("A", "fra.net."), ("AAAA", "ams.net.")] {
        let answer = crate::support::dns::Query::new("v.test", kind).udp(router.at("dns"));
        let record = &answer.message().answers[0];
        assert_eq!((record.data.to_string(), record.ttl), (want.into(), 0));
    }
}

#[test]
fn a_table_is_read_however_it_was_saved() {
    let plain = "198.51.100.0/24,ams,20\n198.51.100.0/24,fra,12.5\n";
    let utf16 = format!("\u{feff}{}", plain.replace(',', "\t").replace('\n', "\r\n"));
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(plain.as_bytes()).unwrap();
    let tables: [Vec<u8>; 8] = [
        "\u{feff}network,step,milliseconds\r\n\"198.51.100.0/24\", \"ams\" ,20\r\n,,\r\n198.51.100.0/24,fra,\"12,5\"".into(),
        b"Me\xdfwerte 2025;;\nNetz;Ziel;Zeit\n198.51.100.0/24;AMS;20,000\n198.51.100.0/24;fra;12,5;\n".into(),
        "# measured\n\n198.51.100.0/24  ams  20ms # slow\n198.51.100.0/24  fra  1.25e1\n".into(),
        ",pop,samples,rtt_ms,prefix\n0,ams,3,20,198.51.100.0/24\n1,fra,900,12.5,198.51.100.0/24\n".into(),
        "net,to,time,note\n198.51.100.0/24,ams,20,\"a, b\"\n198.51.100.0/24,fra,12.5\n".into(),
        plain.replace('\n', "\r").into(),
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        packer.finish().unwrap(),
    ];
    let folder = Folder::new(&cdn(1, &three_pools()), &[]);
    for table in tables {
        folder.write("rtt.csv", &table);
        let (_, output) = explain(&folder);
        let is_read = output.contains("(ams 20 ms by") && output.contains(", fra 12.5 ms by");
        assert!(is_read, "{}\n{output}", String::from_utf8_lossy(&table));
    }
}

#[test]
fn check_names_the_fault() {
    let good = "198.51.100.0/24,ams,20\n";
    let check = |keys: &str, rows: &str| {
        let folder = Folder::new(&cdn(1, &service(keys)), &[("rtt.csv", rows)]);
        finish(&mut folder.command("check"))
    };
    let keys = "fastest = ['ams', 'fra'], latencies = 'rtt.csv', tolerance = '0ms'";
    for (row, want) in [
        ("198.51.100.0/33,ams,1", "exceeds 32"),
        ("nonsense,ams,1", "is not an IP prefix"),
        ("nl,ams,1", "no source in [geo] knows nl"),
        ("198.51.100.0/24,am", "it has no latency"),
        ("198.51.100.0/24,,1", "it has no step"),
        ("198.51.100.0/24,ams,-1", "is not a latency"),
        ("198.51.100.0/24,ams,NaN", "is not a latency"),
        ("198.51.100.0/24,ams,12,5", "more than 3 columns"),
        ("198.51.100.0/24,ams,\"1,234\"", "thousands or decimals"),
    ] {
        for (rows, line) in [(format!("{row}\n{good}"), 1), (format!("{good}\n{row}"), 3)] {
            let (code, output) = check(keys, &rows);
            let is_named =
                output.contains(&format!("rtt.csv: line {line}: ")) && output.contains(want);
            assert!(code != 0 && is_named, "{rows}\n{output}");
        }
    }
    for (keys, want) in [
        ("fastest = ['ams']", "latencies"),
        (
            "weighted = { ams = 1 }, tolerance = '5ms'",
            "only a step with fastest",
        ),
        (
            "fastest = ['ams', 'ams'], latencies = 'rtt.csv'",
            "listed twice",
        ),
        (
            "fastest = ['amz'], latencies = 'rtt.csv'",
            "did you mean \"ams\"",
        ),
        (
            "fastest = ['ams'], latencies = 'gone.csv'",
            "cannot read gone.csv",
        ),
        (
            "fastest = ['ams'], latencies = 'rtt.csv', tolerance = 5",
            "write a duration",
        ),
    ] {
        let (code, output) = check(keys, good);
        assert!(code != 0 && output.contains(want), "{keys}\n{output}");
    }
    let (code, output) = check(keys, good);
    assert!(
        code == 0 && output.contains("no row names \"fra\""),
        "{output}"
    );
}

#[test]
fn a_file_reloads_by_itself_and_a_broken_one_changes_nothing() {
    let config = format!(
        "{POOLS}\nservice = [{{ hosts = 'v.test', route = [{{ fastest = ['ams', 'fra'], latencies = 'rtt.csv' }}] }},
        {{ hosts = 'w.test', route = [{{ fastest = ['lon', 'fra'], latencies = './rtt.csv' }}] }}]"
    );
    let mut router = Router::start(
        &cdn(1, &config),
        &[("rtt.csv", "0.0.0.0/0,ams,1\n0.0.0.0/0,lon,1\n")],
    );
    router.folder.write("rtt.csv", "0.0.0.0/0,fra,1\n");
    router.soon_gives("v.test/", CLIENT, "302 http://fra.net/");
    assert_eq!(router.get("w.test/", CLIENT), "302 http://fra.net/");
    assert_eq!(router.metric("cdni_source_up{kind=\"latencies\""), 1.0);

    for (rows, cause) in [
        ("", "it has no rows"),
        ("0.0.0.0/0,ams,1\n0.0.0.0/0,fr", "line 2"),
    ] {
        router.folder.write("rtt.csv", rows);
        router.process.wait_for(cause);
        assert_eq!(edge(&router, CLIENT), "fra");
    }
    assert!(router.admin("GET /").body.contains("line 2"));

    // Every state of this file is a good table, and none is taken up while it grows.
    router.folder.write("rtt.csv", "0.0.0.0/0,ams,1\n");
    let file = std::fs::File::options()
        .append(true)
        .open(router.folder.path("rtt.csv"));
    let mut file = file.unwrap();
    for _ in 0..100 {
        file.write_all(b"0.0.0.0/0,ams,1\n").unwrap();
        std::thread::sleep(std::time::Duration::from_millis(20));
        assert_eq!(edge(&router, CLIENT), "fra");
    }
    router.soon_gives("v.test/", CLIENT, "302 http://ams.net/");
    assert!(!router.process.output().contains("reloaded"));
}

#[test]
fn a_url_is_polled_and_its_last_good_copy_outlives_a_restart() {
    let next = Arc::new(Mutex::new(response(200, "", "0.0.0.0/0,ams,1\n")));
    let given = next.clone();
    let server = StandIn::start(move |_| given.lock().unwrap().clone());
    let serve = |status, rows: &str| *next.lock().unwrap() = response(status, "", rows);
    let keys = format!(
        "fastest = ['ams', 'fra'], latencies = 'http://{}/rtt', refresh = '20ms'",
        server.address
    );
    let config = cdn(1, &format!("state-dir = 'state'\n{}", service(&keys)));
    let mut router = Router::start(&config, &[]);
    router.soon_gives("v.test/", CLIENT, "302 http://ams.net/");
    serve(200, "0.0.0.0/0,fra,1\n");
    router.soon_gives("v.test/", CLIENT, "302 http://fra.net/");
    serve(200, "<html>Sorry</html>");
    router.process.wait_for("it has no rows");
    serve(500, "0.0.0.0/0,ams,1\n");
    assert!(holds_soon(|| router
        .process
        .output()
        .contains("status 500")));
    assert_eq!(edge(&Router::start_in(router.stop()), CLIENT), "fra");
}
