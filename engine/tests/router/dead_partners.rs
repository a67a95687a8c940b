//! Downstream CDNs that die or fall silent, and what is learned from them growing old.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use rustix::process::Signal;
use serde_json::json;

use crate::support::http::{get, ri_dns, ri_http};
use crate::support::stand_in::{Gate, StandIn, response};
use crate::support::{
    Folder, Load, Process, Router, advertisement, cdn, finish, free_port, holds_soon, on_port,
};

const V: &str = "198.51.100.1";
const W: &str = "203.0.113.1";
const OWN: &str = "302 http://own.net/";
const HEALTH: &str = "health = { path = '/', interval = '30ms', timeout = '3s' }";

/// A CDN that routes its own viewers and those of `AS64496:0` by `route`.
fn upstream(route: &str, dcdn: &str) -> String {
    cdn(
        1,
        &format!(
            "state-dir = 'state'
            limits = {{ route-timeout = '15s' }}
            service = [{{ hosts = 'v.test', route = [{route}], multi-location = true }},
                       {{ hosts = 'only.test', route = 'isp' }}]
            ucdn = {{ provider-id = 'AS64496:0', hosts = 'u.test', route = [{route}] }}
            pool = {{ name = 'own', footprint = ['198.51.0.0/16', '203.0.0.0/16'], surrogates = {{ host = 'own.net', addresses = '192.0.2.1' }} }}
            [[dcdn]]\nname = 'isp'\nrefresh = '50ms'\ntimeout = '15s'\n{dcdn}"
        ),
    )
}

/// A real downstream CDN, whose targets lead to its HTTP door at `port`.
fn partner(port: u16) -> Router {
    let text = format!(
        "pool = {{ name = 'p', footprint = '198.51.100.0/24', surrogates = {{ host = 'edge.isp.net', addresses = '192.0.2.2' }} }}
        [[ucdn]]\nprovider-id = 'AS1:0'\nhosts = ['v.test', 'u.test', 'only.test']\nroute = 'p'\nttl = 3600
        dns-target = {{ host = 'isp.localhost' }}
        http-target = {{ host = 'rr.isp.localhost:{port}', path-prefix = '/c/', include-redirecting-host = true }}"
    );
    let text = cdn(2, &text).replace(
        "zone = [",
        "zone = [{ name = 'isp.localhost', ns = 'ns.test' }, ",
    );
    let text = on_port(&on_port(&text, "http", port), "admin", free_port());
    Router::start(&text, &[])
}

/// Counts the ways by which a viewer in the partner's footprint is sent there, of five.
fn ways_to_partner(router: &Router) -> usize {
    let viewer = router.exchange("http", get("v.test/", V));
    assert_eq!(viewer.status(), 302);
    let query = crate::support::dns::Query::new("v.test", "A").subnet("198.51.100.0/24");
    let answers = [
        format!("{:?}", viewer.fields),
        router.get("u.test/", V),
        query.udp(router.at("dns")).summary(),
        router.ri(&ri_http("http://u.test/", V)).body,
        router.ri(&ri_dns("u.test", "198.51.100.0/24")).body,
    ];
    let is_partner = |answer: &&String| answer.contains("isp.") || answer.contains("192.0.2.2");
    for answer in answers.iter().filter(|answer| !is_partner(answer)) {
        assert!(
            answer.contains("own.net") || answer.contains("192.0.2.1"),
            "{answer}"
        );
    }
    answers.iter().filter(is_partner).count()
}

/// A target whose status the test sets.
fn target() -> (StandIn, Arc<AtomicU16>) {
    let status = Arc::new(AtomicU16::new(200));
    let given = status.clone();
    let server = StandIn::start(move |_| response(given.load(Relaxed), "", ""));
    (server, status)
}

/// A server of `document` that fails while its flag is cleared.
fn source(document: String) -> (StandIn, Arc<AtomicBool>) {
    let is_well = Arc::new(AtomicBool::new(true));
    let given = is_well.clone();
    let status = move || if given.load(Relaxed) { 200 } else { 500 };
    let server = StandIn::start(move |_| response(status(), "", &document));
    (server, is_well)
}

/// An advertisement with one HTTP target for each prefix.
fn targets(pairs: &[(&str, &str)]) -> String {
    let objects: Vec<_> = pairs
        .iter()
        .map(|(host, prefix)| {
            let value = json!({"http-target": {"host": host}});
            (value, std::slice::from_ref(prefix))
        })
        .collect();
    advertisement(&objects)
}

