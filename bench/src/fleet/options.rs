//! These are the flags of `cdni-bench fleet`. Their doc comments are its help.

use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;

use super::contender::Contender;
use super::scenario::Scenario;

#[derive(clap::Args)]
pub struct Options {
    /// How viewers find an edge [default: both ways]
    #[arg(long, value_delimiter = ',')]
    pub door: Vec<Door>,
    /// What routes them [default: each in turn]
    #[arg(long, value_delimiter = ',')]
    pub contender: Vec<Contender>,
    /// What happens [default: each in turn]
    #[arg(long, value_delimiter = ',')]
    pub scenario: Vec<Scenario>,
    /// Shorten the scenarios, and the time to settle, to about a third
    #[arg(long)]
    pub quick: bool,
    /// What an edge reports as its utilisation
    #[arg(long, default_value = "offered")]
    pub reading: Reading,
    /// The time between readings. A longer one lowers every rate, and so needs less CPU
    #[arg(long, default_value = "1s", value_parser = interval)]
    pub interval: Duration,
    /// The requests that one edge can serve in an interval
    #[arg(long, default_value_t = 400, value_parser = clap::value_parser!(u32).range(10..=10_000))]
    pub capacity: u32,
    /// The router's `load.target`
    #[arg(long, default_value_t = 0.9, value_parser = share)]
    pub target: f64,
    /// The first pool's `min-up`, and gdnsd's `up_thresh`. With 0, one edge keeps the pool up
    #[arg(long, default_value_t = 0.5, value_parser = share)]
    pub min_up: f64,
    /// The pools' `dns-hash` [default: the router's own]
    #[arg(long, value_parser = ["name", "client"])]
    pub dns_hash: Option<String>,
    /// The seconds for which a DNS answer may be reused
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=60))]
    pub ttl: u32,
    /// How many copies of unbound share the viewers
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u8).range(1..=200))]
    pub resolvers: u8,
    /// The same seed gives the same viewers at the same times
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Run this cdni-router, and build none
    #[arg(long, value_name = "FILE")]
    pub router: Option<PathBuf>,
    /// Write each run's plot, loads and routers' logs into this folder
    #[arg(long, value_name = "FOLDER")]
    pub keep: Option<PathBuf>,
    /// Also put the tables and plots into docs/. Only a whole run of a door belongs there
    #[arg(long, conflicts_with_all = ["contender", "scenario", "quick", "router"])]
    pub write_docs: bool,
    /// Leave docs/ as it is, which is the default
    #[arg(long, hide = true, conflicts_with = "write_docs")]
    pub dry_run: bool,
    #[arg(long, hide = true)]
    pub in_namespace: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Door {
    /// A redirect
    Http,
    /// A query to unbound
    Dns,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Reading {
    /// The requests that came, over its capacity. This shows how far it is overrun
    Offered,
    /// The requests that it served, over its capacity. This stops at about 1
    Served,
}

/// Returns the values of a flag in their declared order, or all of them if it was not given.
pub fn chosen<T: ValueEnum + PartialEq>(given: &[T]) -> Vec<T> {
    let mut values = T::value_variants().to_vec();
    values.retain(|value| given.is_empty() || given.contains(value));
    values
}

/// Returns `value` as the command line spells it.
pub fn flag_value(value: impl ValueEnum) -> String {
    let value = value.to_possible_value().expect("no value is skipped");
    value.get_name().to_owned()
}

fn interval(text: &str) -> anyhow::Result<Duration> {
    let interval = humantime::parse_duration(text)?;
    anyhow::ensure!(
        (Duration::from_millis(500)..=Duration::from_secs(10)).contains(&interval),
        "it must be from 500ms to 10s"
    );
    Ok(interval)
}

fn share(text: &str) -> anyhow::Result<f64> {
    let share = text.parse()?;
    anyhow::ensure!((0.0..=1.0).contains(&share), "it must be from 0 to 1");
    Ok(share)
}

#[cfg(test)]
impl Options {
    pub fn from_flags(flags: &str) -> Self {
        use clap::{Args, FromArgMatches};

        let command = Self::augment_args(clap::Command::new("fleet").no_binary_name(true));
        Self::from_arg_matches(&command.get_matches_from(flags.split_whitespace())).unwrap()
    }
}
