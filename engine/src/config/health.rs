//! The reading of a pool's or a dCDN's `health`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use cdni_io::tls::rustls::ClientConfig;
use cdni_io::tls::{client_config_trusting, system_client, without_verification};
use cdni_policy::Scheme;

use super::probe::{ProbeOptions, ProbeProtocol};
use super::reader::{Section, Value};
use super::source::{Kind, Location, Source};
use super::source_keys;

/// How we learn which of a pool's surrogates or a dCDN's targets are up: by probes, from a report, or both.
#[derive(Debug, Default)]
pub struct Health {
    pub check: Option<Check>,
    /// The TLS settings of HTTPS probes. `None` trusts the system's authorities.
    pub tls: Option<Arc<ClientConfig>>,
    /// The monitors' reports, in the order in which they count.
    pub sources: Vec<Source>,
}

/// How servers are probed.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Check {
    /// Without a protocol, a server is probed by the schemes that its viewers use.
    pub protocol: Option<ProbeProtocol>,
    pub path: String,
    pub options: Arc<ProbeOptions>,
    /// The file of authorities. Probes that trust different ones cannot share a verdict.
    ca: Option<PathBuf>,
    pub interval: Duration,
    pub timeout: Duration,
    pub rise: u32,
    pub fall: u32,
}

impl Health {
    /// Reads the `health` table of `parent`, if it has one.
    pub(super) fn read(parent: &Section<'_>) -> Self {
        let table = parent.get("health");
        table
            .and_then(|table| table.section(Self::read_table))
            .unwrap_or_default()
    }

    /// Tells whether anything finds out what is down.
    pub fn is_watched(&self) -> bool {
        self.check.is_some() || !self.sources.is_empty()
    }

    fn read_table(section: &Section<'_>) -> Option<Self> {
        let protocols = [
            ("http", ProbeProtocol::Get(Scheme::Http)),
            ("https", ProbeProtocol::Get(Scheme::Https)),
            ("tcp", ProbeProtocol::Tcp),
        ];
        let protocol = section.get("protocol").and_then(|it| it.choice(&protocols));
        let path = section
            .get("path")
            .and_then(|it| it.convert(crate::base::url::path))
            .unwrap_or("/".into());
        let interval = section
            .duration("interval")
            .unwrap_or(Duration::from_secs(2));
        let [rise, fall] = ["rise", "fall"].map(|key| section.integer(key, 1..=100).unwrap_or(2));
        let ca = section.get("ca").and_then(Value::path);
        let check = Check {
            options: Arc::new(ProbeOptions::read(section, protocol)),
            ca: ca.as_ref().map(|file| file.value.clone()),
            timeout: section
                .duration("timeout")
                .unwrap_or(Duration::from_secs(1)),
            protocol,
            path,
            interval,
            rise,
            fall,
        };
        let trusting = ca.and_then(|file| {
            let findings = &mut section.findings();
            let config = client_config_trusting(findings.read(&file, Ok)?);
            findings.check(&file.place, config)
        });
        let mut sources = read_sources(section);
        for source in &mut sources {
            source.refresh = interval;
            source.tls = trusting.clone();
        }
        let mut tls = trusting;
        if check.options.skips_verification {
            warn_of_unused_authorities(section, &sources);
            tls = Some(without_verification(&tls.unwrap_or_else(system_client)));
        }
        let mut probe_keys = ["path", "protocol"].into_iter().chain(ProbeOptions::KEYS);
        let is_probed = !section.has("source") || probe_keys.any(|key| section.has(key));
        Some(Self {
            check: is_probed.then_some(check),
            tls,
            sources,
        })
    }
}

fn read_sources(section: &Section<'_>) -> Vec<Source> {
    let read = |value: Value<'_>| {
        let location = source_keys::location(value)?;
        Some(Source::new(Kind::Health, location, value.place()))
    };
    let listed = section.get("source").and_then(|list| list.non_empty(read));
    let mut sources = listed.unwrap_or_default();
    let may_work = |source: &Source| match &source.key.location {
        Location::File(path) => path.exists(),
        Location::Url(_) => true,
    };
    if sources.len() > 1 && sources.iter().any(may_work) {
        for source in &mut sources {
            source.has_alternative = true;
        }
    }
    sources
}

/// Warns of a `ca` that `verify = false` leaves nothing to do.
fn warn_of_unused_authorities(section: &Section<'_>, sources: &[Source]) {
    let mut urls = sources.iter().filter_map(Source::url);
    if let Some(ca) = section.get("ca")
        && !urls.any(|url| url.scheme == Scheme::Https)
    {
        section.findings().warn(
            &ca.place(),
            "ca has no effect with verify = false; remove one of the two",
        );
    }
}
