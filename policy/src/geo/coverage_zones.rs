//! Traffic Router's coverage zone files, plain and deep.

use ipnet::IpNet;

use crate::geo::area::Area;
use crate::geo::atlas::Coordinates;
use crate::geo::footprint::{Footprint, canonical, parse_prefix};
use crate::geo::prefix_map::PrefixMap;
use crate::syntax::document::{self, DocumentError, Fault, Item};

/// Networks, grouped into named zones. The longest prefix wins, then the zone whose name sorts first.
#[derive(Debug)]
pub struct CoverageZones {
    zones: Vec<CoverageZone>,
    /// The zone of each address. Value `n` is `zones[n - 1]`, and 0 is none.
    pub(crate) map: PrefixMap,
    pub(crate) private: PrefixMap,
}

/// One zone of a file.
#[derive(Debug)]
#[non_exhaustive]
pub struct CoverageZone {
    /// The zone's name, which is that of its cache group.
    pub name: String,
    /// The location of the zone's clients.
    pub coordinates: Option<Coordinates>,
    /// For a deep zone, the names of its caches.
    pub caches: Option<Vec<String>>,
}

impl CoverageZones {
    /// Reads a file's `coverageZones` and `deepCoverageZones`.
    pub fn parse(text: &[u8]) -> Result<Self, DocumentError> {
        let mut zones = document::read(text, |root| {
            let mut zones = Vec::new();
            for (key, is_deep) in [("deepCoverageZones", true), ("coverageZones", false)] {
                let Some(all) = root.object()?.member(key) else {
                    continue;
                };
                for (name, _) in all.object()?.json.members() {
                    zones.push(read_zone(name, &all.required(name)?, is_deep)?);
                }
            }
            if zones.is_empty() {
                Err(root.fault("it has no zone; write {\"coverageZones\": { … }}"))
            } else {
                Ok(zones)
            }
        })?;
        zones.sort_by_key(|(zone, _)| (zone.caches.is_none(), zone.name.clone()));
        // The later entry wins in a prefix map, so the zones go in backwards.
        let numbered = || {
            zones
                .iter()
                .enumerate()
                .rev()
                .flat_map(|(at, (_, networks))| {
                    networks
                        .iter()
                        .map(move |&network| (network, at as u32 + 1))
                })
        };
        let footprint: Footprint = numbered().map(|(network, _)| network).collect();
        let private = PrefixMap::of(footprint.private_prefixes());
        Ok(Self {
            map: PrefixMap::new(numbered(), 0),
            private,
            zones: zones.into_iter().map(|(zone, _)| zone).collect(),
        })
    }

    /// The zones, deep ones first, and each kind in the order of their names.
    pub fn zones(&self) -> &[CoverageZone] {
        &self.zones
    }

    /// Each network whose zone has coordinates, for an [`Atlas`](crate::Atlas).
    pub fn points(&self) -> impl Iterator<Item = (IpNet, Coordinates)> {
        let point = |value: u32| {
            self.zones
                .get((value as usize).checked_sub(1)?)?
                .coordinates
        };
        self.map
            .prefixes(|value| point(value).is_some())
            .into_iter()
            .filter_map(move |network| Some((network, point(self.map.get(network.addr()).value)?)))
    }

    /// The clients of the zones that `is_wanted` picks by position.
    pub(crate) fn area(&self, is_wanted: impl Fn(usize) -> bool) -> Area {
        let wanted: Vec<_> = [false]
            .into_iter()
            .chain((0..self.zones.len()).map(is_wanted))
            .collect();
        Area::of(self.map.map(|value| wanted[value as usize].into()))
    }
}

fn read_zone(
    name: &str,
    item: &Item<'_, '_>,
    is_deep: bool,
) -> Result<(CoverageZone, Vec<IpNet>), Fault> {
    let mut networks = Vec::new();
    for list in ["network", "network6"]
        .into_iter()
        .filter_map(|key| item.optional(key))
    {
        for network in list.elements()? {
            let prefix =
                parse_prefix(network.text()?.trim()).map_err(|error| network.fault(error))?;
            networks.push(canonical(prefix));
        }
    }
    let coordinates = item.object()?.optional("coordinates").map(|point| {
        let degrees = |key| {
            point
                .json
                .get(key)
                .and_then(|it| it.as_f64().or_else(|| it.as_str()?.trim().parse().ok()))
        };
        let degrees = degrees("latitude").zip(degrees("longitude"));
        degrees
            .and_then(|(north, east)| Coordinates::new(north, east))
            .ok_or_else(|| point.fault("write a latitude and a longitude, in degrees"))
    });
    let caches = item
        .optional("caches")
        .map(|list| list.list(|cache| Ok(cache.text()?.trim().to_lowercase())))
        .transpose()?;
    let zone = CoverageZone {
        name: name.into(),
        coordinates: coordinates.transpose()?,
        caches: is_deep.then(|| caches.unwrap_or_default()),
    };
    Ok((zone, networks))
}
