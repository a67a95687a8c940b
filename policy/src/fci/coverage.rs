//! An advertisement compiled for look-up.

use std::net::IpAddr;
use std::sync::Arc;

use crate::fci::advertisement::Advertisement;
use crate::fci::capacity::CapacityLimit;
use crate::fci::needs::{Check, Need, Support};
use crate::fci::outage::{AdvertisedTarget, Outage};
use crate::fci::targets::{self, Targets};
use crate::geo::area::Area;
use crate::geo::footprint::Footprint;
use crate::geo::prefix_map::{PrefixMap, Verdict};
use crate::model::delivery::Delivery;
use crate::model::records::RecordKinds;
use crate::model::target::HttpTarget;
use crate::syntax::name::Server;

/// A compiled [`Advertisement`]. The default covers nobody.
///
/// Objects that name a host come before those that name none; then the longest prefix wins, and then
/// the later object. A withdrawal deletes the earlier targets inside its footprint.
#[derive(Debug)]
pub struct Coverage {
    dns: Targets<Server>,
    /// The kinds of record that the DNS targets give.
    record_kinds: RecordKinds,
    http: Targets<HttpTarget>,
    /// The clients of each [`Offer`]; `None` where the advertisement is silent on its kind.
    offers: [Option<PrefixMap>; Offer::ALL.len()],
    /// The clients that are worth asking about. `None` stands for those that have a target.
    askable: Option<PrefixMap>,
    limits: Vec<Arc<CapacityLimit>>,
    support: Support,
    private: PrefixMap,
    /// For a DNS target, the port of the HTTP target that is advertised with it.
    ports: foldhash::HashMap<Server, u16>,
}

/// A redirection mode or a delivery protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Offer {
    DnsIterative,
    DnsRecursive,
    HttpIterative,
    HttpRecursive,
    Http,
    Https,
    Http2,
    Http3,
}

impl Offer {
    const ALL: [Self; 8] = [
        Self::DnsIterative,
        Self::DnsRecursive,
        Self::HttpIterative,
        Self::HttpRecursive,
        Self::Http,
        Self::Https,
        Self::Http2,
        Self::Http3,
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        match name.trim().to_ascii_uppercase().as_str() {
            "DNS-I" => Some(Self::DnsIterative),
            "DNS-R" => Some(Self::DnsRecursive),
            "HTTP-I" => Some(Self::HttpIterative),
            "HTTP-R" => Some(Self::HttpRecursive),
            _ => Delivery::named(name).map(Self::from),
        }
    }
}

impl From<Delivery> for Offer {
    fn from(protocol: Delivery) -> Self {
        match protocol {
            Delivery::Http => Self::Http,
            Delivery::Https => Self::Https,
            Delivery::Http2 => Self::Http2,
            Delivery::Http3 => Self::Http3,
        }
    }
}

impl Default for Coverage {
    fn default() -> Self {
        Self::new(&Advertisement::default())
    }
}

impl Coverage {
    /// Compiles `advertisement`.
    pub fn new(advertisement: &Advertisement) -> Self {
        let Advertisement {
            redirect_targets: objects,
            modes,
            protocols,
            others,
            ..
        } = advertisement;
        let (dns, http) = targets::compile(advertisement);
        let offers = Offer::ALL.map(|offer| {
            let capabilities = match offer {
                Offer::Http | Offer::Https | Offer::Http2 | Offer::Http3 => protocols.as_ref()?,
                _ => modes.as_ref()?,
            };
            let offering = capabilities
                .iter()
                .filter(|capability| capability.offers.contains(&offer));
            Some(union(offering.map(|capability| &capability.footprint)))
        });
        // The most telling kind of capability says where the CDN is. Modes without a footprint say only how.
        let everywhere = Footprint::everywhere();
        let modes_have_footprints = modes
            .iter()
            .flatten()
            .any(|mode| mode.footprint != everywhere);
        let askable = if !objects.is_empty() && !modes_have_footprints {
            None
        } else if modes.is_some() || protocols.is_some() {
            Some(union([&everywhere]))
        } else {
            Some(union([others]))
        };
        let support = Support::new(advertisement, || {
            let with_target = union(objects.iter().map(|object| &object.footprint));
            match &askable {
                Some(askable) => either(
                    &with_target,
                    &keep_offered(&offers, askable.clone(), &RECURSIVE),
                ),
                None => with_target,
            }
        });
        let offered = modes
            .iter()
            .chain(protocols)
            .flatten()
            .map(|capability| &capability.footprint);
        let footprints = objects
            .iter()
            .map(|object| &object.footprint)
            .chain(offered)
            .chain([others]);
        let private = PrefixMap::of(footprints.flat_map(Footprint::private_prefixes));
        Self {
            dns,
            record_kinds: objects
                .iter()
                .flat_map(|object| &object.dns)
                .map(RecordKinds::of)
                .collect(),
            http,
            offers,
            askable,
            limits: advertisement.limits.clone(),
            support,
            private,
            ports: objects
                .iter()
                .filter_map(|object| {
                    let port = object.http.as_ref()?.host.port()?;
                    Some((object.dns.clone()?, port))
                })
                .collect(),
        }
    }

    /// The DNS target for a client of `host`, and the length of the prefix for which that holds.
    #[inline]
    pub fn dns_target(&self, host: &str, client: IpAddr) -> (Option<&Server>, u8) {
        self.dns.get(host, client)
    }

