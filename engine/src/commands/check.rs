//! `cdni-router check`: a configuration, or a peer's document by itself.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use cdni_policy::fci::{Advertisement, Coverage};
use cdni_policy::mi::HostIndex;
use cdni_policy::{Atlas, Refusal};

use crate::base::fault::Place;
use crate::config::source::{Kind, Location, Source};
use crate::control::compile::Loaded;
use crate::control::feeds;
use crate::control::health::unknown_name_warnings;

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
pub struct Options {
    /// The configuration file. Beside --fci or --mi, its geo sources give countries their meaning
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A downstream CDN's advertisement
    #[arg(long, value_name = "FILE")]
    fci: Option<PathBuf>,
    /// An upstream CDN's HostIndex
    #[arg(long, value_name = "FILE")]
    mi: Option<PathBuf>,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let mut atlas = Default::default();
    if let Some(path) = &options.config {
        let Loaded {
            snapshot,
            feeds,
            mut warnings,
        } = Loaded::from_file(path)?;
        let config = &snapshot.config;
        warnings.extend(unknown_name_warnings(config, &feeds));
        let counts = [
            ("zone", config.zones.len()),
            ("service", config.services.len()),
            ("pool", config.pools.len()),
            ("dCDN", config.dcdns.len()),
            ("uCDN", config.ucdns.len()),
        ];
        report(
            path,
            &warnings,
            &counts.map(|(what, count)| counted(count, what)).join(", "),
        )?;
        atlas = config.geo.atlas.clone();
    }
    if let Some(path) = &options.fci {
        check_advertisement(path, &atlas).with_context(|| path.display().to_string())?;
    }
    if let Some(path) = &options.mi {
        check_host_index(path, &atlas).with_context(|| path.display().to_string())?;
    }
    Ok(())
}

fn check_advertisement(path: &Path, atlas: &Atlas) -> anyhow::Result<()> {
    let advertisement = Advertisement::parse(cdni_io::text::read_json(path)?.as_bytes(), atlas)?;
    let mut types = BTreeMap::<_, usize>::new();
    for kind in &advertisement.types {
        *types.entry(kind).or_default() += 1;
    }
    let coverage = Coverage::new(&advertisement);
    let (v4, v6): (Vec<_>, Vec<_>) = coverage
        .area(true)
        .prefixes()
        .into_iter()
        .partition(|prefix| prefix.addr().is_ipv4());
    let addresses: u64 = v4
        .iter()
        .map(|prefix| 1 << (32 - prefix.prefix_len()))
        .sum();
    let mut lines = vec![format!(
        "it covers {addresses} IPv4 addresses; merged, that is {} IPv4 and {} IPv6 prefixes",
        v4.len(),
        v6.len()
    )];
    lines.extend(types.iter().map(|(kind, count)| format!("{count} {kind}")));
    lines.push(counted(coverage.limits().count(), "capacity limit"));
    if advertisement.all_targets_dropped.is_some() {
        lines
            .push("every redirect target is left out, so a router keeps its last good copy".into());
    }
    report(path, &advertisement.warnings, &lines.join("\n  "))
}

fn check_host_index(path: &Path, atlas: &Atlas) -> anyhow::Result<()> {
    let enforced_elsewhere = ["MI.SourceMetadata", "MI.UriSigning"].map(String::from);
    let (text, mut warnings) = feeds::read_linked(&Source::new(
        Kind::Metadata(Vec::new()),
        Location::File(path.into()),
        Place::file(path),
    ))?;
    let index = HostIndex::parse(text.as_bytes(), atlas, &enforced_elsewhere)?;
    warnings.extend(index.warnings().iter().map(ToString::to_string));
    let line = |(host, obstacle)| match obstacle {
        None => format!("\n  {host}"),
        Some(Refusal::NoMetadata) => {
            format!("\n  {host}: some of its metadata is missing or faulty")
        }
        Some(_) => {
            format!("\n  {host}: some of its metadata is mandatory, and not enforced by the router")
        }
    };
    report(
        path,
        &warnings,
        &(counted(index.hosts().count(), "host") + &index.hosts().map(line).collect::<String>()),
    )
}

fn report(path: &Path, warnings: &[impl std::fmt::Display], summary: &str) -> anyhow::Result<()> {
    for warning in warnings {
        writeln!(std::io::stderr(), "warning: {warning}")?;
    }
    Ok(writeln!(
        std::io::stdout(),
        "{} is valid: {summary}",
        path.display()
    )?)
}

/// Returns a count with its noun, like "1 zone" or "2 zones".
fn counted(count: usize, what: &str) -> String {
    format!("{count} {what}{}", if count == 1 { "" } else { "s" })
}