#[test]
fn a_partner_that_is_killed_under_load_loses_its_viewers_at_every_door() {
    for (route, keys) in [
        ("'isp', 'own'", "fci = 'PEERS/fci'"),
        (
            "{ weighted = { isp = 1000000, own = 1 } }",
            "fci = 'PEERS/fci'",
        ),
        ("'isp', 'own'", "ri = 'PEERS/ri'"),
        (
            "{ race = ['isp'] }, 'own'",
            "fci = 'PEERS/fci'\nri = 'PEERS/ri'",
        ),
    ] {
        let partner = partner(free_port());
        let keys = keys.replace("PEERS", &format!("http://{}", partner.at("peers")));
        let text = upstream(route, &format!("{keys}\n{HEALTH}"));
        let router = Arc::new(Router::start(&text, &[]));
        assert_eq!(ways_to_partner(&router), 5, "{keys}");

        let is_known_dead = Arc::new(AtomicBool::new(false));
        let (shared, is_dead) = (router.clone(), is_known_dead.clone());
        let load = Load::start(2, move |_| {
            let most = if is_dead.load(Relaxed) { 0 } else { 5 };
            assert!(ways_to_partner(&shared) <= most);
        });
        partner.process.signal(Signal::KILL);
        assert!(
            holds_soon(|| router.metric("cdni_dcdn_up") == 0.0),
            "{keys}"
        );
        is_known_dead.store(true, Relaxed);
        for _ in 0..20 {
            assert_eq!(ways_to_partner(&router), 0, "{keys}");
        }
        load.finish();
    }
}

