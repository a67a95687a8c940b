//! What a feed's text compiles to.

use std::borrow::Cow;
use std::sync::Arc;

use cdni_policy::DocumentError;
use cdni_policy::fci::{Advertisement, Coverage};
use cdni_policy::mi::HostIndex;
use serde_json::Value;

use super::health_report::Report;
use super::latency_table::LatencyTable;
use super::load_report::LoadReport;
use crate::config::geo::Geo;
use crate::config::source::{Kind, Source};

/// A compiled document. It is cheap to clone.
#[derive(Clone)]
pub enum Content {
    Advertisement {
        coverage: Arc<Coverage>,
        telemetry: Arc<[TelemetrySource]>,
        /// Why it has no redirect target, if it had some and every one was left out.
        lost_targets: Option<Arc<str>>,
    },
    Metadata {
        index: Arc<HostIndex>,
        /// The document as it came, which a transit CDN passes on.
        received: Arc<Value>,
    },
    Telemetry(Arc<Value>),
    Load(Arc<LoadReport>),
    Health(Arc<Report>),
    Latencies(Arc<LatencyTable>),
}

/// A place where, by its advertisement, a dCDN publishes its load (RFC 9808).
pub struct TelemetrySource {
    pub id: String,
    pub url: String,
}

impl Content {
    /// Tells why an advertisement has lost all its redirect targets, if it has.
    pub(super) fn lost_targets(&self) -> Option<&str> {
        match self {
            Self::Advertisement { lost_targets, .. } => lost_targets.as_deref(),
            _ => None,
        }
    }

    /// Compiles a document of this `source`, and returns it with the warnings about it.
    /// An advertisement's `text` that is owned is freed before the tables are built.
    pub(super) fn compile(
        source: &Source,
        text: Cow<'_, str>,
        geo: &Geo,
    ) -> anyhow::Result<(Self, Vec<String>)> {
        match &source.key.kind {
            Kind::Advertisement => {
                let advertisement = Advertisement::parse(text.as_bytes(), &geo.atlas)?;
                drop(text);
                let coverage = Arc::new(Coverage::new(&advertisement));
                let sources = advertisement.telemetry.into_iter();
                let telemetry = sources
                    .map(|(id, url)| TelemetrySource { id, url })
                    .collect();
                let content = Self::Advertisement {
                    coverage,
                    telemetry,
                    lost_targets: advertisement.all_targets_dropped.map(|first| {
                        format!("every redirect target is left out; the first for {first}").into()
                    }),
                };
                Ok((content, messages(&advertisement.warnings)))
            }
            Kind::Metadata(enforced_elsewhere) => {
                let index = HostIndex::parse(text.as_bytes(), &geo.atlas, enforced_elsewhere)?;
                let warnings = messages(index.warnings());
                let content = Self::Metadata {
                    index: Arc::new(index),
                    received: Arc::new(serde_json::from_str(&text)?),
                };
                Ok((content, warnings))
            }
            Kind::Health => Ok((Self::Health(Arc::new(Report::parse(&text)?)), Vec::new())),
            Kind::Latencies => {
                let (table, warnings) =
                    LatencyTable::compile(&text, &geo.atlas, &source.candidates)?;
                Ok((Self::Latencies(Arc::new(table)), warnings))
            }
            Kind::Load { label, .. } => {
                let report = LoadReport::parse(&text, label)?;
                Ok((Self::Load(Arc::new(report)), Vec::new()))
            }
            Kind::Telemetry => {
                let values = serde_json::from_str(&text)?;
                Ok((Self::Telemetry(Arc::new(values)), Vec::new()))
            }
        }
    }
}

fn messages(warnings: &[DocumentError]) -> Vec<String> {
    warnings.iter().map(ToString::to_string).collect()
}
