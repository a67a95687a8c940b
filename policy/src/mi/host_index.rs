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
use crate::model::target::HttpTarget;
use crate::syntax::document::{self, DocumentError, FaultKind};
use crate::syntax::name::Host;

/// The types of metadata that [`decide`](crate::decide()) acts on.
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
    dns_fallbacks_differ: bool,
    http_fallbacks_differ: bool,
    warnings: Vec<DocumentError>,
    /// Those of `warnings` for which the document is to blame.
    faults: Vec<DocumentError>,
}

/// What an upstream CDN's metadata says about one request.
pub(crate) struct Admission<'a> {
    /// Where the viewer goes if no step accepts.
    pub fallback: Option<&'a HttpTarget>,
    /// For how many seconds the request stays allowed, or why it is refused.
    pub lifetime: Result<u32, Refusal>,
    /// The type that cannot be enforced, if that is why the request is refused.
    pub unenforceable: &'a str,
}

impl HostIndex {
    /// Reads a HostIndex in which each Link has been replaced by what it leads to. `enforced_elsewhere`
    /// has the types that surrogates enforce.
    ///
    /// A fault, or a Link that is left, costs a warning and the hosts or paths that it applies to.
    pub fn parse(
        text: &[u8],
        atlas: &Atlas,
        enforced_elsewhere: &[String],
    ) -> Result<Self, DocumentError> {
        document::read(text, |root| {
            let mut index = Self::default();
            let mut reader = LevelReader {
                footprints: FootprintReader::new(atlas),
                enforced_elsewhere,
            };
            for entry in root.required("hosts")?.elements()? {
                match entry.required("host").and_then(|host| host.host()) {
                    Err(fault) => reader.footprints.warn(fault),
                    // §4.1.1: the first match wins.
                    Ok(host) if index.positions.contains_key(&host) => {}
                    Ok(host) => {
                        index.positions.insert(host.clone(), index.levels.len());
                        let level = reader.level(&entry, "host-metadata", &Rules::default());
                        index.levels.push((host, level));
                    }
                }
            }
            for warning in reader.footprints.warnings {
                // With no host left to serve, the first warning refuses the document.
                if index.levels.is_empty() {
                    return Err(warning);
                }
                if warning.kind != FaultKind::Unenforceable {
                    index.faults.push(warning.error.clone());
                }
                index.warnings.push(warning.error);
            }
            for pair in index.levels.windows(2) {
                let (one, next) = (&pair[0].1, &pair[1].1);
                index.dns_fallbacks_differ |= !one.has_dns_fallback_of(next);
                index.http_fallbacks_differ |= !one.has_http_fallbacks_of(next);
            }
            Ok(index)
        })
    }

    /// The hosts, each with the reason why some of its paths cannot be served, if any cannot.
    pub fn hosts(&self) -> impl Iterator<Item = (&Host, Option<Refusal>)> {
        self.levels
            .iter()
            .map(|(host, level)| (host, level.refusal))
    }

    /// The parts of the document that could not be used, each with the reason.
    pub fn warnings(&self) -> &[DocumentError] {
        &self.warnings
    }

    /// Those of the [warnings](Self::warnings) for which the document is to blame.
    ///
    /// The others say only that this router cannot enforce something: a type that is not enforced
    /// here or is marked incomprehensible, a region that no geo source knows, or a Link that was not
    /// followed.
    pub fn faults(&self) -> &[DocumentError] {
        &self.faults
    }

    /// Marks the metadata as stale or fresh. While it is stale, none of the upstream CDN's viewers
    /// is served (§6.2).
    pub fn set_stale(&self, is_stale: bool) {
        self.is_stale.store(is_stale, Ordering::Relaxed);
    }

    /// Whether the metadata has been marked as stale.
    pub fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Relaxed)
    }

    /// Whether the index has metadata for `host`.
    pub fn lists(&self, host: &Host) -> bool {
        self.positions.contains_key(host)
    }

    /// Whether the index lists `host`, and all its metadata can be enforced.
    pub fn serves(&self, host: &Host) -> bool {
        self.positions
            .get(host)
            .is_some_and(|&at| self.levels[at].1.refusal.is_none())
    }

    /// Whether any host or path has a fallback target.
    pub(crate) fn has_fallback(&self) -> bool {
        self.levels.iter().any(|(_, level)| level.has_fallback)
    }

    /// Whether a viewer by DNS, or else by HTTP, falls back alike whichever host they asked for.
    pub(crate) fn is_fallback_shared(&self, by_dns: bool) -> bool {
        if by_dns {
            !self.dns_fallbacks_differ
        } else {
            !self.http_fallbacks_differ
        }
    }

    /// The signing rules for a request. If the host is not known, the first host that demands a
    /// signature speaks for all.
    pub(crate) fn uri_signing(
        &self,
        host: Option<&str>,
        protocol: &Protocol<'_>,
    ) -> Option<&UriSigning> {
        let all = self.candidates(host).iter().filter_map(|(_, level)| {
            let (rules, _) = level.rules(protocol);
            rules.signing.as_deref()
        });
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

    /// Applies the metadata to a request, and narrows the client's scope. If the host is not known,
    /// it is enough that one host's rules allow the request, and only a fallback target that all
    /// hosts share is given.
    pub(crate) fn admit(
        &self,
        host: Option<&str>,
        protocol: &Protocol<'_>,
        client: &mut Client,
        now: u64,
    ) -> Admission<'_> {
        let mut admission = Admission {
            fallback: None,
            lifetime: Ok(u32::MAX),
            unenforceable: "",
        };
        let mut denial = None;
        for (_, level) in self.candidates(host) {
            let (rules, refusal) = level.rules(protocol);
            admission.fallback = rules.fallback.as_deref();
            // A viewer whom the ACLs deny must not get round them by the fallback target.
            admission.lifetime = rules.admit(protocol, client, now);
            match (admission.lifetime, refusal) {
                (Ok(_), None) => {
                    denial = None;
                    break;
                }
                (_, Some(Refusal::NoMetadata)) => admission.lifetime = Err(Refusal::NoMetadata),
                (Err(refusal), _) => denial = Some(refusal),
                (Ok(_), Some(refusal)) => {
                    admission.lifetime = Err(refusal);
                    let kind = rules
                        .unenforceable_type()
                        .or_else(|| level.unenforceable_type());
                    admission.unenforceable = kind.unwrap_or_default();
                }
            }
        }
        if let Some(denial) = denial {
            admission.lifetime = Err(denial);
        }
        if admission.lifetime != Err(Refusal::Unenforceable) {
            admission.unenforceable = "";
        }
        if host.is_none() && !self.is_fallback_shared(matches!(protocol, Protocol::Dns(_))) {
            admission.fallback = None;
        }
        if self.is_stale() && admission.lifetime.is_ok() {
            admission.lifetime = Err(Refusal::NoMetadata);
        }
        admission
    }
}