    /// The HTTP target for a client of `host`, and the length of the prefix for which that holds.
    #[inline]
    pub fn http_target(&self, host: &str, client: IpAddr) -> (Option<&HttpTarget>, u8) {
        self.http.get(host, client)
    }

    /// The targets that some client gets: those for HTTP, and then those for DNS.
    pub fn targets(&self) -> impl Iterator<Item = AdvertisedTarget<'_>> {
        let dns = |server| AdvertisedTarget::Dns(server, self.ports.get(server).copied());
        let http = self.http.in_use().map(AdvertisedTarget::Http);
        http.chain(self.dns.in_use().map(dns))
    }

    pub(crate) fn record_kinds(&self) -> RecordKinds {
        self.record_kinds
    }

    /// The CDN's capacity limits.
    pub fn limits(&self) -> impl Iterator<Item = &CapacityLimit> {
        self.limits.iter().map(|limit| &**limit)
    }

    /// The clients that the CDN takes for at least one host. Its recursive modes count only if it
    /// `can_be_asked`.
    pub fn area(&self, can_be_asked: bool) -> Area {
        self.area_during(can_be_asked, None)
    }

    /// The part of the [`area`](Self::area) that is left when the targets of `outage` are down.
    pub(crate) fn area_during(&self, can_be_asked: bool, outage: Option<&Outage>) -> Area {
        let with_target = either(&self.dns.clients(|_| true), &self.http.clients(|_| true));
        let with_live_target = outage.map(|outage| {
            either(
                &self
                    .dns
                    .clients(|it| outage.dns_health(it).serves_as_alias()),
                &self.http.clients(|it| outage.http_health(it).is_up()),
            )
        });
        let mut clients = keep_offered(&self.offers, with_target.clone(), &ITERATIVE);
        if can_be_asked {
            let askable = self.askable.as_ref().unwrap_or(&with_target).clone();
            clients = either(&clients, &keep_offered(&self.offers, askable, &RECURSIVE));
        }
        if let Some(live) = &with_live_target {
            let lost = with_target.combine(live, |any, live| any & !live);
            clients = clients.combine(&lost, |inside, lost| inside & !lost);
        }
        let protocols = Delivery::ALL.map(Offer::from);
        Area::of(keep_offered(&self.offers, clients, &protocols))
    }

    /// Returns the check that each request needs for `need`, or `None` if the CDN always meets it.
    pub(crate) fn check(&self, need: &Need) -> Option<Check> {
        self.support.check(need)
    }

    /// Whether an object withdraws the DNS target, or else the HTTP target, of this client of `host`.
    pub(crate) fn is_withdrawn(&self, by_dns: bool, host: &str, client: IpAddr) -> bool {
        if by_dns {
            self.dns.is_withdrawn(host, client)
        } else {
            self.http.is_withdrawn(host, client)
        }
    }

    /// Whether the CDN offers a mode or protocol to `client`. Silence on the kind counts as yes.
    #[inline]
    pub(crate) fn offers(&self, offer: Offer, client: IpAddr) -> Verdict {
        self.offers[offer as usize]
            .as_ref()
            .map_or(Verdict::ALWAYS, |clients| clients.contains(client))
    }

    /// Whether the advertisement gives reason to ask the CDN about this client of `host`.
    pub(crate) fn is_worth_asking(&self, host: &str, client: IpAddr) -> Verdict {
        if let Some(askable) = &self.askable {
            return askable.contains(client);
        }
        match self.dns.get(host, client) {
            (Some(_), scope) => Verdict { holds: true, scope },
            (None, scope) => {
                let (http, http_scope) = self.http.get(host, client);
                Verdict {
                    holds: http.is_some(),
                    scope: scope.max(http_scope),
                }
            }
        }
    }

    /// Whether every capacity limit leaves room for `client` (RFC 9808 §2.2.1).
    #[inline]
    pub(crate) fn has_room(&self, client: IpAddr) -> Verdict {
        let mut all = Verdict::ALWAYS;
        for limit in &self.limits {
            let one = limit.admits(client);
            all.holds &= one.holds;
            all.scope = all.scope.max(one.scope);
        }
        all
    }

    /// The private address space that the advertisement names.
    pub(crate) fn private_space(&self) -> &PrefixMap {
        &self.private
    }
}

/// Those of `clients` that get one of the `wanted` offers, or all if the advertisement is silent on them.
fn keep_offered(offers: &[Option<PrefixMap>], clients: PrefixMap, wanted: &[Offer]) -> PrefixMap {
    let mut offered = PrefixMap::default();
    for &offer in wanted {
        let Some(more) = &offers[offer as usize] else {
            return clients;
        };
        offered = either(&offered, more);
    }
    offered.combine(&clients, |offered, inside| offered & inside)
}

fn either(one: &PrefixMap, other: &PrefixMap) -> PrefixMap {
    one.combine(other, |one, other| one | other)
}

fn union<'a>(footprints: impl IntoIterator<Item = &'a Footprint>) -> PrefixMap {
    PrefixMap::of(
        footprints
            .into_iter()
            .flat_map(Footprint::prefixes)
            .copied(),
    )
}

const ITERATIVE: [Offer; 2] = [Offer::DnsIterative, Offer::HttpIterative];
const RECURSIVE: [Offer; 2] = [Offer::DnsRecursive, Offer::HttpRecursive];
