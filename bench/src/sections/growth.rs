//! This section measures how the router's costs grow with prefixes, hosts and shards.

use cdni_loadgen::report::chart::{Axis, Chart, Series};
use cdni_loadgen::report::count;

use super::Bench;
use super::start::seconds_to_ready;
use crate::load::{DNS_UDP, HTTP};
use crate::servers::{Kind, ROUTER};

struct Case {
    name: String,
    /// The table is resized to this many prefixes. `None` leaves it as it is.
    size: Option<usize>,
    kind: Kind,
}

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let mut servers = Vec::new();
    let mut rows = Vec::new();
    let mut times = Vec::new();
    let by_size = [1000, 100_000, 1_300_000, 13_000_000].map(|size| Case {
        name: format!("{} prefixes", count(size as f64)),
        size: Some(size),
        kind: ROUTER,
    });
    let by_hosts = [10, 1000, 10_000].map(|hosts| Case {
        name: format!("{} hosts", count(hosts as f64)),
        size: None,
        kind: Kind::Router { shards: 1, hosts },
    });
    let by_shards = [(1, "one shard"), (2, "two shards")].map(|(shards, name)| Case {
        name: name.into(),
        size: None,
        kind: Kind::Router { shards, hosts: 1 },
    });
    for Case { name, size, kind } in by_size.into_iter().chain(by_hosts).chain(by_shards) {
        let mut server = match size.map(|size| bench.table.resized(size)) {
            Some(table) => kind.start(&table, &table.clients())?,
            None => kind.start(&bench.table, &bench.clients)?,
        };
        let seconds = seconds_to_ready(&mut server)?;
        if let Some(size) = size {
            times.push((size as f64, seconds * 1e6));
        }
        rows.push(vec![
            name,
            format!("{seconds:.3}"),
            format!("{:.1}", server.memory),
            format!("{:.0}", server.process().peak_memory()),
        ]);
        servers.push(server);
    }
    for traffic in [HTTP, DNS_UDP] {
        let loads: Vec<_> = servers
            .iter()
            .map(|server| vec![(traffic, server)])
            .collect();
        let figures = bench.efficiencies(&loads, None)?;
        for (row, figure) in rows.iter_mut().zip(figures) {
            row.push(count(figure));
        }
    }

    let (size, time) = times[1];
    let bound = times[1..]
        .iter()
        .map(|&(n, _)| (n, time * n * n.ln() / (size * size.ln())))
        .collect();
    let series = vec![
        Series {
            name: "measured".into(),
            colour: 0,
            dashed: false,
            points: times,
        },
        Series {
            name: "n log n".into(),
            colour: 6,
            dashed: true,
            points: bound,
        },
    ];
    let x = Axis {
        title: "prefixes",
        logarithmic: true,
        label: count,
    };
    let y = Axis {
        title: "time",
        ..Axis::LATENCY
    };
    bench.document.plot(
        "growth",
        &Chart {
            title: "Start to ready".into(),
            x,
            y,
            series,
        },
    )?;
    let header = [
        "configuration",
        "seconds to ready",
        "resident MiB",
        "peak MiB",
        "HTTP requests per CPU-second",
        "DNS queries per CPU-second",
    ];
    bench.document.table("growth", &header, &rows)
}
