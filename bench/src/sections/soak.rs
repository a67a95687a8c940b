//! This section watches memory and descriptors over a long run.

use std::time::Duration;

use cdni_loadgen::report::count;
use rustix::process::Signal;

use super::{Bench, repeat_during};
use crate::load::{self, DNS_TCP, DNS_UDP, HTTP, HTTP_CLOSE, RI};
use crate::servers::ROUTER;

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let server = ROUTER.start(&bench.table, &bench.clients)?;
    let loads = [HTTP, HTTP_CLOSE, DNS_UDP, DNS_TCP, RI].map(|traffic| (traffic, &server));
    let mut rows = Vec::new();
    let mut sent = 0;
    let mut lost = 0;
    for minute in 1..=20 {
        let reload = || {
            server.process().signal(Signal::HUP);
            Ok(())
        };
        let (measured, _) = repeat_during(Duration::from_secs(1), reload, || {
            load::run(&loads, Some(5000.0), 60 * bench.time)
        })?;
        sent += measured.report.total.sent;
        lost += measured.report.total.lost;
        if minute == 1 || minute % 5 == 0 {
            let figures = [
                sent as f64,
                lost as f64,
                server.site.metric("cdni_reloads_total{result=\"ok")?,
                server.process().descriptors() as f64,
            ];
            rows.push(
                [minute.to_string()]
                    .into_iter()
                    .chain(figures.map(count))
                    .chain([format!("{:.1}", server.process().memory())])
                    .collect(),
            );
        }
    }
    bench.document.table(
        "soak",
        &[
            "minute",
            "requests so far",
            "requests lost",
            "reloads so far",
            "open descriptors",
            "resident MiB",
        ],
        &rows,
    )
}
