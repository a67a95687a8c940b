//! This section measures the router on epoll, beside itself on io_uring and beside a peer.

use cdni_loadgen::report::count;

use super::{Bench, ratio};
use crate::load::{DNS_PORTS, DNS_TCP, DNS_UDP, HTTP, HTTP_CLOSE, RI};
use crate::servers::{Kind, ROUTER};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let on_epoll = Kind::RouterOnEpoll.start(&bench.table, &bench.clients)?;
    let mut rows = Vec::new();
    for (traffic, peer) in [
        (HTTP, Kind::Nginx),
        (HTTP_CLOSE, Kind::Nginx),
        (DNS_UDP, Kind::Gdnsd),
        (DNS_PORTS, Kind::Gdnsd),
        (DNS_TCP, Kind::Gdnsd),
        (RI, Kind::NginxFixed),
    ] {
        let mut candidates = vec![vec![(traffic, &on_epoll)]];
        for server in bench.servers(traffic.door)? {
            if [ROUTER, peer].contains(&server.kind) {
                candidates.push(vec![(traffic, server)]);
            }
        }
        let [epoll, io_uring, of_peer] = bench.efficiencies(&candidates, None)?[..] else {
            anyhow::bail!("this section needs {}", peer.name());
        };
        rows.push(vec![
            traffic.name.into(),
            count(epoll),
            ratio(epoll, io_uring),
            peer.name().into(),
            ratio(epoll, of_peer),
        ]);
    }
    let header = [
        "kind of request",
        "requests per CPU-second on epoll",
        "epoll ÷ io_uring",
        "peer",
        "epoll ÷ peer",
    ];
    bench.document.table("epoll", &header, &rows)
}
