//! This section measures what recursive delegation costs the upstream router.

use std::net::TcpListener;
use std::time::Duration;

use cdni_loadgen::report::{count, time};

use super::{Bench, Comparison};
use crate::load::{self, DNS_UDP, HTTP, RI, Traffic};
use crate::servers::{Door, HOST, Kind, Server, Site, ZONE, nginx, router};
use crate::tools::{Cpus, NGINX};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    // The downstream router shares the load's core, so that the upstream one has its own.
    let site = Site::new()?;
    site.write("fci.json", |file| {
        router::write_advertisement(file, &bench.table)
    })?;
    let routes = format!(
        "ucdn = [{{ provider-id = 'AS64496:0', hosts = '{HOST}', route = ['table', 'rest'], ttl = 3600 }}]\ndcdn = [{{ name = 'table', fci = 'fci.json' }}]"
    );
    let command = router::prepare_custom(&site, Cpus::Load, 64500, &routes)?;
    let dcdn = Server::start(
        Kind::Custom {
            name: "dCDN",
            doors: &[Door::Ri],
        },
        site,
        command,
        &bench.clients[..1],
    )?;
    let address = dcdn.site.at(Door::Ri);
    // This dCDN takes connections, and never reads them.
    let hung = TcpListener::bind("127.0.0.1:0")?;
    let upstream = |cache_mib: u32, doors| {
        let routes = format!(
            "limits = {{ cache-mib = {cache_mib} }}
            service = [{{ hosts = '{HOST}', route = 'isp' }}, {{ hosts = 'hung.{ZONE}', route = ['hung', 'rest'] }}]
            dcdn = [{{ name = 'isp', ri = 'http://{address}', timeout = '1s' }}, {{ name = 'hung', ri = 'http://{}' }}]", hung.local_addr()?);
        let site = Site::new()?;
        let command = router::prepare_custom(&site, Cpus::Server, 64496, &routes)?;
        // Checking its answers fills its cache.
        Server::start(
            Kind::Custom {
                name: "uCDN",
                doors,
            },
            site,
            command,
            &bench.clients,
        )
    };

    let warm = upstream(64, &[Door::Http, Door::Dns])?;
    let tables = bench.servers(Door::Http)?[0];
    let mut rows = Vec::new();
    for (case, traffic) in [
        ("HTTP, from the scope cache", HTTP),
        ("DNS, from the scope cache", DNS_UDP),
    ] {
        let results = bench.efficiency_pair([(traffic, &warm), (traffic, tables)])?;
        rows.push(Comparison::of_efficiency(case, "from local tables").row(results, count));
    }
    let cold = upstream(16, &[Door::Http])?;
    let misses = Traffic {
        keys: "objects = 1000000000",
        ..HTTP
    };
    let before = cold.memory;
    if NGINX.is_there() {
        let site = Site::new()?;
        let command = nginx::command(&site, &format!(
            "upstream isp {{ server {address}; keepalive 256; keepalive_requests 1000000000; }}
            server {{ listen {}; location / {{ proxy_pass http://isp; proxy_http_version 1.1; proxy_set_header Connection ''; }} }}", site.at(Door::Ri)))?;
        let proxy = Server::start(
            Kind::Custom {
                name: "nginx",
                doors: &[Door::Ri],
            },
            site,
            command,
            &bench.clients,
        )?;
        let results = bench.efficiency_pair([(misses, &cold), (RI, &proxy)])?;
        let comparison =
            Comparison::of_efficiency("HTTP, with an RI call each", "nginx `proxy_pass`");
        rows.push(comparison.row(results, count));
    }

    let hanging = Traffic {
        keys: "host = 'hung.cdn.example.com'\nshare = 0.05\nconnections = 512",
        ..HTTP
    };
    let p99 = bench.medians(
        &[&[(HTTP, &warm), (hanging, &warm)][..], &[(HTTP, &warm)]],
        |loads| {
            Ok(
                load::run(loads, Some(20_000.0), bench.time)?.report.loads[0]
                    .latency_us
                    .p99,
            )
        },
    )?;
    let comparison = Comparison {
        measure: "p99 of cached answers",
        case: "another dCDN hangs",
        baseline: "no dCDN hangs",
    };
    rows.push(comparison.row([p99[0], p99[1]], time));

    let mut sent = 0;
    while sent < 300_000 {
        sent += load::run(&[(misses, &cold)], None, Duration::from_secs(2))?
            .report
            .total
            .ok;
    }
    let grown = cold.process().memory() - before;
    let comparison = Comparison {
        measure: "growth in MiB",
        case: "300,000 distinct requests",
        baseline: "`cache-mib`",
    };
    rows.push(comparison.row([grown, 16.0], |mib| format!("{mib:.1}")));
    bench
        .document
        .table("delegation", &Comparison::HEADER, &rows)
}
