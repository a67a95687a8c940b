//! What kind of answer a name gets: RFC 1034 §4.3.2, with routed names beside the static ones.

use std::net::IpAddr;

use cdni_policy::{Marks, Site};

use crate::base::dns_codes::{A, AAAA, ANY};
use crate::snapshot::Snapshot;
use crate::snapshot::surrogate_names::SurrogateNames;
use crate::snapshot::zones::{Authority, Found, Owner, Zones};

pub enum Resolution<'a> {
    /// The name is in none of our zones.
    Foreign,
    /// The name lies at or below this delegation.
    Delegated(&'a Authority),
    /// The name does not exist in the zone with this SOA.
    Missing(&'a Authority),
    /// The zone's own records answer.
    Static(Owner<'a>),
    /// The name is routed by HTTP, so it resolves to this router unless the zone gives it addresses.
    ToRouter { owner: Owner<'a>, ttl: u32 },
    /// A `surrogate-host` makes the name. It has the surrogate's addresses or alias, whatever its health.
    Surrogate {
        owner: Owner<'a>,
        addresses: &'a [IpAddr],
        alias: Option<&'a str>,
        ttl: u32,
    },
    /// The route of `site` answers. `host` is the name without loop marks.
    Routed {
        owner: Owner<'a>,
        site: &'a Site,
        host: &'a str,
    },
}

impl<'a> Resolution<'a> {
    /// Looks up `name` for a query of the type `kind`, and moves its loop marks into `marks`.
    #[inline]
    pub fn of(snapshot: &'a Snapshot, name: &'a str, kind: u16, marks: &mut Marks) -> Self {
        let (found, host) = snapshot
            .zones
            .find_marked(name, kind, snapshot.sites(), marks);
        if let Some(names) = &snapshot.zones.surrogate_names
            && let Some(resolution) = Self::of_surrogate(&snapshot.zones, names, name, &found)
        {
            return resolution;
        }
        let owner = match found {
            Found::Foreign => return Self::Foreign,
            Found::Delegated(cut) => return Self::Delegated(cut),
            Found::Missing(soa) if snapshot.ancestors.contains(name) => Owner::empty(soa),
            Found::Missing(soa) => return Self::Missing(soa),
            Found::Owner(owner) => owner,
        };
        match owner.site {
            Some(site) if !site.by_dns => Self::ToRouter {
                owner,
                ttl: site.ttl,
            },
            // Only an alias can answer for the other types, and an apex has none.
            Some(site)
                if matches!(kind, A | AAAA | ANY)
                    || (site.record_kinds.alias && !owner.is_apex) =>
            {
                Self::Routed { owner, site, host }
            }
            None if snapshot.tables.is_http_target(name) => Self::ToRouter {
                owner,
                ttl: HTTP_TARGET_TTL,
            },
            _ => Self::Static(owner),
        }
    }

    /// Resolves a name that `surrogate-host` makes, or one above it. Such a name comes before any
    /// wildcard, and after an address or alias that the zone gives to that very name.
    #[inline(never)]
    fn of_surrogate(
        zones: &'a Zones,
        names: &'a SurrogateNames,
        name: &str,
        found: &Found<'a>,
    ) -> Option<Self> {
        let (&Found::Missing(soa) | &Found::Owner(Owner { soa, .. })) = found else {
            return None;
        };
        let mut owner = Owner::empty(soa);
        if let Some(node) = zones.nodes.get(name) {
            owner.records = &node.content.records;
            if node.content.is_routed || owner.records.has_address() {
                return None;
            }
        }
        let Some(matched) = names.find(name) else {
            let is_ancestor = matches!(found, Found::Missing(_)) && names.is_ancestor(name);
            return is_ancestor.then_some(Self::Static(owner));
        };
        // An alias must stand alone (RFC 2181 §10.1), and must not lead to itself.
        let alias = matched.surrogate.alias.as_ref().map(|host| host.as_str());
        Some(Self::Surrogate {
            alias: alias.filter(|alias| *alias != name && owner.records.0.is_empty()),
            addresses: &matched.surrogate.addresses,
            ttl: matched.ttl,
            owner,
        })
    }
}

/// The TTL of the addresses of an advertised HTTP target.
const HTTP_TARGET_TTL: u32 = 300;
