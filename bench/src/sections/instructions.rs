//! Instructions per request, counted by callgrind. Unlike times, they are the same from run to run.

use anyhow::{Context, ensure};
use cdni_loadgen::report::count;
use cdni_router::internals::Offline;

use super::Bench;
use crate::progress;
use crate::servers::{Door, Site, router};
use crate::table::{Client, DEFAULT, Table};
use crate::tools::{CALLGRIND_ANNOTATE, VALGRIND};
use crate::{probe, process};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    if !VALGRIND.is_there() {
        return Ok(());
    }
    // Under valgrind, the whole table would take minutes to load.
    let table = bench.table.resized(100_000);
    let site = Site::new()?;
    router::prepare(&site, &table, 1, 1, cdni_io::DriverKind::IoUring)?;
    let requests = write_clients(&site, &table)?;

    let mut rows = Vec::new();
    for door in [Door::Dns, Door::Http, Door::Ri] {
        let profile = Profile::take(&site, door, requests)?;
        let parsers = match door {
            Door::Dns => &["Query::parse"][..],
            Door::Http => &[FRAMER][..],
            Door::Ri => &[FRAMER, "Reader::request_in_place"][..],
        };
        let mut parse = 0.0;
        for parser in parsers {
            parse += profile.per_request(parser)?;
        }
        let decide = profile.per_request("::decide_several")?;
        let metrics = profile.per_request("Meter::count")?;
        let all = profile.whole()?;
        let rest = all - parse - decide - metrics;
        let mut row = vec![format!("{door:?}").to_uppercase()];
        row.extend([parse, decide, metrics, rest, all].map(count));
        rows.push(row);
    }
    bench.document.table(
        "instructions",
        &[
            "door",
            "instructions to parse",
            "to decide",
            "to count metrics",
            "to find host and client, and to reply",
            "instructions in all",
        ],
        &rows,
    )
}

/// Writes the clients that `replay` asks for, and returns their number.
pub fn write_clients(site: &Site, table: &Table) -> anyhow::Result<usize> {
    let clients = table.clients();
    site.write("clients", |file| {
        clients
            .iter()
            .try_for_each(|client| writeln!(file, "{}", client.subnet))
    })?;
    Ok(clients.len())
}

/// What callgrind has counted at one door.
pub struct Profile {
    door: Door,
    /// Callgrind's table of functions.
    table: String,
    requests: usize,
}

impl Profile {
    /// Replays the requests of `door` under callgrind.
    pub fn take(site: &Site, door: Door, requests: usize) -> anyhow::Result<Self> {
        progress::step(format_args!("counting at the {door:?} door"));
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
        Ok(Self {
            door,
            table,
            requests,
        })
    }

    /// Returns all the instructions of a request.
    pub fn whole(&self) -> anyhow::Result<f64> {
        self.per_request(match self.door {
            Door::Dns => DNS_DOOR,
            Door::Http | Door::Ri => HTTP_DOOR,
        })
    }

    /// Returns the instructions of `function` and of all that it called.
    fn per_request(&self, function: &str) -> anyhow::Result<f64> {
        let line = self
            .table
            .lines()
            .find(|line| line.contains(&format!("{function} [")))
            .with_context(|| format!("no {function} in the profile"))?;
        let figure = line.split_whitespace().next().unwrap_or_default();
        Ok(figure.replace(',', "").parse::<f64>()? / self.requests as f64)
    }
}

/// Sends each client's request through `door`. It runs under valgrind, in the folder of a site.
///
/// If that has a file `admitted`, with a line of shares for each pool, the pools shed load. Each
/// request is then for an object of its own, since the cost depends on the object's ranking.
pub fn replay(door: Door) -> anyhow::Result<()> {
    let mut router = Offline::load("router.toml".as_ref())?;
    let admitted = std::fs::read_to_string("admitted").ok();
    for (pool, line) in admitted.iter().flat_map(|it| it.lines()).enumerate() {
        let shares: Result<Vec<_>, _> = line.split(' ').map(str::parse).collect();
        router.set_admitted(pool, &shares?);
    }
    let mut reply = Vec::with_capacity(4096);
    for (number, line) in std::fs::read_to_string("clients")?.lines().enumerate() {
        let client = Client {
            subnet: line.parse()?,
            target: DEFAULT,
        };
        let request = match admitted {
            Some(_) => probe::request_for(door, &client, &format!("/vod/1/{number:05}.mp4")),
            None => probe::request(door, &client),
        };
        reply.clear();
        match door {
            Door::Dns => router.dns(&request, &mut reply),
            Door::Http => router.http(&request, &mut reply),
            Door::Ri => router.ri(&request, &mut reply),
        }
        let has = |text: &[u8]| reply.windows(text.len()).any(|window| window == text);
        let is_answered = match door {
            Door::Dns => reply.get(ANSWER_COUNT).is_some_and(|count| count != [0, 0]),
            Door::Http => has(b"net"),
            Door::Ri => has(b"net") || (admitted.is_some() && has(b":504")),
        };
        ensure!(is_answered, "{line} was not redirected");
    }
    Ok(())
}

/// Where the header of a DNS message has the number of its answers.
const ANSWER_COUNT: std::ops::Range<usize> = 6..8;
const DNS_DOOR: &str = "dns::door::answer";
const HTTP_DOOR: &str = "Http::answer";
const FRAMER: &str = "Framer>::request";
