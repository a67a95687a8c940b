//! What kind of answer a name gets: RFC 1034 §4.3.2, with routed names beside the static ones.

use cdni_policy::{Marks, Site};

use crate::base::dns_codes::{A, AAAA, ANY};
use crate::snapshot::Snapshot;
use crate::snapshot::zones::{Authority, Found, Owner};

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
            .find_marked(name, kind, &snapshot.tables, marks);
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
}

/// The TTL of the addresses of an advertised HTTP target.
const HTTP_TARGET_TTL: u32 = 300;
