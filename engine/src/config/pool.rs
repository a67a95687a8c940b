//! The reading of `[[pool]]`.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::sync::Arc;

use cdni_policy::{Area, Atlas, Coordinates, DnsHash, Footprint, Scheme, Surrogate, UrlShape};

use super::health::Health;
use super::load::Load;
use super::reader::{Section, Value};
use super::source::Source;
use super::{TargetKind, TargetNames, refuse_repeats};
use crate::base::fault::Placed;

/// A group of our own surrogates.
#[derive(Debug)]
pub struct Pool {
    pub compiled: Arc<cdni_policy::Pool>,
    /// The surrogates, in the compiled pool's order.
    pub members: Vec<Member>,
    pub location: Option<Coordinates>,
    /// The scheme of its `Location`s. `None` keeps the viewer's.
    pub scheme: Option<Scheme>,
    pub health: Health,
    pub load: Option<Load>,
}

impl Pool {
    pub fn load_source(&self) -> Option<&Source> {
        self.load.as_ref()?.source.as_ref()
    }
}

/// A surrogate of a pool.
#[derive(Debug)]
pub struct Member {
    pub surrogate: Placed<Surrogate>,
    /// What health reports, deep coverage zones and drains may call the surrogate, beside its host.
    pub name: String,
}

impl Member {
    /// Returns all that the surrogate may be called: its host with any port, its host name, and its
    /// `name`.
    pub fn names(&self) -> [&str; 3] {
        let host = &self.surrogate.value.host;
        [
            host.authority(),
            super::name_of(host.server()).map_or(host.authority(), |name| name.as_str()),
            &self.name,
        ]
    }
}

/// The pools read so far.
#[derive(Default)]
pub(super) struct Pools {
    pub pools: Vec<Pool>,
    /// The distinct footprints so far, so that pools with the same clients share one table.
    areas: HashSet<Area>,
}

impl Pools {
    pub fn read(
        &mut self,
        section: &Section<'_>,
        names: &mut TargetNames,
        atlas: &Atlas,
    ) -> Option<()> {
        let name = names.define(section, TargetKind::Pool);
        let area = Area::new(
            &super::footprint::read(section, "footprint", "footprint-file", atlas)
                .unwrap_or_else(Footprint::everywhere),
        );
        let area = self.areas.get(&area).cloned().unwrap_or(area);
        self.areas.insert(area.clone());
        let shape = read_shape(section);
        let location = section
            .get("location")
            .and_then(|value| value.section(read_location));
        let health = Health::read(section);
        let min_up = section.get("min-up").and_then(read_share);
        let dns_hash = section
            .get("dns-hash")
            .and_then(|it| it.choice(&DNS_HASHES));
        let load = section
            .get("load")
            .and_then(|value| value.section(|table| Load::read(table, &health)));
        let members = section
            .required("surrogates", "[{ host = \"edge1.example.net\" }]")?
            .non_empty(|value| {
                if value.is_table() {
                    value.section(read_member)
                } else {
                    value.refuse("write each as a table: { host = \"edge1.example.net\" }")
                }
            })?;

        let hosts: Vec<_> = members
            .iter()
            .map(|it| Placed {
                value: it.surrogate.value.host.authority(),
                place: it.surrogate.place.clone(),
            })
            .collect();
        refuse_repeats(&mut section.findings(), "surrogate", hosts.iter());
        let compiled = cdni_policy::Pool::new(
            &name?,
            area,
            members
                .iter()
                .map(|it| it.surrogate.value.clone())
                .collect(),
            &shape,
        )
        .with_names(members.iter().map(|it| it.name.as_str()))
        .with_dns_hash(dns_hash.unwrap_or_default())
        .with_min_up(min_up.unwrap_or(0.0));
        self.pools.push(Pool {
            compiled: Arc::new(compiled),
            members,
            location,
            scheme: shape.scheme,
            health,
            load,
        });
        Some(())
    }
}

const DNS_HASHES: [(&str, DnsHash); 3] = [
    ("query", DnsHash::Query),
    ("client", DnsHash::Client),
    ("name", DnsHash::Name),
];

fn read_share(value: Value<'_>) -> Option<f64> {
    let share = value.number()?;
    if !(0.0..=1.0).contains(&share) {
        return value
            .refuse("write a share of the pool's weight from 0 to 1, such as 0.5 for half");
    }
    Some(share)
}

fn read_location(section: &Section<'_>) -> Option<Coordinates> {
    let [north, east] = [("latitude", "52.4"), ("longitude", "4.9")]
        .map(|(key, example)| section.required(key, example).and_then(Value::number));
    let point = Coordinates::new(north?, east?);
    if point.is_none() {
        section.error(
            "this is off the globe; write a latitude from -90 to 90, \
             and a longitude from -180 to 180",
        );
    }
    point
}

pub(super) fn read_shape(section: &Section<'_>) -> UrlShape {
    UrlShape {
        scheme: section.parse("scheme"),
        path_prefix: section.parse("path-prefix").unwrap_or_default(),
        include_redirecting_host: section.flag("include-redirecting-host").unwrap_or(false),
    }
}

fn read_member(section: &Section<'_>) -> Option<Member> {
    let host = section
        .required("host", "\"edge1.example.net\"")
        .and_then(|host| host.parse());
    let addresses = section.list("addresses", super::listen::ip_address);
    let weight = section
        .integer("weight", 1..=1_000_000)
        .and_then(NonZeroU32::new)
        .unwrap_or(NonZeroU32::MIN);
    let name = section.get("name").and_then(Value::text);
    let surrogate = Surrogate {
        host: host?,
        addresses,
        weight,
    };
    let label =
        super::name_of(surrogate.host.server()).and_then(|name| name.as_str().split('.').next());
    let name = name
        .or(label)
        .unwrap_or(surrogate.host.authority())
        .to_lowercase();
    Some(Member {
        surrogate: Placed {
            value: surrogate,
            place: section.place().clone(),
        },
        name,
    })
}
