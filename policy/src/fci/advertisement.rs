//! Reading a downstream CDN's advertisement.

use std::sync::Arc;

use foldhash::HashSet;

use crate::fci::capacity::CapacityLimit;
use crate::fci::coverage::Offer;
use crate::fci::needs::Listed;
use crate::geo::area::Area;
use crate::geo::atlas::Atlas;
use crate::geo::footprint::Footprint;
use crate::geo::footprint_object::FootprintReader;
use crate::model::target::{HttpTarget, UrlShape};
use crate::syntax::document::{self, DocumentError, Fault, FaultKind, Item};
use crate::syntax::name::{Endpoint, Host, Server};

/// What a downstream CDN says that it can do.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Advertisement {
    /// The FCI.RedirectTarget objects, in the document's order.
    pub redirect_targets: Vec<RedirectTarget>,
    /// The type of each capability that was read.
    pub types: Vec<String>,
    /// The ID and `configuration.url` of each telemetry source that has one.
    pub telemetry: Vec<(String, String)>,
    /// The parts of the document that were left out, each with the reason.
    pub warnings: Vec<DocumentError>,
    /// If the document has redirect targets and every one was left out, the reason for the first.
    /// To obey such a document would end all delegation by mistake.
    pub all_targets_dropped: Option<DocumentError>,
    /// The positions in `redirect_targets` of the objects whose `dns-target` is present but empty.
    pub(super) empty_dns_targets: HashSet<usize>,
    /// The positions in `redirect_targets` of the objects whose `http-target` is present but empty.
    pub(super) empty_http_targets: HashSet<usize>,
    /// The FCI.Metadata objects.
    pub(super) metadata_types: Vec<Listed>,
    /// The FCI.AcquisitionProtocol objects.
    pub(super) acquisition_protocols: Vec<Listed>,
    /// The FCI.RedirectionMode objects, or `None` if the document has none.
    pub(super) modes: Option<Vec<OfferedTo>>,
    /// The FCI.DeliveryProtocol objects, or `None` if the document has none.
    pub(super) protocols: Option<Vec<OfferedTo>>,
    pub(super) limits: Vec<Arc<CapacityLimit>>,
    /// The clients of the capabilities that are no target, mode or protocol.
    pub(super) others: Footprint,
}

/// The redirection modes or delivery protocols of one capability, and the clients that get them.
#[derive(Debug, Clone)]
pub(super) struct OfferedTo {
    pub offers: Vec<Offer>,
    pub footprint: Footprint,
}

/// One FCI.RedirectTarget capability. With neither target, it withdraws its footprint.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RedirectTarget {
    /// The hosts that the capability is for. An empty list means all.
    pub redirecting_hosts: Vec<Host>,
    /// The target for DNS viewers.
    pub dns: Option<Server>,
    /// The target for HTTP viewers.
    pub http: Option<HttpTarget>,
    /// The clients that the capability is for.
    pub footprint: Footprint,
}

impl Advertisement {
    /// Reads an advertisement, bare or in the ALTO wrapping of RFC 9241 §3.6.
    ///
    /// A capability that is unknown or malformed costs a warning. But if one is malformed and none is
    /// left, the document is refused: to obey it would withdraw everything by mistake.
    pub fn parse(text: &[u8], atlas: &Atlas) -> Result<Self, DocumentError> {
        document::read_with_long_lists(text, "footprint-value", |root| {
            let alto = root.member("cdni-advertisement");
            let capabilities = match &alto {
                Some(alto) => alto.required("capabilities-with-footprints")?,
                None => root.required("capabilities")?,
            };
            let mut advertisement = Self::default();
            let mut reader = FootprintReader::new(atlas);
            let mut first_malformed = None;
            let mut first_dropped_target = None;
            for capability in capabilities.elements()? {
                if let Err(mut fault) = advertisement.add(&capability, &mut reader) {
                    if fault.kind != FaultKind::UnknownType && first_malformed.is_none() {
                        first_malformed = Some(fault.clone());
                    }
                    if is_meant_as_target(&capability) {
                        first_dropped_target.get_or_insert_with(|| fault.error.clone());
                    }
                    fault.error.problem += "; this capability is left out";
                    reader.warn(fault);
                }
            }
            if advertisement.types.is_empty()
                && let Some(fault) = first_malformed
            {
                return Err(fault);
            }
            if advertisement.redirect_targets.is_empty() {
                advertisement.all_targets_dropped = first_dropped_target;
            }
            advertisement.warnings = reader
                .warnings
                .into_iter()
                .map(|fault| fault.error)
                .collect();
            Ok(advertisement)
        })
    }

