//! An advertisement compiled for look-up.

use std::net::IpAddr;
use std::sync::Arc;

use crate::fci::advertisement::Advertisement;
use crate::fci::capacity::CapacityLimit;
use crate::fci::targets::{self, Targets};
use crate::geo::area::Area;
use crate::geo::footprint::Footprint;
use crate::geo::prefix_map::PrefixMap;
use crate::model::target::HttpTarget;
use crate::syntax::name::Server;

/// A compiled [`Advertisement`]. The default covers nobody.
///
/// Objects that name a host come before those that name none; then the longest prefix wins, and then
/// the later object.
#[derive(Debug)]
pub struct Coverage {
    dns: Targets<Server>,
    http: Targets<HttpTarget>,
    /// The clients of each [`Offer`]; `None` where the advertisement is silent on its kind.
    offers: [Option<PrefixMap>; Offer::ALL.len()],
    /// The clients that are worth asking about; `None` for those that have a target.
    askable: Option<PrefixMap>,
    limits: Vec<Arc<CapacityLimit>>,
    private: PrefixMap,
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
}

impl Offer {
    const ALL: [Self; 6] = [
        Self::DnsIterative,
        Self::DnsRecursive,
        Self::HttpIterative,
        Self::HttpRecursive,
        Self::Http,
        Self::Https,
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        let kind = name.split('/').next().unwrap_or_default().trim();
        let at = ["DNS-I", "DNS-R", "HTTP-I", "HTTP-R", "http", "https"]
            .iter()
            .position(|it| it.eq_ignore_ascii_case(kind));
        at.map(|at| Self::ALL[at])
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
        let (dns, http) = targets::compile(objects);
        let offers = Offer::ALL.map(|offer| {
            let listed = if matches!(offer, Offer::Http | Offer::Https) {
                protocols
            } else {
                modes
            }
            .as_ref()?;
            Some(union(
                listed
                    .iter()
                    .filter(|(offers, _)| offers.contains(&offer))
                    .map(|(_, clients)| clients),
            ))
        });
        // The most telling kind of capability says where the CDN is. Modes without a footprint say only how.
        let everywhere = Footprint::everywhere();
        let has_placed_modes = modes
            .iter()
            .flatten()
            .any(|(_, clients)| *clients != everywhere);
        let askable = match (objects.is_empty(), modes.is_some() || protocols.is_some()) {
            (false, _) if !has_placed_modes => None,
            (_, true) => Some(union([&everywhere])),
            _ => Some(union([others])),
        };
        let offered = modes
            .iter()
            .chain(protocols)
            .flatten()
            .map(|(_, clients)| clients);
        let footprints = objects
            .iter()
            .map(|object| &object.footprint)
            .chain(offered)
            .chain([others]);
        let private = PrefixMap::of(footprints.flat_map(Footprint::private_prefixes));
        Self {
            dns,
            http,
            offers,
            askable,
            limits: advertisement.limits.clone(),
            private,
        }
    }

    /// The DNS target for a client of `host`, and the length of the prefix for which that holds.
    pub fn dns_target(&self, host: &str, client: IpAddr) -> (Option<&Server>, u8) {
        self.dns.get(host, client)
    }

    /// The HTTP target for a client of `host`, and the length of the prefix for which that holds.
    pub fn http_target(&self, host: &str, client: IpAddr) -> (Option<&HttpTarget>, u8) {
        self.http.get(host, client)
    }

    /// Its capacity limits.
    pub fn limits(&self) -> impl Iterator<Item = &CapacityLimit> {
        self.limits.iter().map(|limit| &**limit)
    }

    /// The clients that it takes for at least one host, if it can be asked or else only sent viewers.
    pub fn area(&self, can_be_asked: bool) -> Area {
        let either =
            |one: PrefixMap, other: &PrefixMap| one.combine(other, |one, other| one | other);
        let within = |clients: PrefixMap, offers: [Offer; 2]| match offers
            .map(|offer| self.offers[offer as usize].as_ref())
        {
            [Some(one), Some(other)] => {
                either(one.clone(), other).combine(&clients, |offered, inside| offered & inside)
            }
            _ => clients,
        };
        let targeted = either(self.dns.clients(), &self.http.clients());
        let asked = can_be_asked.then(|| {
            within(
                self.askable.as_ref().unwrap_or(&targeted).clone(),
                [Offer::DnsRecursive, Offer::HttpRecursive],
            )
        });
        let all = asked.iter().fold(
            within(targeted, [Offer::DnsIterative, Offer::HttpIterative]),
            either,
        );
        Area::of(within(all, [Offer::Http, Offer::Https]))
    }

    /// Like the others here, it also returns the length of the prefix for which the answer holds.
    #[inline]
    pub(crate) fn offers(&self, offer: Offer, client: IpAddr) -> (bool, u8) {
        self.offers[offer as usize]
            .as_ref()
            .map_or((true, 0), |clients| clients.has(client))
    }

    pub(crate) fn is_worth_asking(&self, host: &str, client: IpAddr) -> (bool, u8) {
        if let Some(askable) = &self.askable {
            return askable.has(client);
        }
        match self.dns.get(host, client) {
            (Some(_), scope) => (true, scope),
            (None, scope) => {
                let (http, http_scope) = self.http.get(host, client);
                (http.is_some(), scope.max(http_scope))
            }
        }
    }

    /// RFC 9808 §2.2.1: every limit applies.
    #[inline]
    pub(crate) fn has_room(&self, client: IpAddr) -> (bool, u8) {
        self.limits
            .iter()
            .map(|limit| limit.admits(client))
            .fold((true, 0), |all, one| (all.0 && one.0, all.1.max(one.1)))
    }

    /// The private address space that the advertisement names.
    pub(crate) fn private(&self) -> &PrefixMap {
        &self.private
    }
}

fn union<'a>(footprints: impl IntoIterator<Item = &'a Footprint>) -> PrefixMap {
    PrefixMap::of(
        footprints
            .into_iter()
            .flat_map(Footprint::prefixes)
            .copied(),
    )
}
