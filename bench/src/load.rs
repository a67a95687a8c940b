//! Loading servers with `cdni-loadgen`, which checks every answer against the client's target.

use std::time::Duration;

use anyhow::{Context, ensure};
use cdni_loadgen::report::Report;

use crate::probe::PATH;
use crate::process;
use crate::servers::{Door, HOST, Server};
use crate::tools::{self, Cpus};

/// One kind of request: its door, and more keys of its table in a scenario.
#[derive(Clone, Copy, PartialEq)]
pub struct Traffic {
    pub name: &'static str,
    pub door: Door,
    pub keys: &'static str,
}

pub const HTTP: Traffic = Traffic {
    name: "HTTP 302, keep-alive",
    door: Door::Http,
    keys: "",
};
pub const HTTP_CLOSE: Traffic = Traffic {
    name: "HTTP 302, a new connection each",
    door: Door::Http,
    keys: "no-keep-alive = true",
};
pub const DNS_UDP: Traffic = Traffic {
    name: "DNS over UDP",
    door: Door::Dns,
    keys: "",
};
/// No two queries in flight share a port, so no replies can be sent as one.
pub const DNS_PORTS: Traffic = Traffic {
    name: "DNS over UDP, a port each",
    door: Door::Dns,
    keys: "connections = 128\ndepth = 1",
};
pub const DNS_TCP: Traffic = Traffic {
    name: "DNS over TCP",
    door: Door::Dns,
    keys: "tcp = true\nconnections = 64\ndepth = 1",
};
pub const RI: Traffic = Traffic {
    name: "RI POST",
    door: Door::Ri,
    keys: "",
};

pub struct Measured {
    pub report: Report,
    /// CPU-seconds of the servers, and of the generator.
    pub server_cpu: f64,
    pub own_cpu: f64,
}

impl Measured {
    /// Right answers per CPU-second of the servers.
    pub fn efficiency(&self) -> f64 {
        self.report.total.ok as f64 / self.server_cpu
    }
}

/// Sends each kind of traffic to its server, all at once, and in equal parts of `rate` if there is one.
pub fn run(
    loads: &[(Traffic, &Server)],
    rate: Option<f64>,
    time: Duration,
) -> anyhow::Result<Measured> {
    let site = &loads.first().context("no load")?.1.site;
    site.write("scenario.toml", |file| {
        loads
            .iter()
            .try_for_each(|(Traffic { door, keys, .. }, server)| {
                let (kind, target, folder) = (
                    format!("{door:?}").to_lowercase(),
                    if keys.contains("tls =") {
                        server.site.https()
                    } else {
                        server.site.at(*door)
                    },
                    server.site.folder(),
                );
                writeln!(file, "[[{kind}]]\ntarget = \"{target}\"\n{keys}")?;
                // Traffic for a host of its own is not held to the table's targets.
                if !keys.contains("host =") {
                    writeln!(file, "clients = {:?}", folder.join("clients"))?;
                    match folder.join("hosts") {
                        hosts if hosts.exists() => writeln!(file, "hosts = {hosts:?}")?,
                        _ => writeln!(file, "host = \"{HOST}\"")?,
                    }
                }
                if *door == Door::Dns || keys.contains("objects") || keys.contains("path =") {
                    Ok(())
                } else {
                    writeln!(file, "path = \"{PATH}\"")
                }
            })
    })?;
    let mut command = tools::pinned(Cpus::Load, tools::own("cdni-loadgen")?)?;
    command.args([
        "scenario",
        "scenario.toml",
        "--json",
        "report.json",
        "--timeout",
        "2s",
        "--duration",
        &format!("{}ms", time.as_millis()),
    ]);
    // Each run draws anew, so that a request that is meant to miss a cache does.
    static RUNS: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(1);
    command.args([
        "--seed",
        &RUNS
            .fetch_add(1, std::sync::atomic::Ordering::Relaxed)
            .to_string(),
    ]);
    command
        .args(
            rate.iter()
                .flat_map(|rate| ["--rate".into(), rate.to_string()]),
        )
        .current_dir(site.folder());

    let mut servers: Vec<_> = loads.iter().map(|&(_, server)| server).collect();
    servers.dedup_by(|one, other| std::ptr::eq(*one, *other));
    let cpu_time = || {
        servers
            .iter()
            .map(|server| server.process().cpu_time())
            .sum::<Duration>()
    };
    let before = cpu_time();
    let (summary, own_cpu) = process::run(&mut command)?;
    let server_cpu = cpu_time().saturating_sub(before).as_secs_f64();
    let report: Report =
        serde_json::from_slice(&std::fs::read(site.folder().join("report.json"))?)?;
    ensure!(
        report.total.wrong == 0,
        "{} gave wrong answers:\n{summary}",
        servers[0].kind.name()
    );
    if report.total.lost > 0 {
        eprintln!(
            "{}, {}: {} of {} lost",
            servers[0].kind.name(),
            loads[0].0.name,
            report.total.lost,
            report.total.sent
        );
    }
    Ok(Measured {
        report,
        server_cpu,
        own_cpu,
    })
}
