//! This program runs cdni-router beside other routers, on the same real table.

mod document;
mod external_load;
mod fleet;
mod load;
#[path = "../../engine/tests/router/support/mmdb.rs"]
mod mmdb;
mod probe;
mod process;
mod progress;
mod sections;
mod servers;
mod table;
mod tools;
mod veth;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};

use document::Document;
use sections::{Bench, Section};
use table::Table;

#[derive(Parser)]
#[command(version, about, args_conflicts_with_subcommands = true)]
struct Options {
    #[command(subcommand)]
    command: Option<Command>,
    /// What to measure [default: everything]
    sections: Vec<Section>,
    /// The IPFire Location database that the table comes from
    #[arg(long, default_value = "/usr/share/libloc-location/location.db")]
    database: PathBuf,
    /// How often each measurement is taken; the median counts. Throughput gets twelve short rounds for each
    #[arg(long, default_value_t = 9, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// How long each one lasts
    #[arg(long, default_value = "1s", value_parser = humantime::parse_duration)]
    time: Duration,
    /// Also put the tables and plots into docs/
    #[arg(long)]
    write_docs: bool,
    /// Leave docs/ as it is, which is the default
    #[arg(long, hide = true, conflicts_with = "write_docs")]
    dry_run: bool,
    #[arg(long, hide = true, num_args = 3)]
    serve_floor: Vec<SocketAddr>,
    #[arg(long, hide = true)]
    replay: Option<servers::Door>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Send viewers through a small CDN, in a network namespace, and see who is served
    Fleet(fleet::Options),
}

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    if let Some(Command::Fleet(options)) = &options.command {
        return fleet::run(options);
    }
    if !options.serve_floor.is_empty() {
        return servers::floor::serve(&options.serve_floor);
    }
    if let Some(door) = options.replay {
        return sections::instructions::replay(door);
    }
    anyhow::ensure!(
        !cfg!(debug_assertions),
        "measure a release build: cargo run --release -p cdni-bench"
    );
    tools::build()?;
    let table = Table::real(&options.database)?;
    let clients = table.clients();
    eprintln!(
        "The table has {} prefixes, and the load comes from {} clients.",
        table.prefixes.len(),
        clients.len()
    );

    let document = Document::new(options.write_docs);
    let bench = Bench {
        table,
        clients,
        rounds: options.rounds,
        time: options.time,
        document,
        running: Default::default(),
    };
    let sections = if options.sections.is_empty() {
        Section::value_variants()
    } else {
        &options.sections
    };
    for (index, section) in sections.iter().enumerate() {
        progress::begin(index, sections.len(), section.title());
        section.run(&bench)?;
    }
    Ok(())
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
