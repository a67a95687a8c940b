//! Sweeps, logs and pages.

use std::process::Command;
use std::sync::Mutex;
use std::time::Duration;

use crate::support::{Desk, REDIRECT, http_server};

/// Against a server that takes 5 ms a request, one at a time: at most 200 a second.
fn sweep(desk: &Desk, more: &str) -> crate::support::Finished {
    let turn = Mutex::new(());
    let server = http_server(move |_| {
        let _turn = turn.lock().unwrap();
        std::thread::sleep(Duration::from_millis(5));
        Some(REDIRECT.into())
    });
    desk.run(&format!(
        "http --target {server} --host h --duration 500ms --connections 2 --max-p99 400ms {more}"
    ))
}

#[test]
fn a_sweep_reports_the_highest_rate_that_keeps_the_bound() {
    let desk = Desk::new();
    let run = sweep(&desk, "--sweep 20,40,500");
    assert_eq!(
        (
            run.code,
            run.number("/sweep/highest_rate"),
            run.number("/rate")
        ),
        (0, 40.0, 40.0),
        "{}",
        run.text
    );
    assert_eq!(run.report["sweep"]["steps"][2]["kept"], false);
    assert_eq!(sweep(&desk, "--sweep 500:500:100").code, 1);
}

#[test]
fn an_interval_log_holds_the_same_latencies_as_the_report() {
    let desk = Desk::new();
    let [_, http, _] = desk.router();
    desk.run(&format!(
        "http --target {http} --host v.test --rate 1000 --duration 500ms --hlog run.hlog --label first"
    ));
    assert!(
        desk.read("run.hlog")
            .lines()
            .filter(|line| line.contains(",HISTF"))
            .count()
            >= 2
    );

    let compared = desk.run("compare report.json run.hlog");
    let figures = |label: &str| {
        let row = compared
            .text
            .lines()
            .find(|line| line.starts_with(label))
            .unwrap_or_else(|| panic!("{}", compared.text));
        row.split_whitespace().skip(2).collect::<Vec<_>>()
    };
    assert_eq!(
        (figures("first"), figures("first")[0]),
        (figures("run.hlog"), "500")
    );
    assert!(
        desk.run("compare clients")
            .text
            .contains("clients is neither")
    );
}

#[test]
#[ignore = "needs script, for a terminal"]
fn progress_is_shown_on_a_terminal_and_nowhere_else() {
    let desk = Desk::new();
    let words = format!(
        "http --target {} --host v.test --rate 50 --duration 2500ms",
        desk.router()[1]
    );
    let command = format!("'{}' {words}", env!("CARGO_BIN_EXE_cdni-loadgen"));
    let mut script = Command::new("script");
    let on_terminal = desk.finished(
        script
            .args(["-qec", &command, "/dev/null"])
            .env("TERM", "xterm")
            .output()
            .unwrap(),
    );
    assert!(
        on_terminal.text.contains("/s  p50 ") && on_terminal.text.contains("0 wrong or lost"),
        "{}",
        on_terminal.text
    );
    let piped = desk.run(&words);
    assert!(
        piped.code == 0 && !piped.text.contains("wrong or lost"),
        "{}",
        piped.text
    );
}

#[test]
#[ignore = "needs Chromium"]
fn the_pages_draw_their_charts_in_chromium_and_text_stays_text() {
    let desk = Desk::new();
    sweep(
        &desk,
        "--sweep 20,40 --html one.html --hlog one.hlog --label <img/src=x>",
    );
    desk.run("compare report.json one.hlog --html both.html");
    // Shown in a frame, so that a script can measure what the browser has made of it.
    let inspect = |page: &str| {
        let script = "const page = frames[0].document;
            const lines = chart => [...chart.querySelectorAll('polyline')].filter(line => line.getBoundingClientRect().width > 20).length;
            const charts = [...page.querySelectorAll('svg')].map(chart => chart.ariaLabel + ': ' + lines(chart));
            document.body.textContent = [...charts, 'foreign: ' + page.querySelectorAll('img, script, [src]').length].join('; ')";
        desk.write(
            "frame.html",
            &format!("<iframe width=1200 height=900 src={page} onload=\"{script}\"></iframe>"),
        );
        let mut chromium = Command::new("timeout");
        chromium.args("60 chromium --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking".split(' '));
        chromium.args(
            "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
                .split(' '),
        );
        chromium.args([
            "--host-resolver-rules=MAP * ~NOTFOUND",
            &format!("--user-data-dir={}", desk.path("profile").display()),
        ]);
        chromium.args(
            rustix::process::geteuid()
                .is_root()
                .then_some("--no-sandbox"),
        );
        String::from_utf8(
            chromium
                .arg(desk.path("frame.html"))
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    for (page, want) in [
        (
            "one.html",
            "Latency against rate: 2; Latency by percentile: 1; Latency over time: 2; Rate over time: 1; foreign: 0",
        ),
        (
            "both.html",
            "Latency against rate: 2; Latency by percentile: 2; Latency over time: 4; Rate over time: 2; foreign: 0",
        ),
    ] {
        let seen = inspect(page);
        assert!(seen.contains(want), "{page}: {seen}");
    }
}
