//! The reading of a pool's `health`.

use std::sync::Arc;
use std::time::Duration;

use cdni_io::tls::rustls::ClientConfig;
use cdni_io::tls::{client_config, parse_authorities};
use cdni_policy::Scheme;

use super::reader::{Section, Value};
use super::source::{Kind, Source};

/// How a pool learns which of its surrogates are up: by probes, from a report, or both.
#[derive(Debug, Default)]
pub struct Health {
    pub check: Option<Check>,
    /// The TLS settings of HTTPS probes. `None` trusts the system's authorities.
    pub tls: Option<Arc<ClientConfig>>,
    pub source: Option<Source>,
}

/// How surrogates are probed.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Check {
    /// The scheme of the probe's request. With `None`, the probe only opens a TCP connection.
    pub scheme: Option<Scheme>,
    pub path: String,
    /// The port to probe if a surrogate's host names none.
    pub port: u16,
    pub interval: Duration,
    pub timeout: Duration,
    pub rise: u32,
    pub fall: u32,
}

impl Health {
    /// Reads the table. Probes use `scheme`, which is the pool's, unless it names a protocol.
    pub(super) fn read(section: &Section<'_>, scheme: Scheme) -> Option<Self> {
        let protocols = [
            ("http", Some(Scheme::Http)),
            ("https", Some(Scheme::Https)),
            ("tcp", None),
        ];
        let protocol = section
            .get("protocol")
            .and_then(|it| it.choice(&protocols))
            .unwrap_or(Some(scheme));
        let path = section
            .get("path")
            .and_then(|it| it.convert(crate::base::url::path))
            .unwrap_or("/".into());
        let interval = section
            .duration("interval")
            .unwrap_or(Duration::from_secs(2));
        let [rise, fall] = ["rise", "fall"].map(|key| section.integer(key, 1..=100).unwrap_or(2));
        let check = Check {
            port: if protocol.unwrap_or(scheme) == Scheme::Https {
                443
            } else {
                80
            },
            timeout: section
                .duration("timeout")
                .unwrap_or(Duration::from_secs(1)),
            scheme: protocol,
            path,
            interval,
            rise,
            fall,
        };
        let tls = section.get("ca").and_then(Value::path).and_then(|file| {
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
