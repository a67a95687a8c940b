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
    for door in [Door::Dns, Door::Http, Door::Ri] {
        let profile = profile(&site, door)?;
        let per_request = |function| anyhow::Ok(total(&profile, function)? / clients.len() as f64);
        let (whole, parsers) = match door {
            Door::Dns => (DNS_DOOR, &["Query::parse"][..]),
            Door::Http => (HTTP_DOOR, &[FRAMER][..]),
            Door::Ri => (HTTP_DOOR, &[FRAMER, "Reader::request"][..]),
        };
        let mut parse = 0.0;
        for parser in parsers {
            parse += per_request(parser)?;
        }
        let decide = per_request("::decide_several")?;
        let metrics = per_request("Meter::count")?;
        let all = per_request(whole)?;
        let rest = all - parse - decide - metrics;
        let mut row = vec![format!("{door:?}").to_uppercase()];
        row.extend([parse, decide, metrics, rest, all].map(count));
        rows.push(row);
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

/// Replays the requests of `door` under callgrind, and returns its table of functions.
fn profile(site: &Site, door: Door) -> anyhow::Result<String> {
    process::run(
        VALGRIND
            .command()?
            .args(["--tool=callgrind", "--callgrind-out-file=counts"])
            .arg(std::env::current_exe()?)
            .args(["--replay", &format!("{door:?}").to_lowercase()])
            .current_dir(site.folder()),
    )?;
    let (table, _) = process::run(
        CALLGRIND_ANNOTATE
            .command()?
            .args(["--inclusive=yes", "--threshold=100", "--auto=no", "counts"])
            .current_dir(site.folder()),
    )?;
    Ok(table)
}

/// Returns the instructions of `function` and of all that it called.
fn total(profile: &str, function: &str) -> anyhow::Result<f64> {
    let line = profile
        .lines()
        .find(|line| line.contains(&format!("{function} [")))
        .with_context(|| format!("no {function} in the profile"))?;
    let figure = line.split_whitespace().next().unwrap_or_default();
    Ok(figure.replace(',', "").parse()?)
}

/// Sends each client's request through `door`. It runs under valgrind, in the folder of `run`.
pub fn replay(door: Door) -> anyhow::Result<()> {
    let mut router = Offline::load("router.toml".as_ref())?;
    let mut reply = Vec::with_capacity(4096);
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

const DNS_DOOR: &str = "dns::door::answer";
const HTTP_DOOR: &str = "Http::answer";
const FRAMER: &str = "Framer>::request";
