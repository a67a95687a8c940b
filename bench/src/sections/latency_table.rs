//! This section measures the load of a table of latencies with a million rows.

use cdni_loadgen::report::count;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::Bench;
use crate::median;
use crate::servers::{HOST, Server, Site};
use crate::table::{TARGETS, Table, target_name};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let mut rows = Vec::new();
    for steps in [1, 4, TARGETS] {
        let table = bench.table.resized(ROWS / usize::from(steps));
        let mut server = start(&table, steps)?;
        let mut times = Vec::new();
        for _ in 0..bench.rounds {
            server.restart()?;
            times.push(server.process().cpu_time().as_secs_f64());
        }
        rows.push(vec![
            format!("{} networks × {steps}", count(table.prefixes.len() as f64)),
            format!("{:.2}", median(times)),
            format!("{:.1}", server.memory),
            format!("{:.0}", server.process().peak_memory()),
        ]);
    }
    bench.document.table(
        "latency-table",
        &[
            "networks × pools in the table",
            "CPU-seconds to ready",
            "resident MiB",
            "peak MiB",
        ],
        &rows,
    )
}

/// Starts a router whose table has rows for so many `steps` for each prefix, in random order.
fn start(table: &Table, steps: u8) -> anyhow::Result<Server> {
    let mut random = SmallRng::seed_from_u64(3);
    let mut lines = Vec::new();
    for &(prefix, target) in &table.prefixes {
        // The prefix's own target is fastest by more than the tolerance. Longer prefixes are
        // faster, so that it also beats the rows of the prefixes around it.
        let least = 10.0 * f64::from(prefix.max_prefix_len() - prefix.prefix_len());
        lines.push(format!("{prefix},t{target},{least:.1}\n"));
        for other in 1..steps {
            let millis = least + random.random_range(6.0..200.0);
            lines.push(format!(
                "{prefix},t{},{millis:.1}\n",
                (target + other) % TARGETS
            ));
        }
    }
    lines.shuffle(&mut random);
    let site = Site::new()?;
    site.write("rtt.csv", |file| file.write_all(lines.concat().as_bytes()))?;

    let names: Vec<_> = (0..TARGETS).map(|target| format!("t{target}")).collect();
    let mut routes = format!(
        "service = {{ hosts = '{HOST}', route = [{{ fastest = {names:?}, latencies = 'rtt.csv', tolerance = '5ms' }}, 'rest'] }}\n"
    );
    for (target, name) in (0..).zip(&names) {
        let host = target_name(target);
        routes += &format!("[[pool]]\nname = '{name}'\nsurrogates = {{ host = '{host}' }}\n");
    }
    Bench::start_router_for(site, &routes, &table.clients())
}

const ROWS: usize = 1_000_000;