    fn add(
        &mut self,
        capability: &Item<'_, '_>,
        reader: &mut FootprintReader<'_>,
    ) -> Result<(), Fault> {
        let name = capability.required("capability-type")?;
        let text = name.text()?;
        let Some(kind) = CapabilityType::named(text.trim()) else {
            let problem = format!("unknown capability type {text:?}");
            return Err(name.fault_of(FaultKind::UnknownType, problem));
        };
        // RFC 9241 §3.6: no footprints means everywhere.
        let footprint = match capability.optional("footprints") {
            Some(list) => reader.all_of(&list)?,
            None => Footprint::everywhere(),
        };
        let value = capability.required("capability-value")?;
        let read_offers = |key| -> Result<Vec<_>, Fault> {
            let named: Vec<_> = value
                .required(key)?
                .list(|name| name.text().map(Offer::named))?;
            Ok(named.into_iter().flatten().collect())
        };
        match kind {
            CapabilityType::RedirectTarget => {
                let target = RedirectTarget::read(value.object()?, footprint)?;
                let position = self.redirect_targets.len();
                if target.dns.is_none() && value.member("dns-target").is_some() {
                    self.empty_dns_targets.insert(position);
                }
                if target.http.is_none() && value.member("http-target").is_some() {
                    self.empty_http_targets.insert(position);
                }
                self.redirect_targets.push(target);
            }
            CapabilityType::RedirectionMode => {
                let offers = read_offers("redirection-modes")?;
                let modes = self.modes.get_or_insert_default();
                modes.push(OfferedTo { offers, footprint });
            }
            CapabilityType::DeliveryProtocol => {
                let offers = read_offers("delivery-protocols")?;
                let protocols = self.protocols.get_or_insert_default();
                protocols.push(OfferedTo { offers, footprint });
            }
            CapabilityType::CapacityLimits => {
                self.add_limits(&value, &Area::new(&footprint))?;
                self.add_other_clients(footprint);
            }
            CapabilityType::Telemetry => {
                self.add_telemetry(&value)?;
                self.add_other_clients(footprint);
            }
            CapabilityType::AcquisitionProtocol => {
                let listed = Listed::read(&value, "acquisition-protocols", &footprint, reader);
                self.acquisition_protocols.extend(listed);
                self.add_other_clients(footprint);
            }
            CapabilityType::Metadata => {
                let listed = Listed::read(&value, "metadata", &footprint, reader);
                self.metadata_types.extend(listed);
                self.add_other_clients(footprint);
            }
            CapabilityType::Logging => self.add_other_clients(footprint),
        }
        self.types.push(kind.name().into());
        Ok(())
    }

    fn add_other_clients(&mut self, footprint: Footprint) {
        self.others = std::mem::take(&mut self.others).union(footprint);
    }

    fn add_limits(&mut self, value: &Item<'_, '_>, area: &Area) -> Result<(), Fault> {
        // Traffic Control wraps the value in a list.
        if let Ok(values) = value.elements() {
            for value in values {
                self.add_limits(&value, area)?;
            }
            return Ok(());
        }
        let limits: Vec<_> = value
            .required("limits")?
            .list(|limit| CapacityLimit::read(limit, area).map(Arc::new))?;
        self.limits.extend(limits);
        Ok(())
    }

    fn add_telemetry(&mut self, value: &Item<'_, '_>) -> Result<(), Fault> {
        for source in value.required("sources")?.elements()? {
            let url = source
                .json
                .get("configuration")
                .and_then(|it| it.get("url")?.as_str());
            let id = source.required("id")?.text()?;
            if let Some(url) = url {
                self.telemetry.push((id.into(), url.into()));
            }
        }
        Ok(())
    }
}

impl RedirectTarget {
    fn read(value: &Item<'_, '_>, footprint: Footprint) -> Result<Self, Fault> {
        let redirecting_hosts = match value.optional("redirecting-hosts") {
            Some(hosts) => hosts.list(|host| host.host())?,
            None => Vec::new(),
        };
        let mut dns = None;
        let mut http = None;
        if let Some(target) = value.optional("dns-target") {
            // RFC 8804 §2.4: a port is ignored.
            dns = target_host(&target)?.map(|endpoint| endpoint.server().clone());
        }
        if let Some(target) = value.optional("http-target") {
            let shape = UrlShape {
                scheme: target.parse_optional("scheme")?,
                path_prefix: target.parse_optional("path-prefix")?.unwrap_or_default(),
                include_redirecting_host: target.flag("include-redirecting-host", false)?,
            };
            http = target_host(&target)?.map(|host| HttpTarget { host, shape });
        }
        Ok(Self {
            redirecting_hosts,
            dns,
            http,
            footprint,
        })
    }
}

/// Whether a capability is an FCI.RedirectTarget by its type or, if that is garbled, by its value.
fn is_meant_as_target(capability: &Item<'_, '_>) -> bool {
    let name = capability
        .json
        .get("capability-type")
        .and_then(|it| it.as_str());
    match name.and_then(|name| CapabilityType::named(name.trim())) {
        Some(kind) => matches!(kind, CapabilityType::RedirectTarget),
        None => capability
            .json
            .get("capability-value")
            .is_some_and(|value| {
                value.get("dns-target").is_some() || value.get("http-target").is_some()
            }),
    }
}

/// Reads a target's host. An empty host means that there is no target.
fn target_host(target: &Item<'_, '_>) -> Result<Option<Endpoint>, Fault> {
    target.required("host")?;
    target.parse_optional("host")
}

/// A `capability-type` that we know.
#[derive(Debug, Clone, Copy)]
enum CapabilityType {
    RedirectTarget,
    RedirectionMode,
    DeliveryProtocol,
    CapacityLimits,
    Telemetry,
    AcquisitionProtocol,
    Logging,
    Metadata,
}

impl CapabilityType {
    const ALL: [Self; 8] = [
        Self::RedirectTarget,
        Self::RedirectionMode,
        Self::DeliveryProtocol,
        Self::CapacityLimits,
        Self::Telemetry,
        Self::AcquisitionProtocol,
        Self::Logging,
        Self::Metadata,
    ];

    fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|kind| kind.name().eq_ignore_ascii_case(name))
    }

    fn name(self) -> &'static str {
        match self {
            Self::RedirectTarget => "FCI.RedirectTarget",
            Self::RedirectionMode => "FCI.RedirectionMode",
            Self::DeliveryProtocol => "FCI.DeliveryProtocol",
            Self::CapacityLimits => "FCI.CapacityLimits",
            Self::Telemetry => "FCI.Telemetry",
            Self::AcquisitionProtocol => "FCI.AcquisitionProtocol",
            Self::Logging => "FCI.Logging",
            Self::Metadata => "FCI.Metadata",
        }
    }
}
