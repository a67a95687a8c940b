//! What shedding load adds to the instructions of a request.

use cdni_loadgen::report::count;

use super::Bench;
use super::instructions::{Profile, write_clients};
use crate::servers::{Door, HOST, Site, router};
use crate::tools::{Cpus, VALGRIND};

/// The shares that the first pool's six surrogates admit, and then those of the spare pool's three.
const STATES: [(&str, &str); 4] = [
    ("nothing is shed", "1 1 1 1 1 1\n1 1 1"),
    ("one surrogate sheds half", "0.5 1 1 1 1 1\n1 1 1"),
    (
        "all six shed, and 30% spills",
        "0.2 0.3 0.4 0.5 0.6 0.7\n1 1 1",
    ),
    (
        "both pools shed 99%",
        "0.003 0.005 0.008 0.01 0.01 0.01\n0.005 0.01 0.01",
    ),
];

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    if !VALGRIND.is_there() {
        return Ok(());
    }
    let site = Site::new()?;
    router::prepare_custom(&site, Cpus::Server, 64500, &routes())?;
    let requests = write_clients(&site, &bench.table.resized(100_000))?;

    let mut at_rest = None;
    let mut rows = Vec::new();
    for (state, shares) in STATES {
        site.write("admitted", |file| writeln!(file, "{shares}"))?;
        let mut counts = Vec::new();
        for door in [Door::Dns, Door::Http, Door::Ri] {
            counts.push(Profile::take(&site, door, requests)?.whole()?);
        }
        let at_rest = at_rest.get_or_insert(counts.clone());
        let mut row = vec![state.to_owned()];
        for (&all, at_rest) in counts.iter().zip(at_rest) {
            row.push(format!("{} ({:.2})", count(all), all / *at_rest));
        }
        rows.push(row);
    }
    let header = [
        "state of the pools",
        "instructions for DNS (÷ at rest)",
        "instructions for HTTP (÷ at rest)",
        "instructions for the RI (÷ at rest)",
    ];
    bench.document.table("shedding", &header, &rows)
}

fn routes() -> String {
    let surrogates = |numbers: std::ops::Range<u8>| -> String {
        let surrogate = |n| format!("{{ host = 'e{n}.example.net', addresses = '192.0.2.{n}' }},");
        numbers.map(surrogate).collect()
    };
    format!(
        "service = {{ hosts = '{HOST}', route = ['first', 'spare'] }}
        ucdn = {{ provider-id = 'AS64496:0', hosts = '{HOST}', route = ['first', 'spare'] }}
        [[pool]]
        name = 'first'
        surrogates = [{}]
        [[pool]]
        name = 'spare'
        surrogates = [{}]",
        surrogates(1..7),
        surrogates(7..10),
    )
}
