//! Instructions per request, counted by callgrind. Unlike times, they are the same from run to run.

use anyhow::{Context, ensure};
use cdni_loadgen::report::count;
use cdni_router::internals::Offline;

use super::Bench;
use crate::servers::{Door, Site, router};
use crate::table::{Client, DEFAULT};
use crate::tools::{CALLGRIND_ANNOTATE, VALGRIND};
use crate::{probe, process};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    if !VALGRIND.is_there() {
        return Ok(());
    }
    // Under valgrind, the whole table would take minutes to load.
    let table = bench.table.resized(100_000);
    let (site, clients) = (Site::new()?, table.clients());
    router::prepare(&site, &table, 1, 1)?;
    site.write("clients", |file| {
        clients
            .iter()
            .try_for_each(|client| writeln!(file, "{}", client.subnet))
    })?;

    let mut rows = Vec::new();
    let (framer, whole_http) = ("http1::Framer>::request", "http::Http::answer");
    for (door, whole, parsers) in [
        (Door::Dns, "dns::answer", &["Query::parse"][..]),
        (Door::Http, whole_http, &[framer]),
        (Door::Ri, whole_http, &[framer, "Reader::request"]),
    ] {
        let name = format!("{door:?}");
        let mut valgrind = VALGRIND.command()?;
        valgrind
            .args(["--tool=callgrind", "--callgrind-out-file=counts"])
            .arg(std::env::current_exe()?);
        process::run(
            valgrind
                .args(["--replay", &name.to_lowercase()])
                .current_dir(site.folder()),
        )?;
        let mut annotate = CALLGRIND_ANNOTATE.command()?;
        let (profile, _) = process::run(
            annotate
                .args(["--inclusive=yes", "--threshold=100", "--auto=no", "counts"])
                .current_dir(site.folder()),
        )?;
        let each = |function: &str| {
            let line = profile
                .lines()
                .find(|line| line.contains(&format!("{function} [")))
                .with_context(|| format!("no {function} in the profile"))?;
            anyhow::Ok(
                line.split_whitespace()
                    .next()
                    .unwrap_or_default()
                    .replace(',', "")
                    .parse::<f64>()?
                    / clients.len() as f64,
            )
        };
        let parse = parsers
            .iter()
            .map(|parser| each(parser))
            .sum::<anyhow::Result<f64>>()?;
        let (decide, all) = (each("decide::decide_several")?, each(whole)?);
        let counting = each("Meter::count")?;
        rows.push(
            [name.to_uppercase()]
                .into_iter()
                .chain(
                    [
                        parse,
                        decide,
                        counting,
                        all - parse - decide - counting,
                        all,
                    ]
                    .map(count),
                )
                .collect(),
        );
    }
    bench.document.table(
        "instructions",
        &[
            "door",
            "parse",
            "decide",
            "metrics",
            "find host and client, render",
            "all",
        ],
        &rows,
    )
}

/// What runs under valgrind, in the folder that `run` has prepared.
pub fn replay(door: Door) -> anyhow::Result<()> {
    let (mut router, mut reply) = (
        Offline::load("router.toml".as_ref())?,
        Vec::with_capacity(4096),
    );
    for line in std::fs::read_to_string("clients")?.lines() {
        let request = probe::request(
            door,
            &Client {
                subnet: line.parse()?,
                target: DEFAULT,
            },
        );
        reply.clear();
        match door {
            Door::Dns => router.dns(&request, &mut reply),
            Door::Http => router.http(&request, &mut reply),
            Door::Ri => router.ri(&request, &mut reply),
        }
        ensure!(
            reply.windows(3).any(|window| window == b"net"),
            "{line} was not redirected"
        );
    }
    Ok(())
}
