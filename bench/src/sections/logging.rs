//! This section measures what a full access log costs the router, and what a buffered one costs
//! nginx.

use super::Bench;
use crate::load::HTTP;
use crate::servers::{Door, HOST, Kind, Server, Site, nginx};
use crate::tools::NGINX;

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    if !NGINX.is_there() {
        return Ok(());
    }
    let ours = bench.start_router(&format!("log.access = 'access.log'\nservice = {{ hosts = '{HOST}', route = ['table', 'rest'] }}\ndcdn = {{ name = 'table', fci = 'fci.json' }}"))?;
    let site = Site::new()?;
    let command = nginx::prepare(
        &site,
        &bench.table,
        "access_log access.log combined buffer=64k;",
    )?;
    let theirs = Server::start(Kind::Nginx, site, command, &bench.clients)?;
    let silent = bench.servers(Door::Http)?;
    let servers = [
        &ours,
        silent[0],
        &theirs,
        silent
            .iter()
            .find(|server| server.kind == Kind::Nginx)
            .unwrap_or(&&theirs),
    ];
    let rounds = bench.short_rounds(&servers.map(|server| vec![(HTTP, server)]), None)?;
    let row = |(name, at): (&str, usize)| {
        let sorted = |figure: fn(f64, f64) -> f64| {
            let mut figures: Vec<_> = rounds
                .iter()
                .map(|round| figure(1e6 / round[at], 1e6 / round[at + 1]))
                .collect();
            figures.sort_by(f64::total_cmp);
            [1, 2, 3].map(|quartile| format!("{:.2}", figures[figures.len() * quartile / 4]))
        };
        let [_, without, _] = sorted(|_, it| it);
        let [low, cost, high] = sorted(|with, it| with - it);
        vec![name.into(), without, cost, format!("{low} to {high}")]
    };
    let rows = [("cdni-router", 0), ("nginx", 2)].map(row);
    let heads = [
        "server",
        "µs of CPU a request, without the log",
        "µs that the log adds",
        "µs that it adds in the middle half of the rounds",
    ];
    bench.document.table("logging", &heads, &rows)
}
