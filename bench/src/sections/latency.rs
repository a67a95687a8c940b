//! This section measures latency at fractions of the best peer's capacity.

use cdni_loadgen::report::chart::{Axis, Chart, Series};
use cdni_loadgen::report::{Latency, count, time};

use super::Bench;
use crate::load::{self, DNS_UDP, HTTP, RI};
use crate::median;

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let mut rows = Vec::new();
    for traffic in [HTTP, DNS_UDP, RI] {
        let servers = bench.servers(traffic.door)?;
        let peers: Vec<_> = servers
            .iter()
            .filter(|server| server.kind.is_peer())
            .collect();
        let capacities = bench.medians(&peers, |server| {
            Ok(load::run(&[(traffic, server)], None, bench.time)?
                .report
                .total
                .ok_per_s)
        })?;
        let Some(capacity) = capacities.into_iter().reduce(f64::max) else {
            continue;
        };

        let series = |(colour, server): (_, &&crate::servers::Server)| Series {
            name: server.kind.name().into(),
            colour,
            dashed: false,
            points: Vec::new(),
        };
        let mut series: Vec<_> = servers.iter().enumerate().map(series).collect();
        for percent in [20.0, 50.0, 80.0] {
            let rate = (capacity * percent / 1e5).round() * 1e3;
            let rounds = bench.interleave(&servers, |server| {
                Ok(load::run(&[(traffic, server)], Some(rate), bench.time)?
                    .report
                    .total
                    .latency_us)
            })?;
            for (at, rounds) in rounds.iter().enumerate() {
                let picks: [fn(&Latency) -> f64; 3] = [|it| it.p50, |it| it.p99, |it| it.p999];
                let [p50, p99, p999] = picks.map(|pick| median(rounds.iter().map(pick)));
                series[at].points.push((rate, p99));
                let title = if at == 0 {
                    format!("{}, {}/s ({percent}%)", traffic.name, count(rate))
                } else {
                    String::new()
                };
                if percent >= 50.0 {
                    rows.push(
                        [title, series[at].name.clone()]
                            .into_iter()
                            .chain([p50, p99, p999].map(time))
                            .collect(),
                    );
                }
            }
        }
        let chart = Chart {
            title: format!("p99: {}", traffic.name),
            x: Axis::RATE,
            y: Axis::LATENCY,
            series,
        };
        bench.document.plot(
            &format!("latency-{:?}", traffic.door).to_lowercase(),
            &chart,
        )?;
    }
    bench.document.table(
        "latency",
        &[
            "kind of request, and offered rate",
            "server",
            "p50 latency",
            "p99 latency",
            "p99.9 latency",
        ],
        &rows,
    )
}
