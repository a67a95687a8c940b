//! Lists of health sources, and the names in their reports.

use std::sync::{Arc, Mutex};

use crate::support::stand_in::{Gate, StandIn, response};
use crate::support::{Router, cdn, finish, holds_soon};

const V: &str = "198.51.100.1";
const ONLY_A: &str = r#"{"b": "down", "c": "down"}"#;
const ONLY_B: &str = r#"{"a": "down", "c": "down"}"#;
const ONLY_C: &str = r#"{"a": "down", "b": "down"}"#;
const BROKEN: &str = "<html>";

/// A monitor whose report a test can change.
struct Monitor {
    server: StandIn,
    report: Arc<Mutex<&'static str>>,
}

impl Monitor {
    fn start(report: &'static str) -> Self {
        let report = Arc::new(Mutex::new(report));
        let shared = report.clone();
        Self {
            server: StandIn::start(move |_| response(200, "", *shared.lock().unwrap())),
            report,
        }
    }

    /// Changes the report, and waits until a poll of it has ended.
    fn say(&self, report: &'static str) {
        *self.report.lock().unwrap() = report;
        let polls = self.server.seen().len();
        assert!(holds_soon(|| self.server.seen().len() >= polls + 2));
    }

    fn url(&self) -> String {
        format!("http://{}/", self.server.address)
    }
}

fn reported_by(sources: &[&str]) -> String {
    let text = format!(
        "state-dir = 'state'
        service = {{ hosts = 'v.test', route = 'p' }}
        pool = [
            {{ name = 'p', health = {{ source = {sources:?}, interval = '50ms' }}, surrogates = [{{ host = 'a.net' }}, {{ host = 'b.net' }}, {{ host = 'c.net' }}] }},
            {{ name = 'q', health = {{ source = {sources:?}, interval = '50ms' }}, surrogates = {{ host = 'd.net' }} }},
        ]"
    );
    cdn(1, &text)
}

#[test]
fn the_first_source_that_works_counts_and_the_last_good_one_outlasts_a_restart() {
    let (first, second) = (Monitor::start(ONLY_A), Monitor::start(ONLY_B));
    let text = reported_by(&["missing", &first.url(), &second.url()]);
    let router = Router::start(&text, &[]);
    assert_eq!(router.get("v.test/", V), "302 http://a.net/");
    first.say(BROKEN);
    router.soon_gives("v.test/", V, "302 http://b.net/");
    first.say(ONLY_A);
    router.soon_gives("v.test/", V, "302 http://a.net/");
    first.say(BROKEN);
    router.soon_gives("v.test/", V, "302 http://b.net/");
    second.say(BROKEN);
    assert_eq!(router.get("v.test/", V), "302 http://b.net/");
    let router = Router::start_in(router.stop());
    assert_eq!(router.get("v.test/", V), "302 http://b.net/");

    // Both die while the router is stopped. Whichever was polled last, the first had counted.
    first.say(ONLY_A);
    second.say(ONLY_B);
    let folder = router.stop();
    for monitor in [&first, &second] {
        *monitor.report.lock().unwrap() = BROKEN;
    }
    let router = Router::start_in(folder);
    assert_eq!(router.get("v.test/", V), "302 http://a.net/");
    router.folder.write("missing", ONLY_C);
    router.soon_gives("v.test/", V, "302 http://c.net/");
}

#[test]
fn a_source_that_hangs_gives_way_until_it_answers() {
    let (hangs, gate) = (Arc::new(Mutex::new(false)), Gate::default());
    let first = StandIn::start({
        let (hangs, gate) = (hangs.clone(), gate.clone());
        move |_| {
            if *hangs.lock().unwrap() {
                gate.pass();
            }
            response(200, "", ONLY_A)
        }
    });
    let text = reported_by(&[&format!("http://{}/", first.address), "second"]);
    let router = Router::start(&text, &[("second", ONLY_B)]);
    router.soon_gives("v.test/", V, "302 http://a.net/");
    *hangs.lock().unwrap() = true;
    router.soon_gives("v.test/", V, "302 http://b.net/");
    gate.open();
    router.soon_gives("v.test/", V, "302 http://a.net/");
}

#[test]
fn a_name_that_matches_no_surrogate_costs_one_warning() {
    let report = r#"{"a": "down", "b.net": "down", "D": "up", "typo": "down"}"#;
    let mut router = Router::start(&reported_by(&["report"]), &[("report", report)]);
    let warning = "names \"typo\", which matches no surrogate";
    let (code, output) = finish(&mut router.folder.command("check"));
    assert!(
        code == 0 && output.matches(warning).count() == 1,
        "{output}"
    );
    assert_eq!(router.admin("POST /reload").status(), 200);
    router
        .folder
        .write("report", r#"{"typo": "up", "new\nline": "up"}"#);
    router.process.wait_for("line\", which matches");
    let log = router.process.output();
    assert_eq!(log.matches("typo").count(), 1, "{log}");
    assert!(log.contains(warning) && !log.contains("\nline"), "{log}");
}
