//! This section checks whether the figures hold under other people's load generators, and whether
//! ours is as good as those.

use cdni_loadgen::report::{count, time};

use super::{Bench, ratio};
use crate::external_load;
use crate::load::{self, DNS_UDP, HTTP, Traffic};
use crate::servers::{Kind, ROUTER};
use crate::tools::{DNSPERF, WRK};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let mut servers_rows = Vec::new();
    let mut tools_rows = Vec::new();
    for (traffic, tool, name, peer) in [
        (HTTP, WRK, "wrk", Kind::Nginx),
        (DNS_UDP, DNSPERF, "dnsperf", Kind::Gdnsd),
    ] {
        if !tool.is_there() {
            continue;
        }
        let door = traffic.door;
        let clients = &bench.clients[..];
        let mut servers = bench.servers(door)?;
        servers.retain(|server| [ROUTER, peer].contains(&server.kind));
        if let [ours, theirs] = bench.medians(&servers, |server| {
            Ok(external_load::efficiency(server, door, clients, bench.time)?.server)
        })?[..]
        {
            let title = format!("{}, by {name}", traffic.name);
            servers_rows.push(vec![
                title,
                count(ours),
                format!("{} {}", peer.name(), count(theirs)),
                ratio(ours, theirs),
            ]);
        }

        // The other tool repeats one request, which is what costs it least.
        let router = servers[0];
        let made = bench.medians(&[Generator::Ours, Generator::External], |&generator| {
            if generator == Generator::External {
                return Ok(
                    external_load::efficiency(router, door, &clients[..1], bench.time)?.tool,
                );
            }
            let measured = load::run(&[(traffic, router)], None, bench.time)?;
            Ok(measured.report.total.ok as f64 / measured.generator_cpu)
        })?;
        // wrk has no rate; its lightest load is one connection.
        let (light, rate) = if traffic == HTTP {
            (
                Traffic {
                    keys: "connections = 1",
                    ..HTTP
                },
                None,
            )
        } else {
            (traffic, Some(LIGHT_RATE))
        };
        let medians =
            bench.medians(
                &[Generator::Ours, Generator::External],
                |&generator| match generator {
                    Generator::Ours => Ok(load::run(&[(light, router)], rate, bench.time)?
                        .report
                        .total
                        .latency_us
                        .p50),
                    Generator::External => {
                        external_load::median_latency(router, door, clients, LIGHT_RATE, bench.time)
                    }
                },
            )?;
        tools_rows.push(vec![
            name.into(),
            count(made[0]),
            count(made[1]),
            time(medians[0]),
            time(medians[1]),
        ]);
    }
    bench.document.table(
        "usual-tools",
        &[
            "kind of request, and tool",
            "cdni-router's requests per CPU-second",
            "the peer's requests per CPU-second",
            "cdni-router ÷ peer",
        ],
        &servers_rows,
    )?;
    bench.document.table(
        "generator",
        &[
            "other tool",
            "cdni-loadgen's requests per CPU-second",
            "the other tool's requests per CPU-second",
            "p50 that cdni-loadgen reports",
            "p50 that the other tool reports",
        ],
        &tools_rows,
    )
}

#[derive(Clone, Copy, PartialEq)]
enum Generator {
    Ours,
    External,
}

const LIGHT_RATE: f64 = 1000.0;
