//! Where a document comes from, and how it is to be read.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use cdni_io::tls::rustls::ClientConfig;

use crate::base::fault::Place;
use crate::base::url::Url;
use crate::config::Token;

/// A document that is polled: an advertisement, metadata, telemetry, a health report or a table
/// of latencies.
#[derive(Debug, Clone)]
pub struct Source {
    pub key: Key,
    /// Where the configuration names the document.
    pub place: Place,
    pub refresh: Duration,
    /// For how long an advertisement or metadata is used while it cannot be fetched.
    pub max_stale: Duration,
    /// Where Links may lead, beside the document's own origin.
    pub link_origins: Vec<Url>,
    /// The TLS settings for fetching. `None` trusts the system's authorities.
    pub tls: Option<Arc<ClientConfig>>,
    pub token: Option<Token>,
    /// Whether the source is one of a list, in which another stands in when it fails.
    pub has_alternative: bool,
    /// What the `fastest` steps compare by a table of latencies.
    pub candidates: BTreeSet<Candidates>,
}

/// The pools and dCDNs of a `fastest` step, and the difference in latency that it overlooks.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Candidates {
    pub names: Vec<String>,
    pub tolerance: Duration,
}

/// The identity of a source. Sources with the same key share one copy of the document.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Key {
    pub kind: Kind,
    pub location: Location,
}

/// The kind of a document.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Kind {
    Advertisement,
    /// A HostIndex, with the types of metadata that the surrogates enforce.
    Metadata(Vec<String>),
    Telemetry,
    /// Readings of load. In a reply from Prometheus, `label` names each. They have a clock of their
    /// own, which pools share only if they have the same `interval`.
    Load {
        label: String,
        interval: Duration,
    },
    Health,
    Latencies,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Location {
    File(PathBuf),
    Url(Url),
}

impl Source {
    pub fn new(kind: Kind, location: Location, place: Place) -> Self {
        Self {
            key: Key { kind, location },
            place,
            refresh: Duration::from_secs(30),
            max_stale: Duration::from_secs(3600),
            link_origins: Vec::new(),
            tls: None,
            token: None,
            has_alternative: false,
            candidates: BTreeSet::new(),
        }
    }

    pub fn url(&self) -> Option<&Url> {
        if let Location::Url(url) = &self.key.location {
            Some(url)
        } else {
            None
        }
    }
}

impl Kind {
    pub fn is_load(&self) -> bool {
        matches!(self, Self::Load { .. })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Advertisement => "fci",
            Self::Metadata(_) => "metadata",
            Self::Telemetry => "telemetry",
            Self::Load { .. } => "load",
            Self::Health => "health",
            Self::Latencies => "latencies",
        }
    }
}

impl Location {
    /// Returns the whole path or URL. It is not for labels, pages or logs.
    pub fn with_query(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Url(url) => url.with_query(),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Url(url) => url.fmt(f),
        }
    }
}