#[test]
fn a_dead_target_takes_out_its_own_footprint_through_new_copies_and_reloads() {
    let ((first, status), (second, _)) = (target(), target());
    let (one, two) = (first.address.to_string(), second.address.to_string());
    let pairs = [(&*one, "198.51.100.0/24"), (&*two, "203.0.113.0/24")];
    let text = upstream("'isp', 'own'", &format!("fci = 'fci.json'\n{HEALTH}")).replace(
        "'u.test', route = ['isp', 'own']",
        "'u.test', route = 'isp'",
    );
    let router = Router::start(&text, &[("fci.json", &targets(&pairs))]);
    let (to_one, to_two) = (format!("302 http://{one}/"), format!("302 http://{two}/"));
    let advertised = || router.exchange("peers", get("rr/fci", V)).body;
    assert_eq!(router.get("v.test/", V), to_one);
    assert!(advertised().contains("198.51.100.0/24"));

    status.store(503, Relaxed);
    router.soon_gives("v.test/", V, OWN);
    assert_eq!(router.get("v.test/", W), to_two);
    assert_eq!(router.get("only.test/", V), to_one, "the last resort");
    assert_eq!(router.get("u.test/", V), "503");
    let ours = advertised();
    assert!(!ours.contains("198.51.100.0/24") && ours.contains("203.0.113.0/24"));
    let series = format!(r#"cdni_dcdn_target_up{{dcdn="isp",kind="http",target="{one}"}} 0"#);
    assert!(router.admin("GET /metrics").body.contains(&series));
    assert_eq!(router.metric("cdni_dcdn_up"), 1.0);
    assert!(
        router
            .admin("GET /")
            .body
            .contains(&format!("{one} is down"))
    );
    let explained = router.admin(&format!("GET /explain?host=v.test&client={V}"));
    assert!(
        explained.body.contains("it is down or full"),
        "{explained:?}"
    );
    let mut explain = router.folder.command("explain");
    explain.args(["--online", "--host", "v.test", "--client", V]);
    assert!(finish(&mut explain).1.contains("answer: http://own.net/"));

    let wider = [(&*two, "203.0.0.0/16"), pairs[0]];
    router.folder.write("fci.json", targets(&wider));
    router.soon_gives("v.test/", "203.0.1.1", &to_two);
    assert_eq!(router.admin("POST /reload").status(), 200);
    assert_eq!(router.get("v.test/", V), OWN);
    assert_eq!(
        router.process.output().matches("down dcdn_server").count(),
        1
    );

    status.store(404, Relaxed);
    router.soon_gives("v.test/", V, &to_one);
    assert!(advertised().contains("198.51.100.0/24"));
}

#[test]
fn a_new_target_gets_viewers_only_after_its_probe_and_an_old_one_is_left_alone() {
    let (old, _) = target();
    let gate = Gate::default();
    let held = gate.clone();
    let new = StandIn::start(move |_| {
        held.pass();
        response(200, "", "")
    });
    let (old_host, new_host) = (old.address.to_string(), new.address.to_string());
    let text = upstream("'isp', 'own'", &format!("fci = 'fci.json'\n{HEALTH}"));
    let before = (&*old_host, "198.51.100.0/24");
    let router = Router::start(&text, &[("fci.json", &targets(&[before]))]);
    let after = targets(&[before, (&new_host, "198.51.100.0/24")]);
    router.folder.write("fci.json", after);
    router.soon_gives("v.test/", V, OWN);
    gate.open();
    router.soon_gives("v.test/", V, &format!("302 http://{new_host}/"));
    let probes = old.connections();
    let later = new.connections() + 5;
    assert!(holds_soon(|| new.connections() > later));
    assert!(old.connections() <= probes + 1);
}

#[test]
fn only_so_many_targets_are_probed() {
    let (server, status) = target();
    let rows: Vec<_> = (0..300)
        .map(|number| {
            let host = format!("t{number}.localhost:{}", server.address.port());
            (
                host,
                format!("198.51.{}.{}/25", number / 2, number % 2 * 128),
            )
        })
        .collect();
    let pairs: Vec<_> = rows.iter().map(|(host, net)| (&**host, &**net)).collect();
    let keys = "fci = 'fci.json'\nhealth = { interval = '1s', timeout = '9s', fall = 1 }";
    let text = upstream("'isp', 'own'", keys);
    let router = Router::start(&text, &[("fci.json", &targets(&pairs))]);
    assert_eq!(router.metric("cdni_dcdn_target_up"), 256.0);
    assert!(router.get("v.test/", "198.51.149.200").contains("t299."));
    status.store(500, Relaxed);
    router.soon_gives("v.test/", "198.51.149.200", OWN);
}

#[test]
fn a_monitor_can_report_on_a_partner() {
    let document = targets(&[("a.net", "198.51.100.0/24"), ("b.net", "203.0.113.0/24")]);
    let text = upstream("'isp', 'own'", "fci = 'fci.json'\nhealth.source = 'states'");
    let files = [("fci.json", &*document), ("states", r#"{"a.net": "down"}"#)];
    let router = Router::start(&text, &files);
    assert_eq!(router.get("v.test/", V), OWN);
    assert_eq!(router.get("v.test/", W), "302 http://b.net/");
    router.folder.write("states", r#"{"isp": "down"}"#);
    router.soon_gives("v.test/", W, OWN);
}

#[test]
fn a_partner_whose_probe_is_broken_is_still_asked_as_the_last_resort() {
    let partner = partner(free_port());
    let keys = format!(
        "ri = 'http://{}/ri'\nhealth.source = 'states'",
        partner.at("peers")
    );
    let router = Router::start(
        &upstream("'isp', 'own'", &keys),
        &[("states", r#"{"isp": "down"}"#)],
    );
    assert_eq!(ways_to_partner(&router), 0);
    assert_eq!(router.get("only.test/", V), "302 http://edge.isp.net/");
    assert!(
        router
            .dig("only.test A 198.51.100.0/24")
            .contains("192.0.2.2")
    );
}

#[test]
fn an_advertisement_that_cannot_be_fetched_grows_stale_across_a_restart_too() {
    const ISP: &str = "302 http://isp.net/";
    let (peer, is_well) = source(targets(&[("isp.net", "198.51.100.0/24")]));
    let text = upstream("'isp', 'own'", &format!("fci = 'http://{}'", peer.address));
    let router = Router::start(&format!("{text}\nmax-stale = '300ms'"), &[]);
    router.soon_gives("v.test/", V, ISP);
    is_well.store(false, Relaxed);
    router.soon_gives("v.test/", V, OWN);
    assert_eq!(router.get("only.test/", V), ISP);
    assert_eq!(router.metric("cdni_dcdn_up"), 0.0);
    let explained = router.admin(&format!("GET /explain?host=v.test&client={V}"));
    assert!(explained.body.contains("older than max-stale"));
    is_well.store(true, Relaxed);
    router.soon_gives("v.test/", V, ISP);

    let mut folder = router.stop();
    folder.write("router.toml", text);
    for (minutes, is_back, want) in [(59, false, ISP), (61, false, OWN), (61, true, ISP)] {
        is_well.store(is_back, Relaxed);
        for entry in std::fs::read_dir(folder.path("state")).unwrap() {
            let file = std::fs::File::open(entry.unwrap().path()).unwrap();
            let confirmed = SystemTime::now() - Duration::from_secs(60 * minutes);
            file.set_modified(confirmed).unwrap();
        }
        let router = Router::start_in(folder);
        assert_eq!(router.get("v.test/", V), want, "{minutes} minutes");
        folder = router.stop();
    }
}

#[test]
fn telemetry_that_is_no_longer_confirmed_counts_as_absent() {
    let mut document: serde_json::Value =
        serde_json::from_str(&targets(&[("isp.net", "198.51.100.0/24")])).unwrap();
    let limit = json!({"limit-type": "egress", "maximum-hard": 10, "telemetry-source": {"id": "a", "metric": "m"}});
    document["capabilities"].as_array_mut().unwrap().push(
        json!({"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [limit]}}),
    );
    let (telemetry, is_well) = source("10".into());
    let keys = format!(
        "fci = 'fci.json'\ntelemetry = 'http://{}'",
        telemetry.address
    );
    let text = upstream("'isp', 'own'", &keys);
    let router = Router::start(&text, &[("fci.json", &document.to_string())]);
    for (is_confirmed, want) in [(true, OWN), (false, "302 http://isp.net/"), (true, OWN)] {
        is_well.store(is_confirmed, Relaxed);
        router.soon_gives("v.test/", V, want);
    }
}

#[test]
fn the_router_is_ready_only_once_its_sources_have_answered() {
    let gate = Gate::default();
    let held = gate.clone();
    let peer = StandIn::start(move |_| {
        held.pass();
        response(200, "", targets(&[("isp.net", "198.51.100.0/24")]))
    });
    let (admin, http, dns) = (free_port(), free_port(), free_port());
    let mut text = upstream("'isp'", &format!("fci = 'http://{}'", peer.address));
    for (door, port) in [("admin", admin), ("http", http), ("dns", dns)] {
        text = on_port(&text, door, port);
    }
    let folder = Folder::new(&text, &[]);
    let mut process = Process::start(&mut folder.command("run"));
    process.wait_for("listening door=admin");
    let ask = |port, url| {
        let mut client = crate::support::http::Client::new(([127, 0, 0, 1], port).into());
        client.send(get(url, V)).receive().summary()
    };
    let by_dns = || {
        let query = crate::support::dns::Query::new("readyz.invalid", "A");
        query.udp(([127, 0, 0, 1], dns).into()).summary()
    };
    assert!(holds_soon(|| !peer.seen().is_empty()));
    assert_eq!(ask(admin, "localhost/readyz"), "503");
    assert!(by_dns().starts_with("Refused"));
    gate.open();
    assert!(holds_soon(|| ask(admin, "localhost/readyz") == "200"));
    assert_eq!(ask(http, "v.test/"), "302 http://isp.net/");
    assert!(by_dns().starts_with("NoError"));
}

#[test]
fn a_silent_source_delays_readiness_only_until_a_deadline() {
    let keys = format!("fci = 'http://{}'", StandIn::silent().address);
    let router = Router::start(&upstream("'isp', 'own'", &keys), &[]);
    assert_eq!(router.admin("GET /readyz").status(), 200);
    assert_eq!(router.get("v.test/", V), OWN);
}

#[test]
fn check_warns_of_a_partner_whose_death_would_go_unnoticed() {
    for (keys, is_warned) in [
        ("", true),
        (HEALTH, false),
        ("ri = 'http://127.0.0.1:1/'", false),
    ] {
        let text = upstream("'isp', 'own'", &format!("fci = 'fci.json'\n{keys}"));
        let document = targets(&[("isp.net", "198.51.100.0/24")]);
        let folder = Folder::new(&text, &[("fci.json", &document)]);
        let (code, output) = finish(&mut folder.command("check"));
        assert_eq!(
            (code, output.contains("has no health")),
            (0, is_warned),
            "{output}"
        );
    }
}
