//! The demo, and the lines that it prints.

use std::process::Command;

use rustix::process::Signal;

use crate::support::{BINARY, Process, finish, holds_soon};

#[test]
#[ignore = "needs curl and dig"]
fn every_line_works_as_pasted() {
    let mut demo = Process::start(Command::new(BINARY).arg("demo"));
    demo.wait_for("Ctrl-C");
    let tour = demo.output();
    let lines: Vec<_> = tour
        .lines()
        .filter(|line| {
            ["curl ", "dig ", "echo ", BINARY]
                .iter()
                .any(|program| line.starts_with(program))
        })
        .collect();
    let wanted = [
        "Served by the upstream CDN's surrogate: /film.mp4",
        "Served by the downstream CDN's surrogate",
        "Location: http://fallback.ucdn.localhost",
        "203.0.113.0/24/5",
        "CNAME\tas64496-0.h10.ucdn.dcdn.localhost.",
        "A\t127.0.0.1",
        "FCI.RedirectTarget",
        "MI.FallbackTarget",
        "\"sc-(location)\":\"http://edge.dcdn.localhost:",
        "downstream CDN's surrogate: /show.m3u8",
        "uCDN-Provider-ID=64496:0&MaxNumRedHops=10",
        "403 Forbidden",
        "surrogate: /film.mp4?URISigningPackage=ey",
        " edge1.ucdn.localhost",
        "40 edge2.ucdn.localhost",
        " edge1.ucdn.localhost",
        "it does not cover the client",
    ];
    assert_eq!(lines.len(), wanted.len(), "{tour}");
    for (line, want) in lines.into_iter().zip(wanted) {
        let mut output = String::new();
        let mut works = || {
            let code;
            (code, output) = finish(Command::new("sh").args(["-c", line]).env("no_proxy", "*"));
            code == 0 && output.contains(want)
        };
        // On a busy host, viewers may take longer to move than such a line waits.
        let has_worked = works() || (line.contains("sleep") && holds_soon(works));
        assert!(has_worked, "{line}\n{output}");
    }
    demo.signal(Signal::INT);
    assert_eq!(demo.wait().code(), Some(0));
    let output = demo.output();
    let is_unexpected = |line: &str| line.contains("WARN") && !line.contains("runs on epoll");
    assert!(!output.lines().any(is_unexpected), "{output}");
}
