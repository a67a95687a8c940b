//! This section measures memory once ready, and the time to get there.

use super::Bench;
use crate::median;
use crate::servers::{Kind, ROUTER, Server};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let mut rows = Vec::new();
    for kind in [ROUTER, Kind::Nginx, Kind::Haproxy, Kind::Gdnsd, Kind::Knot]
        .into_iter()
        .filter(|kind| kind.is_installed())
    {
        let mut server = kind.start(&bench.table, &bench.clients[..1])?;
        rows.push(vec![
            kind.name().into(),
            format!("{:.2}", seconds_to_ready(&mut server)?),
            format!("{:.1}", server.memory),
        ]);
    }
    bench.document.table(
        "start",
        &["server", "seconds to ready", "resident MiB"],
        &rows,
    )
}

/// Restarts `server` twice, and returns the median of those starts and the one that it has had.
pub(super) fn seconds_to_ready(server: &mut Server) -> anyhow::Result<f64> {
    let mut times = vec![server.start_time.as_secs_f64()];
    for _ in 0..2 {
        server.restart()?;
        times.push(server.start_time.as_secs_f64());
    }
    Ok(median(times))
}
