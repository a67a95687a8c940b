//! This module reads the command line, and scenario files, which have the same options as tables.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use clap::{Args, Parser, Subcommand, ValueEnum};

/// Loads a request router, checks every answer, and measures latency from when each request was due.
///
/// The exit status is 1 if --max-p99 or --max-errors is passed, and 2 if the run could not be made.
#[derive(Parser)]
#[command(name = "cdni-loadgen", version, propagate_version = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Send HTTP requests, and expect redirects
    Http(SingleLoad<HttpOptions>),
    /// Send DNS queries, and expect addresses or an alias
    Dns(SingleLoad<DnsOptions>),
    /// Send requests over the Redirection interface (RFC 7975), and expect redirects
    Ri(SingleLoad<RiOptions>),
    /// Send the mix of requests that a file describes
    Scenario {
        /// A TOML file of `[[http]]`, `[[dns]]` and `[[ri]]` tables, whose keys are those commands' flags
        file: PathBuf,
        #[command(flatten)]
        run: RunOptions,
    },
    /// Set several runs side by side
    Compare {
        /// Reports written by --json, or interval logs written by --hlog
        #[arg(required = true)]
        files: Vec<PathBuf>,
        /// Write a page that overlays them
        #[arg(long, value_name = "FILE")]
        html: Option<PathBuf>,
    },
    /// Write the manual pages and shell completions into a folder
    Manual { folder: PathBuf },
}

#[derive(Args)]
pub struct SingleLoad<T: Args> {
    #[command(flatten)]
    pub load: T,
    #[command(flatten)]
    pub run: RunOptions,
}

/// A load is one kind of request.
#[derive(Parser)]
#[command(no_binary_name = true)]
pub enum Load {
    Http(HttpOptions),
    Dns(DnsOptions),
    Ri(RiOptions),
}

#[derive(Args)]
pub struct HttpOptions {
    #[command(flatten)]
    pub common: CommonOptions,
    #[command(flatten)]
    pub paths: PathOptions,
    #[command(flatten)]
    pub tls: TlsOptions,
}

#[derive(Args)]
pub struct DnsOptions {
    #[command(flatten)]
    pub common: CommonOptions,
    /// Ask over TCP instead of UDP
    #[arg(long)]
    pub tcp: bool,
    /// The type to ask for
    #[arg(long = "type", value_enum, ignore_case = true, default_value = "a")]
    pub kind: QueryType,
    /// Queries in flight on each socket [default: 32, and with a rate no limit]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub depth: Option<u16>,
    /// Send from these addresses of this host, one for each UDP socket in turn; may be repeated
    #[arg(long, value_name = "IP", conflicts_with = "tcp")]
    pub source: Vec<std::net::IpAddr>,
}

#[derive(Args)]
pub struct RiOptions {
    #[command(flatten)]
    pub common: CommonOptions,
    #[command(flatten)]
    pub paths: PathOptions,
    /// The kind of viewer to ask about
    #[arg(long, value_enum, default_value = "http")]
    pub kind: Viewer,
    /// The upstream CDN to ask as
    #[arg(long, default_value = "AS64496:0", value_name = "ID")]
    pub provider_id: String,
    /// The path of the interface [default: /ri, or the dialect's own]
    #[arg(long, value_name = "PATH", value_parser = crate::lists::path)]
    pub ri_path: Option<String>,
    /// How requests and answers are spelled
    #[arg(long, value_enum, default_value = "rfc7975")]
    pub dialect: Dialect,
    /// Send the bearer token that is in this file
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    #[command(flatten)]
    pub tls: TlsOptions,
}

