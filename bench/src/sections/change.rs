//! This section reloads and replaces the router under load.

use std::time::Duration;

use cdni_loadgen::report::{count, time};
use rustix::process::Signal;

use super::{Bench, repeat_during};
use crate::load::{self, DNS_UDP, HTTP, RI};
use crate::process::Process;
use crate::servers::ROUTER;
use crate::tools::{self, Cpus};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    // A new process must load the table within the second, on the core that the old one serves on.
    let table = bench.table.resized(100_000);
    let server = ROUTER.start(&table, &table.clients())?;
    let load = || {
        Ok(load::run(
            &[HTTP, DNS_UDP, RI].map(|traffic| (traffic, &server)),
            Some(15_000.0),
            60 * bench.time,
        )?
        .report
        .total)
    };

    let reload = || {
        server.process().signal(Signal::HUP);
        Ok(())
    };
    let (reloading, _) = repeat_during(Duration::from_millis(100), reload, load)?;
    let reloads = server.site.metric("cdni_reloads_total{result=\"ok")?;

    let mut successors = Vec::new();
    let replace = || {
        let mut command = server
            .site
            .command(Cpus::Server, &tools::workspace_binary("cdni-router")?)?;
        let log = server
            .site
            .folder()
            .join(format!("log{}", successors.len()));
        successors.push(Process::start(
            command.args(["run", "--replace", "-c", "router.toml"]),
            &log,
        )?);
        Ok(())
    };
    let (replacing, started) = repeat_during(Duration::from_secs(1), replace, load)?;
    let is_ready = |number: &u32| {
        std::fs::read_to_string(server.site.folder().join(format!("log{number}")))
            .is_ok_and(|log| log.contains("ready shards"))
    };
    let replacements = (0..started).filter(is_ready).count() as f64;

    let rows = [
        ("reloads", reloads, reloading),
        ("replacements", replacements, replacing),
    ]
    .map(|(name, changes, total)| {
        vec![
            name.into(),
            count(changes),
            count(total.sent as f64),
            count(total.lost as f64),
            time(total.latency_us.p99),
        ]
    });
    bench.document.table(
        "change",
        &[
            "kind of change",
            "changes in a minute",
            "requests sent",
            "requests lost",
            "p99 latency",
        ],
        &rows,
    )
}
