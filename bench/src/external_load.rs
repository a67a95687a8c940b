//! This module loads a server with `wrk` or `dnsperf`, as a check on our own generator.

use std::process::Command;
use std::time::Duration;

use anyhow::{Context, ensure};

use crate::probe::{self, PATH};
use crate::process;
use crate::servers::{Door, HOST, Server};
use crate::table::Client;
use crate::tools::{Cpus, DNSPERF, WRK, pinned};

/// Each figure is the requests that were answered per CPU-second of that program.
pub struct Efficiency {
    pub server: f64,
    pub tool: f64,
}

/// Measures the server and the tool while requests come as fast as one CPU
/// can make them. With a single client, `wrk` needs no script.
pub fn efficiency(
    server: &Server,
    door: Door,
    clients: &[Client],
    time: Duration,
) -> anyhow::Result<Efficiency> {
    let mut command = tool(server, door, clients, time)?;
    command.args(if door == Door::Dns {
        &["-c", "4", "-q", "128"][..]
    } else {
        &["-c", "64"]
    });
    let before = server.process().cpu_time();
    let (report, generator_cpu) = process::run(&mut command)?;
    ensure!(
        !["Non-2xx", "Socket errors", "SERVFAIL", "REFUSED"]
            .iter()
            .any(|word| report.contains(word)),
        "errors:\n{report}"
    );
    let count = report.lines().find_map(|line| {
        line.trim()
            .strip_prefix("Queries completed:")
            .or(line.split_once(" requests in ").map(|(count, _)| count))
    });
    let answered: f64 = count
        .and_then(|count| count.split_whitespace().next()?.parse().ok())
        .with_context(|| format!("no count in:\n{report}"))?;
    Ok(Efficiency {
        server: answered / (server.process().cpu_time() - before).as_secs_f64(),
        tool: answered / generator_cpu,
    })
}

/// Returns the median latency in microseconds: for HTTP of one request after another, for DNS at
/// `rate`.
pub fn median_latency(
    server: &Server,
    door: Door,
    clients: &[Client],
    rate: f64,
    time: Duration,
) -> anyhow::Result<f64> {
    let mut command = tool(server, door, clients, time)?;
    if door == Door::Dns {
        let (report, _) = process::run(command.args(["-v", "-Q", &rate.to_string()]))?;
        let seconds = report
            .lines()
            .filter(|line| line.starts_with("> "))
            .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok());
        return Ok(crate::median(seconds) * 1e6);
    }
    let (report, _) = process::run(command.args(["-c", "1", "--latency"]))?;
    let median = report
        .lines()
        .find_map(|line| humantime::parse_duration(line.trim().strip_prefix("50%")?.trim()).ok());
    Ok(median
        .with_context(|| format!("no median in:\n{report}"))?
        .as_secs_f64()
        * 1e6)
}

fn tool(
    server: &Server,
    door: Door,
    clients: &[Client],
    time: Duration,
) -> anyhow::Result<Command> {
    let site = &server.site;
    let seconds = time.as_secs().max(1).to_string();
    let requests = clients.iter().map(|client| probe::request(door, client));
    let mut command = pinned(
        Cpus::Load,
        if door == Door::Dns { DNSPERF } else { WRK }.path()?,
    )?;
    command.current_dir(site.folder());
    if door == Door::Dns {
        site.write("queries", |file| {
            for query in requests {
                file.write_all(&(query.len() as u16).to_be_bytes())?;
                file.write_all(&query)?;
            }
            Ok(())
        })?;
        command.args([
            "-B",
            "-d",
            "queries",
            "-s",
            "127.0.0.1",
            "-p",
            &site.at(door).port().to_string(),
            "-l",
            &seconds,
        ]);
        return Ok(command);
    }
    command.args([
        "-t",
        "1",
        "-d",
        &seconds,
        &format!("http://{}{PATH}", site.at(door)),
    ]);
    if let [only] = clients {
        command.args([
            "-H",
            &format!("Host: {HOST}"),
            "-H",
            &format!("X-Forwarded-For: {}", only.subnet.addr()),
        ]);
    } else {
        site.write("requests.lua", |file| {
            writeln!(file, "local at, all = 0, {{")?;
            for request in requests {
                writeln!(file, "\"{}\",", request.escape_ascii())?;
            }
            writeln!(
                file,
                "}}\nfunction request() at = at % #all + 1; return all[at] end"
            )
        })?;
        command.args(["-s", "requests.lua"]);
    }
    Ok(command)
}
