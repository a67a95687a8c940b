//! Footprint objects, as advertisements and ACLs have them (RFC 8006 §4.2.2.2, RFC 9388 §2.2).

use ipnet::IpNet;

use crate::geo::atlas::{Atlas, Region};
use crate::geo::footprint::{Footprint, parse_prefix};
use crate::syntax::document::{Fault, FaultKind, Item};

/// A reader of footprint objects, which also collects the document's warnings.
pub(crate) struct FootprintReader<'a> {
    pub atlas: &'a Atlas,
    pub warnings: Vec<Fault>,
    /// Whether a footprint was of a kind that no source of the atlas has.
    pub lacks_geo_source: bool,
}

impl<'a> FootprintReader<'a> {
    pub fn new(atlas: &'a Atlas) -> Self {
        Self {
            atlas,
            warnings: Vec::new(),
            lacks_geo_source: false,
        }
    }

    pub fn warn(&mut self, warning: Fault) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(warning);
        }
    }

    /// The clients that are in every footprint of `list` (RFC 8008 Appendix B).
    pub fn all_of(&mut self, list: &Item<'_, '_>) -> Result<Footprint, Fault> {
        let mut v4 = None;
        let mut v6 = None;
        let mut rest = None;
        for object in list.elements()? {
            let narrowed = match kind_of(&object)?.as_str() {
                "ipv4cidr" => &mut v4,
                "ipv6cidr" => &mut v6,
                _ => &mut rest,
            };
            let footprint = self.object(&object, true)?;
            *narrowed = combine(narrowed.take(), Some(footprint), Footprint::intersection);
        }
        // IPv4 beside IPv6 would match nobody, so the two are read as a union.
        let prefixes = combine(v4, v6, Footprint::union);
        Ok(combine(prefixes, rest, Footprint::intersection).unwrap_or_default())
    }

    /// The clients that are in any footprint of `list`.
    pub fn any_of(&mut self, list: &Item<'_, '_>, may_nest: bool) -> Result<Footprint, Fault> {
        let mut union = Footprint::default();
        for object in list.elements()? {
            union = union.union(self.object(&object, may_nest)?);
        }
        Ok(union)
    }

    fn object(&mut self, object: &Item<'_, '_>, may_be_union: bool) -> Result<Footprint, Fault> {
        let name = object.required("footprint-type")?;
        let values = object.required("footprint-value")?;
        match kind_of(object)?.as_str() {
            "ipv4cidr" => values.list(|value| prefix(value, false)),
            "ipv6cidr" => values.list(|value| prefix(value, true)),
            kind @ ("asn" | "countrycode" | "subdivisioncode") => self.regions(&values, kind),
            "footprintunion" if may_be_union => self.any_of(&values, false),
            "footprintunion" => {
                Err(name.fault("a footprintunion cannot hold another; merge the two"))
            }
            // To guess could send a CDN viewers that it never offered to take.
            other => Err(name.fault_of(
                FaultKind::UnknownType,
                format!("unknown footprint type {other:?}"),
            )),
        }
    }

    fn regions(&mut self, values: &Item<'_, '_>, kind: &str) -> Result<Footprint, Fault> {
        let regions: Vec<_> = values.list(|value| match value.parse::<Region>()? {
            region if region.kind() == kind => Ok(region),
            region => Err(value.fault(format!(
                "{region} is no {kind}; list it under {}",
                region.kind()
            ))),
        })?;
        let unknown: Vec<_> = regions
            .iter()
            .filter(|region| !self.atlas.knows(**region))
            .collect();
        if let Some(first) = unknown.first() {
            self.lacks_geo_source |= !self.atlas.covers_kind_of(**first);
            let others = if unknown.len() > 1 {
                format!(" and {} more", unknown.len() - 1)
            } else {
                String::new()
            };
            self.warn(values.fault_of(
                FaultKind::Unenforceable,
                format!("no geo source knows {first}{others}, so that stands for no client"),
            ));
        }
        Ok(self.atlas.footprint(&regions))
    }
}

fn kind_of(object: &Item<'_, '_>) -> Result<String, Fault> {
    Ok(object
        .required("footprint-type")?
        .text()?
        .trim()
        .to_ascii_lowercase())
}

fn prefix(value: &Item<'_, '_>, ipv6: bool) -> Result<IpNet, Fault> {
    let prefix = parse_prefix(value.text()?.trim()).map_err(|error| value.fault(error))?;
    match (prefix, ipv6) {
        (IpNet::V4(prefix), true) => {
            Err(value.fault(format!("{prefix} is IPv4; list it under ipv4cidr")))
        }
        (IpNet::V6(prefix), false) => {
            Err(value.fault(format!("{prefix} is IPv6; list it under ipv6cidr")))
        }
        (prefix, _) => Ok(prefix),
    }
}

fn combine(
    left: Option<Footprint>,
    right: Option<Footprint>,
    both: fn(Footprint, Footprint) -> Footprint,
) -> Option<Footprint> {
    left.into_iter().chain(right).reduce(both)
}

const MAX_WARNINGS: usize = 100;
