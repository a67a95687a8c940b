//! This section replaces a large advertisement under load.

use std::time::Duration;

use anyhow::ensure;
use cdni_loadgen::report::count;

use super::{Bench, ratio, time_row};
use crate::load::{self, HTTP};
use crate::median;
use crate::servers::ROUTER;

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let table = bench.table.resized(1_300_000);
    let server = ROUTER.start(&table, &table.clients())?;
    let folder = server.site.folder();
    // The two versions differ in their bytes and not in their answers, so that every answer can be
    // checked.
    let text = std::fs::read_to_string(folder.join("fci.json"))?;
    for version in 0..2 {
        std::fs::write(
            folder.join(format!("{version}.json")),
            format!("{text}{}", " ".repeat(1 + version)),
        )?;
    }
    let updates =
        || std::fs::read_to_string(folder.join("log")).map(|log| log.matches("updated").count());
    let mut done = 0;
    let mut lost = 0;
    let mut p99_steady = Vec::new();
    let mut p99_updating = Vec::new();
    let mut measure = |p99: &mut Vec<f64>| {
        let total = load::run(&[(HTTP, &server)], Some(20_000.0), 2 * bench.time)?
            .report
            .total;
        lost += total.lost;
        p99.push(total.latency_us.p99);
        anyhow::Ok(())
    };
    measure(&mut p99_steady)?;
    let before = server.process().memory();
    while done < 20 {
        if done % 2 == 0 {
            measure(&mut p99_steady)?;
        }
        std::fs::hard_link(
            folder.join(format!("{}.json", done % 2)),
            folder.join("next.json"),
        )?;
        std::fs::rename(folder.join("next.json"), folder.join("fci.json"))?;
        done += 1;
        for tries in 0.. {
            measure(&mut p99_updating)?;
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
    let after = server.process().memory();
    let steady = median(p99_steady);
    let updating = median(p99_updating);
    let rows = [
        time_row("p99 at 20,000 a second", updating, steady),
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
            "what is measured",
            "with 20 updates",
            "without updates",
            "with ÷ without",
        ],
        &rows,
    )
}
