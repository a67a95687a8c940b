//! This section measures DNS by AF_XDP, beside the sockets and gdnsd, over veth pairs.

use std::fs;

use anyhow::ensure;
use cdni_io::DriverKind;
use cdni_loadgen::report::count;

use super::{Bench, ratio};
use crate::load::{self, DNS_PORTS, Traffic};
use crate::servers::{Door, Kind, Server, Site, gdnsd, router};
use crate::tools::{ETHTOOL, GDNSD};
use crate::veth::{Network, Pair};

/// A server behind its own veth pair.
struct Contender {
    server: Server,
    pair: Pair,
    traffic: Traffic,
}

#[derive(Clone, Copy, PartialEq)]
enum Setup {
    Xdp,
    Sockets,
    Gdnsd,
}

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    if !rustix::process::geteuid().is_root() {
        eprintln!("left out: this section needs root");
        return Ok(());
    }
    if !ETHTOOL.is_there() || !GDNSD.is_there() {
        return Ok(());
    }
    // The thread does not come back from its namespaces.
    std::thread::scope(|scope| scope.spawn(|| measure(bench)).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn measure(bench: &Bench) -> anyhow::Result<()> {
    let network = Network::new()?;
    let mut contenders = Vec::new();
    for (number, setup) in (1..).zip([Setup::Xdp, Setup::Sockets, Setup::Gdnsd]) {
        contenders.push(Contender::start(bench, &network, number, setup)?);
    }
    let mut rows = Vec::new();
    for (title, rate) in [
        ("60,000 a second", Some(60_000.0)),
        ("as many as are answered", None),
    ] {
        let efficiency = |contender: &Contender| {
            let before = contender.pair.receive_time();
            let loads = [(contender.traffic, &contender.server)];
            let measured = network.as_load(|| load::run(&loads, rate, bench.time / 5))?;
            let receiving = (contender.pair.receive_time() - before).as_secs_f64();
            Ok(measured.report.total.ok as f64 / (measured.server_cpu + receiving))
        };
        let figures = bench.without_drift(&contenders, efficiency)?;
        let gdnsd = figures[figures.len() - 1];
        for (at, (contender, figure)) in contenders.iter().zip(figures).enumerate() {
            rows.push(vec![
                if at == 0 { title } else { "" }.into(),
                contender.server.kind.name().into(),
                count(figure),
                format!("{:.1} µs", 1e6 / figure),
                ratio(figure, gdnsd),
            ]);
        }
    }
    let site = &contenders[0].server.site;
    let by_xdp = site.metric("cdni_xdp_frames_total")? / site.metric("cdni_requests_total")?;
    ensure!(by_xdp > 0.5, "AF_XDP was not in use");
    let header = [
        "queries",
        "server",
        "replies per CPU-second",
        "CPU time for each",
        "this server ÷ gdnsd",
    ];
    bench.document.table("xdp", &header, &rows)
}

impl Contender {
    fn start(bench: &Bench, network: &Network, number: u8, setup: Setup) -> anyhow::Result<Self> {
        let mut pair = network.add_pair(number)?;
        let site = Site::new()?.with_dns_at(pair.address().into());
        let (name, command) = match setup {
            Setup::Gdnsd => ("gdnsd", gdnsd::prepare(&site, &bench.table)?),
            Setup::Sockets | Setup::Xdp => {
                let name = if setup == Setup::Xdp {
                    "cdni-router, AF_XDP"
                } else {
                    "cdni-router, sockets"
                };
                (
                    name,
                    router::prepare(&site, &bench.table, 1, 1, DriverKind::IoUring)?,
                )
            }
        };
        if setup == Setup::Xdp {
            let path = site.folder().join("router.toml");
            let listen = format!("listen = {{ xdp = '{}',", pair.interface());
            fs::write(
                &path,
                fs::read_to_string(&path)?.replace("listen = {", &listen),
            )?;
        }
        let kind = Kind::Custom {
            name,
            doors: &[Door::Dns],
        };
        let server = Server::start(kind, site, command, &bench.clients)?;
        network.start_receivers(&mut pair)?;

        let sources: Vec<_> = pair.sources().map(|it| it.to_string()).collect();
        let keys = format!(
            "connections = {}\ndepth = 1\nsource = {sources:?}",
            sources.len()
        );
        let traffic = Traffic {
            keys: keys.leak(),
            ..DNS_PORTS
        };
        Ok(Self {
            server,
            pair,
            traffic,
        })
    }
}