#[derive(Args)]
pub struct TlsOptions {
    /// Speak TLS, and trust the system's authorities unless --ca is given
    #[arg(long)]
    pub tls: bool,
    /// Speak TLS, and trust the authorities in this PEM file
    #[arg(long, value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// Speak TLS, and show this certificate
    #[arg(long, value_name = "FILE", requires_all = ["key", "ca"])]
    pub cert: Option<PathBuf>,
    /// The certificate's key
    #[arg(long, value_name = "FILE", requires = "cert")]
    pub key: Option<PathBuf>,
    /// The name in the server's certificate [default: the first host; for the RI, the target's address]
    #[arg(long, value_name = "NAME")]
    pub server_name: Option<String>,
    /// Make a full handshake on every connection
    #[arg(long)]
    pub no_resumption: bool,
    /// Offer only this key exchange, so that different servers do the same work [default: all]
    #[arg(long, value_name = "GROUP", ignore_case = true)]
    pub key_exchange: Option<KeyExchange>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum KeyExchange {
    X25519mlkem768,
    X25519,
    P256,
    P384,
}

#[derive(Args)]
pub struct CommonOptions {
    /// The server, as IP:PORT
    #[arg(long, value_name = "ADDR", value_parser = address)]
    pub target: SocketAddr,
    /// The host that viewers ask for; may be repeated
    #[arg(long, required_unless_present = "hosts", value_parser = crate::lists::host)]
    pub host: Vec<String>,
    /// More hosts, one a line
    #[arg(long, value_name = "FILE")]
    pub hosts: Option<PathBuf>,
    /// Addresses or prefixes to pose as, one a line, each perhaps followed by the targets that are right for it
    #[arg(long, value_name = "FILE")]
    pub clients: Option<PathBuf>,
    /// How hosts, clients and paths are drawn; by Zipf, the first listed are the most popular
    #[arg(long, value_enum, default_value = "even")]
    pub draw: Draw,
    /// The exponent of the Zipf distribution
    #[arg(long, default_value_t = 1.0, value_name = "S", value_parser = positive)]
    pub zipf_exponent: f64,
    /// Connections or UDP sockets, over all threads [default: 64, and for DNS 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub connections: Option<u32>,
    /// Open a new connection for each request
    #[arg(long)]
    pub no_keep_alive: bool,
    /// In a scenario, this load's part of the rate, relative to the others
    #[arg(long, default_value_t = 1.0, value_parser = positive, hide = true)]
    pub share: f64,
}

#[derive(Args)]
pub struct PathOptions {
    /// The path and query that viewers ask for; may be repeated [default: /]
    #[arg(long, value_parser = crate::lists::path)]
    pub path: Vec<String>,
    /// More paths, one a line
    #[arg(long, value_name = "FILE")]
    pub paths: Option<PathBuf>,
    /// Make up this many more paths
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub objects: u32,
}

#[derive(Args)]
#[command(next_help_heading = "The run")]
pub struct RunOptions {
    /// Requests a second, due on a schedule [default: as many as the server takes]
    #[arg(long, value_name = "N", value_parser = positive)]
    pub rate: Option<f64>,
    /// Run each of these rates in turn: FROM:TO:STEP, or a list with commas
    #[arg(long, value_name = "RATES", conflicts_with = "rate", requires = "max_p99", value_parser = rates)]
    pub sweep: Option<Rates>,
    /// How requests fall due
    #[arg(long, value_enum, default_value = "even")]
    pub arrivals: Arrivals,
    /// How long to measure, at each rate
    #[arg(long, default_value = "10s", value_parser = nonzero_duration)]
    pub duration: Duration,
    /// How long to send before measuring
    #[arg(long, default_value = "0s", value_parser = duration)]
    pub warm_up: Duration,
    /// How long after it was due a request counts as lost
    #[arg(long, default_value = "3s", value_parser = nonzero_duration)]
    pub timeout: Duration,
    /// Pinned threads, on the last CPUs that the process may use
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: u16,
    /// How the threads work their sockets
    #[arg(long, value_enum, default_value = "auto")]
    pub io: Io,
    /// Makes the draws and the arrivals repeatable
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Fail if p99 is above this; for a sweep, the bound that a rate must keep
    #[arg(long, value_name = "TIME", value_parser = nonzero_duration)]
    pub max_p99: Option<Duration>,
    /// Fail if more than this many requests are wrong or lost
    #[arg(long, value_name = "N")]
    pub max_errors: Option<u64>,
    /// What the reports call this run [default: its requests and target]
    #[arg(long)]
    pub label: Option<String>,
    /// Write the report as JSON
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Write the report as one page with charts
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Write an HdrHistogram interval log, in nanoseconds
    #[arg(long, value_name = "FILE")]
    pub hlog: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Io {
    /// io_uring where it can be had, and epoll elsewhere
    Auto,
    #[value(name = "io_uring")]
    Uring,
    Epoll,
}

impl Io {
    pub fn driver(self) -> Option<cdni_io::DriverKind> {
        match self {
            Self::Auto => None,
            Self::Uring => Some(cdni_io::DriverKind::IoUring),
            Self::Epoll => Some(cdni_io::DriverKind::Epoll),
        }
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum QueryType {
    A,
    Aaaa,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Viewer {
    Http,
    Dns,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Draw {
    Even,
    Zipf,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Arrivals {
    Even,
    Poisson,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Dialect {
    Rfc7975,
    #[value(name = "draft-01")]
    Draft01,
    Svta,
}

/// A sweep runs these rates in turn.
#[derive(Clone)]
pub struct Rates {
    pub rising: Vec<f64>,
}

/// Reads a scenario. Each table goes through the same parser as a command line, so the two cannot differ.
pub fn read_scenario(path: &Path) -> anyhow::Result<Vec<Load>> {
    let tables: toml::Table = cdni_io::text::read(path)?
        .parse()
        .with_context(|| path.display().to_string())?;
    let mut loads = Vec::new();
    for (kind, list) in &tables {
        let list = list
            .as_array()
            .filter(|_| ["http", "dns", "ri"].contains(&kind.as_str()));
        let list = list.with_context(|| {
            format!(
                "{}: {kind:?} is none of [[http]], [[dns]] and [[ri]]",
                path.display()
            )
        })?;
        for (number, table) in (1..).zip(list) {
            let load = read_load(kind, table, path.parent().unwrap_or(Path::new("")));
            loads.push(
                load.with_context(|| format!("{}: [[{kind}]] number {number}", path.display()))?,
            );
        }
    }
    ensure!(
        !loads.is_empty(),
        "{} has no load; add an [[http]], [[dns]] or [[ri]] table",
        path.display()
    );
    Ok(loads)
}

fn read_load(kind: &str, table: &toml::Value, folder: &Path) -> anyhow::Result<Load> {
    let mut words = vec![kind.to_owned()];
    for (key, value) in table.as_table().context("not a table")? {
        for value in value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice)
        {
            words.push(match value {
                toml::Value::Boolean(false) => continue,
                toml::Value::Boolean(true) => format!("--{key}"),
                toml::Value::String(file) if FILE_KEYS.contains(&key.as_str()) => {
                    format!("--{key}={}", folder.join(file).display())
                }
                toml::Value::String(text) => format!("--{key}={text}"),
                other => format!("--{key}={other}"),
            });
        }
    }
    Load::try_parse_from(words).map_err(|error| {
        let text = error.to_string();
        let cause = text
            .split("Usage:")
            .next()
            .unwrap_or_default()
            .split("For more")
            .next()
            .unwrap_or_default();
        anyhow!(
            "{}",
            cause
                .trim_start_matches("error: ")
                .replace("--", "")
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
        )
    })
}

/// The values of these keys are paths, relative to the scenario file.
const FILE_KEYS: &[&str] = &[
    "hosts",
    "clients",
    "paths",
    "token-file",
    "ca",
    "cert",
    "key",
];

fn address(text: &str) -> anyhow::Result<SocketAddr> {
    text.parse()
        .ok()
        .context("write an IP address and a port, like 127.0.0.1:8080 or [::1]:53")
}

fn positive(text: &str) -> anyhow::Result<f64> {
    text.parse()
        .ok()
        .filter(|number| (1e-3..=1e9).contains(number))
        .context("write a number from 0.001 to 1000000000")
}

fn duration(text: &str) -> anyhow::Result<Duration> {
    let valid = humantime::parse_duration(text)
        .ok()
        .filter(|time| time.as_secs() <= 30 * 86_400);
    valid.context("write a time with its unit, like 500us, 5ms or 10s, up to 30 days")
}

fn nonzero_duration(text: &str) -> anyhow::Result<Duration> {
    Some(duration(text)?)
        .filter(|time| !time.is_zero())
        .context("it must be more than zero")
}

fn rates(text: &str) -> anyhow::Result<Rates> {
    let mut rates = text
        .split([':', ','])
        .map(positive)
        .collect::<anyhow::Result<Vec<_>>>()?;
    match (text.contains(':'), &rates[..]) {
        (false, _) => rates.sort_by(f64::total_cmp),
        (true, &[from, to, step]) if from <= to && (to - from) / step < 1000.0 => {
            rates = (0..=((to - from) / step + 1e-9) as u32)
                .map(|at| from + step * f64::from(at))
                .collect();
        }
        (true, _) => {
            bail!("write FROM:TO:STEP, rising in at most 1000 steps, like 10000:50000:10000")
        }
    }
    Ok(Rates { rising: rates })
}
