//! This section measures right answers per CPU-second of the server.

use cdni_loadgen::report::count;

use super::{Bench, Loads, ratio};
use crate::load::{DNS_PORTS, DNS_TCP, DNS_UDP, HTTP, HTTP_CLOSE, RI};
use crate::servers::{Kind, ROUTER};

/// A candidate is one server, or several that share the traffic.
struct Candidate<'a> {
    name: &'a str,
    loads: Loads<'a>,
}

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let mut rows = Vec::new();
    // The router and the floor come first.
    let mut compare = |title: &str, candidates: &[Candidate<'_>], rate| {
        let loads: Vec<_> = candidates
            .iter()
            .map(|candidate| candidate.loads.clone())
            .collect();
        let figures = bench.efficiencies(&loads, rate)?;
        for (at, (candidate, &figure)) in candidates.iter().zip(&figures).enumerate() {
            let (title, lead) = if at == 0 {
                (title, String::new())
            } else {
                ("", ratio(figures[0], figure))
            };
            rows.push(vec![
                title.into(),
                candidate.name.into(),
                count(figure),
                format!("{:.0}%", 100.0 * figure / figures[1]),
                lead,
            ]);
        }
        anyhow::Ok(())
    };
    for traffic in [HTTP, HTTP_CLOSE, DNS_UDP, DNS_PORTS, DNS_TCP, RI] {
        let candidates: Vec<_> = bench
            .servers(traffic.door)?
            .into_iter()
            .map(|server| Candidate {
                name: server.kind.name(),
                loads: vec![(traffic, server)],
            })
            .collect();
        compare(traffic.name, &candidates, None)?;
    }

    let mut mixed = Vec::new();
    let combinations = [
        ("cdni-router", [ROUTER; 3]),
        ("floor", [Kind::Floor; 3]),
        (
            "nginx and gdnsd",
            [Kind::Nginx, Kind::Gdnsd, Kind::NginxFixed],
        ),
    ];
    for (name, kinds) in combinations {
        let mut loads = Vec::new();
        for (traffic, kind) in [HTTP, DNS_UDP, RI].into_iter().zip(kinds) {
            let servers = bench.servers(traffic.door)?;
            if let Some(server) = servers.into_iter().find(|server| server.kind == kind) {
                loads.push((traffic, server));
            }
        }
        if loads.len() == kinds.len() {
            mixed.push(Candidate { name, loads });
        }
    }
    compare("HTTP, DNS and RI in equal parts", &mixed, Some(MIXED_RATE))?;
    bench.document.table(
        "efficiency",
        &[
            "kind of request",
            "server",
            "requests per CPU-second",
            "share of the floor's",
            "cdni-router ÷ this server",
        ],
        &rows,
    )
}

/// A rate keeps the parts equal for every server, and all sustain this one.
const MIXED_RATE: f64 = 60_000.0;
