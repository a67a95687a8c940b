//! Replacing a large advertisement under load.

use std::time::Duration;

use anyhow::ensure;
use cdni_loadgen::report::count;

use super::{Bench, ratio, times};
use crate::load::{self, HTTP};
use crate::median;
use crate::servers::ROUTER;

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let table = bench.table.resized(1_300_000);
    let server = ROUTER.start(&table, &table.clients())?;
    let folder = server.site.folder();
    // They differ in their bytes and not in their answers, so that every answer can be checked.
    let text = std::fs::read_to_string(folder.join("fci.json"))?;
    (0..2).try_for_each(|version| {
        std::fs::write(
            folder.join(format!("{version}.json")),
            format!("{text}{}", " ".repeat(1 + version)),
        )
    })?;
    let updates =
        || std::fs::read_to_string(folder.join("log")).map(|log| log.matches("updated").count());
    let (mut done, mut lost, mut p99) = (0, 0, [Vec::new(), Vec::new()]);
    let mut measure = |p99: &mut Vec<f64>| {
        let total = load::run(&[(HTTP, &server)], Some(20_000.0), 2 * bench.time)?
            .report
            .total;
        lost += total.lost;
        p99.push(total.latency_us.p99);
        anyhow::Ok(())
    };
    measure(&mut p99[0])?;
    let before = server.process().memory();
    while done < 20 {
        if done % 2 == 0 {
            measure(&mut p99[0])?;
        }
        std::fs::hard_link(
            folder.join(format!("{}.json", done % 2)),
            folder.join("next.json"),
        )?;
        std::fs::rename(folder.join("next.json"), folder.join("fci.json"))?;
        done += 1;
        for tries in 0.. {
            measure(&mut p99[1])?;
            if updates()? >= done {
                break;
            }
            ensure!(
                tries < 10,
                "the router does not take up the new advertisement"
            );
        }
    }
    std::thread::sleep(Duration::from_secs(1));
    let (after, [steady, updating]) = (server.process().memory(), p99.map(median));
    let rows = [
        times("p99 at 20,000 a second", updating, steady),
        vec![
            "resident MiB".into(),
            format!("{after:.1}"),
            format!("{before:.1}"),
            ratio(after, before),
        ],
        vec![
            "requests lost".into(),
            count(lost as f64),
            String::new(),
            String::new(),
        ],
    ];
    bench.document.table(
        "updates",
        &[
            "1.3 million prefixes",
            "with 20 updates",
            "without",
            "ratio",
        ],
        &rows,
    )
}
