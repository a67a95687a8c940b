//! Reading a downstream CDN's advertisement.

use std::sync::Arc;

use crate::fci::capacity::CapacityLimit;
use crate::fci::coverage::Offer;
use crate::geo::area::Area;
use crate::geo::atlas::Atlas;
use crate::geo::footprint::Footprint;
use crate::geo::footprint_object::FootprintReader;
use crate::model::target::{HttpTarget, UrlShape};
use crate::syntax::document::{self, DocumentError, Item};
use crate::syntax::name::{Endpoint, Host, Server};

/// What a downstream CDN says that it can do.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Advertisement {
    /// Its FCI.RedirectTarget objects, in the document's order.
    pub redirect_targets: Vec<RedirectTarget>,
    /// The type of each capability that was read.
    pub types: Vec<String>,
    /// The ID and `configuration.url` of each telemetry source that has one.
    pub telemetry: Vec<(String, String)>,
    /// What was left out, and why.
    pub warnings: Vec<DocumentError>,
    /// Its redirection modes and its delivery protocols, if it names any, each with its clients.
    pub(super) modes: Option<Vec<(Vec<Offer>, Footprint)>>,
    pub(super) protocols: Option<Vec<(Vec<Offer>, Footprint)>>,
    pub(super) limits: Vec<Arc<CapacityLimit>>,
    /// The clients of its other capabilities.
    pub(super) others: Footprint,
}

/// One FCI.RedirectTarget capability. With neither target, it withdraws its footprint.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RedirectTarget {
    /// The hosts that it is for; empty means all.
    pub redirecting_hosts: Vec<Host>,
    /// Where DNS viewers go.
    pub dns: Option<Server>,
    /// Where HTTP viewers go.
    pub http: Option<HttpTarget>,
    /// The clients that it is for.
    pub footprint: Footprint,
}

impl Advertisement {
    /// Reads an advertisement, bare or in the ALTO wrapping of RFC 9241 §3.6.
    ///
    /// A capability that is unknown or malformed costs a warning. But if one is malformed and none is
    /// left, the document is refused: to obey it would withdraw everything by mistake.
    pub fn parse(text: &[u8], atlas: &Atlas) -> Result<Self, DocumentError> {
        document::read(text, |root| {
            let wrapping = root.member("cdni-advertisement");
            let capabilities = match &wrapping {
                Some(wrapping) => wrapping.required("capabilities-with-footprints")?,
                None => root.required("capabilities")?,
            };
            let (mut this, mut reader, mut first_fault) =
                (Self::default(), FootprintReader::new(atlas), None);
            for capability in capabilities.elements()? {
                if let Err(mut fault) = this.add(&capability, &mut reader) {
                    if !fault.problem.starts_with("unknown") {
                        first_fault.get_or_insert(fault.clone());
                    }
                    fault.problem += "; this capability is left out";
                    reader.warn(fault);
                }
            }
            this.warnings = reader.warnings;
            first_fault
                .filter(|_| this.types.is_empty())
                .map_or(Ok(this), Err)
        })
    }

    fn add(
        &mut self,
        capability: &Item<'_, '_>,
        reader: &mut FootprintReader<'_>,
    ) -> Result<(), DocumentError> {
        let name = capability.required("capability-type")?;
        let Some(&kind) = TYPES.iter().find(|kind| {
            name.text()
                .is_ok_and(|name| name.trim().eq_ignore_ascii_case(kind))
        }) else {
            return Err(name.fault(format!("unknown capability type {:?}", name.text()?)));
        };
        // RFC 9241 §3.6: no footprints means everywhere.
        let footprint = capability
            .optional("footprints")
            .map_or(Ok(Footprint::everywhere()), |list| reader.all_of(&list))?;
        let value = capability.required("capability-value")?;
        let offers = |key| -> Result<Vec<_>, DocumentError> {
            let named: Vec<_> = value
                .required(key)?
                .list(|name| name.text().map(Offer::named))?;
            Ok(named.into_iter().flatten().collect())
        };
        match kind {
            "FCI.RedirectTarget" => self
                .redirect_targets
                .push(RedirectTarget::read(value.object()?, footprint)?),
            "FCI.RedirectionMode" => {
                let modes = offers("redirection-modes")?;
                self.modes.get_or_insert_default().push((modes, footprint));
            }
            "FCI.DeliveryProtocol" => {
                let protocols = offers("delivery-protocols")?;
                self.protocols
                    .get_or_insert_default()
                    .push((protocols, footprint));
            }
            _ => {
                match kind {
                    "FCI.CapacityLimits" => self.add_limits(&value, &Area::new(&footprint))?,
                    "FCI.Telemetry" => self.add_telemetry(&value)?,
                    _ => {}
                }
                self.others = std::mem::take(&mut self.others).union(footprint);
            }
        }
        self.types.push(kind.into());
        Ok(())
    }

    fn add_limits(&mut self, value: &Item<'_, '_>, area: &Area) -> Result<(), DocumentError> {
        // Traffic Control wraps the value in a list.
        if let Ok(mut values) = value.elements() {
            return values.try_for_each(|value| self.add_limits(&value, area));
        }
        let limits: Vec<_> = value
            .required("limits")?
            .list(|limit| CapacityLimit::read(limit, area).map(Arc::new))?;
        self.limits.extend(limits);
        Ok(())
    }

    fn add_telemetry(&mut self, value: &Item<'_, '_>) -> Result<(), DocumentError> {
        for source in value.required("sources")?.elements()? {
            let url = source
                .json
                .get("configuration")
                .and_then(|it| it.get("url")?.as_str());
            let id = source.required("id")?.text()?;
            self.telemetry
                .extend(url.map(|url| (id.into(), url.into())));
        }
        Ok(())
    }
}

impl RedirectTarget {
    fn read(value: &Item<'_, '_>, footprint: Footprint) -> Result<Self, DocumentError> {
        let redirecting_hosts = match value.optional("redirecting-hosts") {
            Some(hosts) => hosts.list(|host| host.host())?,
            None => Vec::new(),
        };
        let (mut dns, mut http) = (None, None);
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

/// A target's host; `None` if it is empty, which makes the target so.
fn target_host(target: &Item<'_, '_>) -> Result<Option<Endpoint>, DocumentError> {
    target.required("host")?;
    target.parse_optional("host")
}

const TYPES: &[&str] = &[
    "FCI.RedirectTarget",
    "FCI.RedirectionMode",
    "FCI.DeliveryProtocol",
    "FCI.CapacityLimits",
    "FCI.Telemetry",
    "FCI.AcquisitionProtocol",
    "FCI.Logging",
    "FCI.Metadata",
];
