//! Footprint objects, as advertisements and ACLs have them (RFC 8006 §4.2.2.2, RFC 9388 §2.2).

use ipnet::IpNet;

use crate::geo::atlas::{Atlas, Region};
use crate::geo::footprint::{Footprint, parse_prefix};
use crate::syntax::document::{DocumentError, Item};

pub(crate) struct FootprintReader<'a> {
    pub atlas: &'a Atlas,
    pub warnings: Vec<DocumentError>,
    /// Set when a footprint is of a kind that no source of the atlas speaks of.
    pub was_blind: bool,
}

impl<'a> FootprintReader<'a> {
    pub fn new(atlas: &'a Atlas) -> Self {
        Self {
            atlas,
            warnings: Vec::new(),
            was_blind: false,
        }
    }

    pub fn warn(&mut self, warning: DocumentError) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(warning);
        }
    }

    /// The clients that are in every footprint of `list` (RFC 8008 Appendix B).
    pub fn all_of(&mut self, list: &Item<'_, '_>) -> Result<Footprint, DocumentError> {
        let (mut v4, mut v6, mut rest) = (None, None, None);
        for object in list.elements()? {
            let narrowed = match kind_of(&object)?.as_str() {
                "ipv4cidr" => &mut v4,
                "ipv6cidr" => &mut v6,
                _ => &mut rest,
            };
            *narrowed = combine(
                narrowed.take(),
                Some(self.object(&object, true)?),
                Footprint::intersection,
            );
        }
        // IPv4 beside IPv6 would match nobody, so the two are read as a union.
        Ok(combine(
            combine(v4, v6, Footprint::union),
            rest,
            Footprint::intersection,
        )
        .unwrap_or_default())
    }

    /// The clients that are in any footprint of `list`.
    pub fn any_of(
        &mut self,
        list: &Item<'_, '_>,
        may_nest: bool,
    ) -> Result<Footprint, DocumentError> {
        list.elements()?
            .try_fold(Footprint::default(), |union, object| {
                Ok(union.union(self.object(&object, may_nest)?))
            })
    }

    fn object(
        &mut self,
        object: &Item<'_, '_>,
        may_be_union: bool,
    ) -> Result<Footprint, DocumentError> {
        let (name, values) = (
            object.required("footprint-type")?,
            object.required("footprint-value")?,
        );
        match kind_of(object)?.as_str() {
            "ipv4cidr" => values.list(|value| prefix(value, false)),
            "ipv6cidr" => values.list(|value| prefix(value, true)),
            kind @ ("asn" | "countrycode" | "subdivisioncode") => self.regions(&values, kind),
            "footprintunion" if may_be_union => self.any_of(&values, false),
            "footprintunion" => {
                Err(name.fault("a footprintunion cannot hold another; merge the two"))
            }
            // To guess could send a CDN viewers that it never offered to take.
            other => Err(name.fault(format!("unknown footprint type {other:?}"))),
        }
    }

    fn regions(&mut self, values: &Item<'_, '_>, kind: &str) -> Result<Footprint, DocumentError> {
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
            self.was_blind |= !self.atlas.covers_kind_of(**first);
            let others = if unknown.len() > 1 {
                format!(" and {} more", unknown.len() - 1)
            } else {
                String::new()
            };
            self.warn(values.fault(format!(
                "no geo source knows {first}{others}, so that stands for no client"
            )));
        }
        Ok(self.atlas.footprint(&regions))
    }
}

fn kind_of(object: &Item<'_, '_>) -> Result<String, DocumentError> {
    Ok(object
        .required("footprint-type")?
        .text()?
        .trim()
        .to_ascii_lowercase())
}

fn prefix(value: &Item<'_, '_>, ipv6: bool) -> Result<IpNet, DocumentError> {
    match (
        parse_prefix(value.text()?.trim()).map_err(|error| value.fault(error))?,
        ipv6,
    ) {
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
