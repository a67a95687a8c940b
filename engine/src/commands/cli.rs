//! The options, and the command that they choose.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use super::{ask, check, demo, explain, fetch, import, init, sign};
use crate::control::{self, Control, Privileged, Signals};
use crate::observe::{log, sink};

/// A CDN request router for DNS, HTTP and the IETF's CDNI interfaces.
#[derive(Parser)]
#[command(name = "cdni-router", version, propagate_version = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Start two CDNs and their surrogates on loopback, and print commands to try
    Demo,
    /// Serve until SIGTERM or SIGINT, then drain and exit
    Run {
        #[command(flatten)]
        file: ConfigFile,
        /// Take the sockets over from the process that runs the same file, losing no request
        #[arg(long)]
        replace: bool,
    },
    /// Write a first configuration
    Init(init::Init),
    /// Show how a request would be routed, step by step
    Explain(explain::Options),
    /// Report every fault in a configuration, or in a peer's document, without opening a socket
    Check(check::Options),
    /// Send one RI request to a downstream CDN, and print the exchange
    Ask(ask::Options),
    /// Fetch a URL as a viewer would, trying every location that is offered, and print each hop
    Fetch(fetch::Options),
    /// Sign a URL (RFC 9246), or make a key
    Sign(Box<sign::Options>),
    /// Turn a Traffic Router CRConfig.json into a configuration
    Import(import::Options),
    /// Print the configuration's JSON Schema, for editors
    Schema,
    /// Write the manual pages and shell completions into a folder
    Manual { folder: PathBuf },
}

#[derive(Args)]
pub struct ConfigFile {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    pub config: PathBuf,
}

pub fn main() -> ExitCode {
    cdni_io::process::map_large_allocations();
    let result = match Cli::parse().command {
        Command::Demo => control::block_on(demo::run()),
        Command::Run { file, replace } => control::block_on(run(&file.config, replace)),
        Command::Init(options) => init::init(&options),
        Command::Explain(options) => control::block_on(explain::run(options)),
        Command::Import(options) => import::run(&options),
        Command::Schema => {
            writeln!(std::io::stdout(), "{:#}", crate::config::schema::schema()).map_err(Into::into)
        }
        Command::Manual { folder } => {
            cdni_io::manual::write(Cli::command(), &folder).map_err(Into::into)
        }
        Command::Fetch(options) => control::block_on(fetch::run(options)),
        Command::Sign(options) => sign::run(&options),
        Command::Check(options) => check::run(&options),
        Command::Ask(options) => control::block_on(ask::run(options)),
    };
    sink::flush();
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    for line in format!("{error:#}").lines() {
        let _ = writeln!(std::io::stderr(), "error: {line}");
    }
    ExitCode::FAILURE
}

async fn run(path: &Path, replace: bool) -> anyhow::Result<()> {
    // This comes first, because the log starts a thread.
    let privileged = Privileged::split_off()?;
    log::start(tracing::Level::INFO);
    let signals = Signals::catch()?;
    let control = Control::start(path, replace, privileged).await?;
    let routers = [control.handle()];
    control.supervise(signals.until_stop(&routers)).await
}
