//! What is known not to work at a downstream CDN.

use foldhash::HashMap;

use crate::balance::health::Health;
use crate::model::target::HttpTarget;
use crate::syntax::name::Server;

/// The parts of a downstream CDN that are down. They get viewers only as a last resort.
///
/// Targets are known by what they are, so an outage holds for every copy of an advertisement.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outage {
    /// Whether the advertisement is too old to trust, which takes the whole CDN out.
    pub is_stale: bool,
    /// Whether the Redirection interface is down, which makes its cached answers void too.
    pub is_ri_down: bool,
    /// The health of the targets that have none of their own here.
    pub other_targets: Health,
    dns: HashMap<Server, Health>,
    http: HashMap<HttpTarget, Health>,
}

/// A redirect target to which an advertisement sends some client.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AdvertisedTarget<'a> {
    /// A `dns-target`, and the port that an `http-target` of the same object names.
    Dns(&'a Server, Option<u16>),
    /// An `http-target`.
    Http(&'a HttpTarget),
}

impl Outage {
    /// Records the health of one target.
    pub fn set_health(&mut self, target: AdvertisedTarget<'_>, health: Health) {
        match target {
            AdvertisedTarget::Dns(server, _) => self.dns.insert(server.clone(), health),
            AdvertisedTarget::Http(target) => self.http.insert(target.clone(), health),
        };
    }

    /// Whether nothing is down.
    pub fn is_empty(&self) -> bool {
        let mut targets = self.dns.values().chain(self.http.values());
        !self.is_stale
            && !self.is_ri_down
            && self.other_targets == Health::UP
            && targets.all(|health| *health == Health::UP)
    }

    pub(crate) fn dns_health(&self, target: &Server) -> Health {
        self.dns.get(target).copied().unwrap_or(self.other_targets)
    }

    pub(crate) fn http_health(&self, target: &HttpTarget) -> Health {
        self.http.get(target).copied().unwrap_or(self.other_targets)
    }
}
