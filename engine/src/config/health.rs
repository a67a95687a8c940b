//! The reading of a pool's or a dCDN's `health`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use cdni_io::tls::rustls::ClientConfig;
use cdni_io::tls::{client_config, parse_authorities};
use cdni_policy::Scheme;

use super::reader::{Section, Value};
use super::source::{Kind, Source};

/// How we learn which of a pool's surrogates or a dCDN's targets are up: by probes, from a report, or both.
#[derive(Debug, Default)]
pub struct Health {
    pub check: Option<Check>,
    /// The TLS settings of HTTPS probes. `None` trusts the system's authorities.
    pub tls: Option<Arc<ClientConfig>>,
    pub source: Option<Source>,
}

/// How servers are probed.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Check {
    /// Without a protocol, a server is probed by the schemes that its viewers use.
    pub protocol: Option<ProbeProtocol>,
    pub path: String,
    /// The file of authorities. Probes that trust different ones cannot share a verdict.
    ca: Option<PathBuf>,
    pub interval: Duration,
    pub timeout: Duration,
    pub rise: u32,
    pub fall: u32,
}

/// What a probe does at an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ProbeProtocol {
    /// The probe only opens a connection.
    Tcp,
    /// The probe sends a GET.
    Get(Scheme),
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
        self.check.is_some() || self.source.is_some()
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
        let tls = ca.and_then(|file| {
            let findings = &mut section.findings();
            let authorities = parse_authorities(findings.read(&file, Ok)?);
            let config = authorities.and_then(|authorities| client_config(authorities, None));
            findings.check(&file.place, config)
        });
        let source =
            super::source_keys::read(section, "source", Kind::Health, None).map(|source| Source {
                refresh: interval,
                tls: tls.clone(),
                ..source
            });
        let is_probed = !section.has("source") || section.has("path") || section.has("protocol");
        Some(Self {
            check: is_probed.then_some(check),
            tls,
            source,
        })
    }
}
