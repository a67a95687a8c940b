//! This module loads servers with `cdni-loadgen`, which checks every answer against the client's
//! target.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, ensure};
use cdni_loadgen::report::Report;

use crate::probe::PATH;
use crate::process;
use crate::servers::{Door, HOST, Server, Site};
use crate::tools::{self, Cpus};

/// Traffic is one kind of request: its door, and more keys of its table in a scenario.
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
    /// The servers took this many CPU-seconds.
    pub server_cpu: f64,
    /// The generator took this many CPU-seconds.
    pub generator_cpu: f64,
}

impl Measured {
    /// Returns the right answers per CPU-second of the servers.
    pub fn efficiency(&self) -> f64 {
        self.report.total.ok as f64 / self.server_cpu
    }
}

/// Sends each kind of traffic to its server, all at once, and in equal parts of `rate` if there is
/// one.
pub fn run(
    loads: &[(Traffic, &Server)],
    rate: Option<f64>,
    time: Duration,
) -> anyhow::Result<Measured> {
    let &(first_traffic, first_server) = loads.first().context("no load")?;
    let site = &first_server.site;
    site.write("scenario.toml", |file| {
        for (traffic, server) in loads {
            write_scenario_table(file, traffic, &server.site)?;
        }
        Ok(())
    })?;
    let mut command = tools::pinned(Cpus::Load, tools::workspace_binary("cdni-loadgen")?)?;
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
    if let Some(rate) = rate {
        command.args(["--rate", &rate.to_string()]);
    }
    command.current_dir(site.folder());

    let mut servers: Vec<_> = loads.iter().map(|&(_, server)| server).collect();
    servers.dedup_by(|one, other| std::ptr::eq(*one, *other));
    let cpu_time = || {
        servers
            .iter()
            .map(|server| server.process().cpu_time())
            .sum::<Duration>()
    };
    let before = cpu_time();
    let (summary, generator_cpu) = process::run(&mut command)?;
    let server_cpu = cpu_time().saturating_sub(before).as_secs_f64();
    let report: Report =
        serde_json::from_slice(&std::fs::read(site.folder().join("report.json"))?)?;
    ensure!(
        report.total.wrong == 0,
        "{} gave wrong answers:\n{summary}",
        first_server.kind.name()
    );
    if report.total.lost > 0 {
        eprintln!(
            "{}, {}: {} of {} lost",
            first_server.kind.name(),
            first_traffic.name,
            report.total.lost,
            report.total.sent
        );
    }
    Ok(Measured {
        report,
        server_cpu,
        generator_cpu,
    })
}

fn write_scenario_table(file: &mut dyn Write, traffic: &Traffic, site: &Site) -> io::Result<()> {
    let &Traffic { door, keys, .. } = traffic;
    let kind = format!("{door:?}").to_lowercase();
    let target = if keys.contains("tls =") {
        site.https()
    } else {
        site.at(door)
    };
    writeln!(file, "[[{kind}]]\ntarget = \"{target}\"\n{keys}")?;
    // Traffic for a host of its own is not held to the table's targets.
    if !keys.contains("host =") {
        writeln!(file, "clients = {:?}", site.folder().join("clients"))?;
        match site.folder().join("hosts") {
            hosts if hosts.exists() => writeln!(file, "hosts = {hosts:?}")?,
            _ => writeln!(file, "host = \"{HOST}\"")?,
        }
    }
    if door != Door::Dns && !keys.contains("objects") && !keys.contains("path =") {
        writeln!(file, "path = \"{PATH}\"")?;
    }
    Ok(())
}
