//! The hosts that an upstream CDN delegates (RFC 8006 §4.1.1).

use std::sync::atomic::{AtomicBool, Ordering};

use foldhash::HashMap;

use crate::geo::atlas::Atlas;
use crate::geo::footprint_object::FootprintReader;
use crate::mi::rules::{Level, LevelReader, Rules};
use crate::mi::signing::UriSigning;
use crate::model::client::Client;
use crate::model::refusal::Refusal;
use crate::model::request::Protocol;
use crate::syntax::document::{self, DocumentError};
use crate::syntax::name::Host;

/// The types of metadata that [`decide`](crate::decide) acts on.
pub const ENFORCED_TYPES: &[&str] = &[
    "MI.LocationACL",
    "MI.TimeWindowACL",
    "MI.ProtocolACL",
    "MI.FallbackTarget",
];

/// The hosts that an upstream CDN delegates, each with its metadata compiled.
#[derive(Debug, Default)]
pub struct HostIndex {
    levels: Vec<(Host, Level)>,
    positions: HashMap<Host, usize>,
    is_stale: AtomicBool,
    warnings: Vec<DocumentError>,
}

impl HostIndex {
    /// Reads a HostIndex in which each Link has been replaced by what it leads to. `enforced_elsewhere`
    /// has the types that surrogates see to.
    ///
    /// A fault, or a Link that is left, costs a warning and the hosts or paths that it applies to.
    pub fn parse(
        text: &[u8],
        atlas: &Atlas,
        enforced_elsewhere: &[String],
    ) -> Result<Self, DocumentError> {
        document::read(text, |root| {
            let (mut index, mut reader) = (
                Self::default(),
                LevelReader {
                    footprints: FootprintReader::new(atlas),
                    enforced_elsewhere,
                },
            );
            for entry in root.required("hosts")?.elements()? {
                match entry.required("host").and_then(|host| host.host()) {
                    Err(fault) => reader.footprints.warn(fault),
                    // §4.1.1: the first match wins.
                    Ok(host) if index.positions.contains_key(&host) => {}
                    Ok(host) => {
                        index.positions.insert(host.clone(), index.levels.len());
                        index.levels.push((
                            host,
                            reader.level(&entry, "host-metadata", &Rules::default()),
                        ));
                    }
                }
            }
            index.warnings = reader.footprints.warnings;
            index
                .warnings
                .first()
                .filter(|_| index.levels.is_empty())
                .cloned()
                .map_or(Ok(index), Err)
        })
    }

    /// Its hosts, each with why some of its paths cannot be served, if any cannot.
    pub fn hosts(&self) -> impl Iterator<Item = (&Host, Option<Refusal>)> {
        self.levels
            .iter()
            .map(|(host, level)| (host, level.obstacle))
    }

    /// What is wrong with it.
    pub fn warnings(&self) -> &[DocumentError] {
        &self.warnings
    }

    /// While it is stale, none of the upstream CDN's viewers is served (§6.2).
    pub fn set_stale(&self, is_stale: bool) {
        self.is_stale.store(is_stale, Ordering::Relaxed);
    }

    /// If the host is not known, the first that demands a signature speaks for all.
    pub(crate) fn uri_signing(
        &self,
        host: Option<&str>,
        protocol: &Protocol<'_>,
    ) -> Option<&UriSigning> {
        let all = self
            .candidates(host)
            .iter()
            .filter_map(|(_, level)| level.rules(protocol).0.signing.as_deref());
        all.min_by_key(|signing| !signing.enforce)
            .filter(|signing| signing.enforce || host.is_some())
    }

    fn candidates(&self, host: Option<&str>) -> &[(Host, Level)] {
        match host {
            Some(host) => self
                .positions
                .get(host)
                .map_or(&[], |&at| &self.levels[at..=at]),
            None => &self.levels,
        }
    }

    /// The rules that apply, and for how many seconds they allow the request. If the host is not known,
    /// it is enough that one host's rules do.
    pub(crate) fn admit(
        &self,
        host: Option<&str>,
        protocol: &Protocol<'_>,
        client: &mut Client,
        now: u64,
    ) -> (Option<&Rules>, Result<u32, Refusal>) {
        let mut verdict = (None, Ok(u32::MAX));
        for (_, level) in self.candidates(host) {
            let (rules, obstacle) = level.rules(protocol);
            verdict = (
                Some(rules),
                obstacle.map_or_else(|| rules.admit(protocol, client, now), Err),
            );
            if verdict.1.is_ok() {
                break;
            }
        }
        if self.is_stale.load(Ordering::Relaxed) {
            (verdict.0, verdict.1.and(Err(Refusal::NoMetadata)))
        } else {
            verdict
        }
    }
}
