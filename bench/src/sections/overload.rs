//! This section offers the router more requests than it can answer, and more connections than it
//! should need.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::Context;
use cdni_loadgen::report::{count, time};
use rustix::net::{AddressFamily, SocketFlags, SocketType};

use super::{Bench, Comparison};
use crate::load::{self, DNS_UDP, HTTP, Traffic};
use crate::process::Process;
use crate::progress;
use crate::servers::{Door, ROUTER, Server};
use crate::tools::{Cpus, pinned};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let server = ROUTER.start(&bench.table, &bench.clients)?;
    let mut rows = connections(bench, &server)?;

    // One core of load cannot overload one of the router. So it gets a quarter of its core.
    let longest = (60 * u32::from(bench.rounds) * bench.time)
        .as_secs()
        .max(60)
        .to_string();
    let spin = |_| {
        Process::start(
            pinned(Cpus::Server, "timeout")?.args([&longest, "sh", "-c", "while :; do :; done"]),
            &server.site.folder().join("rivals"),
        )
    };
    let _rivals = (0..3).map(spin).collect::<anyhow::Result<Vec<_>>>()?;

    let crowd = Traffic {
        keys: "connections = 1024",
        ..HTTP
    };
    flood(bench, &server, "HTTP", crowd, crowd, &mut rows)?;
    let peak = flood(
        bench,
        &server,
        "DNS",
        Traffic {
            keys: "depth = 2000",
            ..DNS_UDP
        },
        DNS_UDP,
        &mut rows,
    )?;

    let both = [
        (
            Traffic {
                keys: "share = 0.02",
                ..HTTP
            },
            &server,
        ),
        (DNS_UDP, &server),
    ];
    let report = load::run(&both, Some(2.0 * peak), 3 * bench.time)?.report;
    let http = report
        .loads
        .iter()
        .find(|load| load.label.starts_with("HTTP"))
        .context("no HTTP in the report")?;
    let comparison = Comparison {
        measure: "HTTP requests",
        case: "answered during the DNS flood",
        baseline: "sent",
    };
    rows.push(comparison.row([http.ok as f64, http.sent as f64], count));
    bench.document.table("overload", &Comparison::HEADER, &rows)
}

/// A round measures answers a second at the peak and at twice that, and p99 around the overload.
struct FloodRound {
    peak: f64,
    overloaded: f64,
    p99_before: f64,
    p99_after: f64,
    p99_later: f64,
}

/// Finds the peak with `usual`, and offers twice that with `excess`. Returns the peak.
fn flood(
    bench: &Bench,
    server: &Server,
    door: &str,
    usual: Traffic,
    excess: Traffic,
    rows: &mut Vec<Vec<String>>,
) -> anyhow::Result<f64> {
    let round = |number| {
        progress::step(format_args!(
            "{door} flood, round {number} of {}",
            bench.rounds
        ));
        let peak = answered(bench, server, usual, None)?;
        let light_load_p99 = || {
            let measured = load::run(&[(usual, server)], Some(peak / 4.0), bench.time)?;
            anyhow::Ok(measured.report.total.latency_us.p99)
        };
        Ok(FloodRound {
            peak,
            p99_before: light_load_p99()?,
            overloaded: answered(bench, server, excess, Some(2.0 * peak))?,
            p99_after: light_load_p99()?,
            p99_later: light_load_p99()?,
        })
    };
    let rounds = (1..=bench.rounds)
        .map(round)
        .collect::<anyhow::Result<Vec<_>>>()?;
    let median = |figure: fn(&FloodRound) -> f64| crate::median(rounds.iter().map(figure));
    let peak = median(|round| round.peak);
    let overloaded = median(|round| round.overloaded);
    let before = median(|round| round.p99_before);
    let after = median(|round| round.p99_after);
    let later = median(|round| round.p99_later);
    let comparison = Comparison {
        measure: &format!("{door} answers a second"),
        case: "a flood of twice the peak",
        baseline: "the peak",
    };
    rows.push(comparison.row([overloaded, peak], count));
    for (case, p99) in [
        ("the first second after the flood", after),
        ("the next second", later),
    ] {
        let comparison = Comparison {
            measure: &format!("p99 of {door}"),
            case,
            baseline: "before the flood",
        };
        rows.push(comparison.row([p99, before], time));
    }
    Ok(peak)
}

/// Returns the answers a second while the load lasts. The backlog that is worked off afterwards
/// does not count.
fn answered(
    bench: &Bench,
    server: &Server,
    traffic: Traffic,
    rate: Option<f64>,
) -> anyhow::Result<f64> {
    let time = 3 * bench.time;
    let total = || server.site.metric("cdni_requests_total");
    let before = total()?;
    let started = Instant::now();
    let mut seen = 0.0;
    let look = || {
        if started.elapsed() < time {
            seen = (total()? - before) / started.elapsed().as_secs_f64();
        }
        Ok(())
    };
    super::repeat_during(time / 4, look, || {
        load::run(&[(traffic, server)], rate, time)
    })?;
    Ok(seen)
}

/// Measures the router while it holds 50,000 connections, or as many as the limit on open files
/// allows. Every tenth is in the middle of a request.
fn connections(bench: &Bench, server: &Server) -> anyhow::Result<Vec<Vec<String>>> {
    let wanted = cdni_io::process::raise_limits()
        .saturating_sub(1000)
        .min(50_000) as u32;
    let without_connections = ROUTER.start(&bench.table, &bench.clients)?;
    // A first load makes sure that the buffers for it do not count as the connections' memory.
    load::run(&[(HTTP, server)], Some(20_000.0), bench.time)?;
    let memory = server.process().memory();
    let open = |number: u32| {
        // These ports lie below the ones that the load's connections draw from.
        let socket = rustix::net::socket_with(
            AddressFamily::INET,
            SocketType::STREAM,
            SocketFlags::CLOEXEC,
            None,
        )?;
        rustix::net::sockopt::set_socket_reuseaddr(&socket, true)?;
        rustix::net::bind(
            &socket,
            &SocketAddr::from((
                [127, 0, 1, (number / 500) as u8],
                20_000 + (number % 500) as u16,
            )),
        )?;
        rustix::net::connect(&socket, &server.site.at(Door::Http))?;
        let mut stream = TcpStream::from(socket);
        let request = crate::probe::request(Door::Http, &bench.clients[0]);
        stream
            .write_all(if number.is_multiple_of(10) {
                &request[..20]
            } else {
                &request
            })
            .map(|()| stream)
    };
    let _held = (0..wanted).map(open).collect::<std::io::Result<Vec<_>>>()?;
    std::thread::sleep(Duration::from_millis(500));
    let held = server.site.metric("cdni_connections")?;
    let grown = server.process().memory() - memory;
    let http_p99s = bench.http_p99s(&[server, &without_connections])?;
    let case = &format!("{} idle or slow connections", count(held));
    let comparison = Comparison {
        measure: "p99 of HTTP",
        case,
        baseline: "none",
    };
    let kib_each = format!("{:.2}", grown * 1024.0 / held);
    Ok(vec![
        comparison.row([http_p99s[0], http_p99s[1]], time),
        Comparison::lone_row("KiB for each connection", case, kib_each),
    ])
}
