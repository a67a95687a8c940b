//! The health of a downstream CDN: of each target that it advertises, and of its RI.

use std::collections::HashMap;
use std::sync::Arc;

use cdni_io::tls::rustls::ClientConfig;
use cdni_io::tls::without_verification;
use cdni_policy::fci::{AdvertisedTarget, Coverage, Outage};
use cdni_policy::{Endpoint, Health, Scheme, Server};

use super::subject::{Approach, Destination, Role};
use crate::config::{Check, Config, Dcdn, ListenerKind, ProbeProtocol, name_of};
use crate::control::feeds::Feeds;

/// What is known of one dCDN, for the operator.
pub struct DcdnHealth {
    /// Whether its advertisement has outlived `max-stale`.
    pub is_stale: bool,
    pub servers: Vec<ServerHealth>,
    /// How many of its targets are beyond the number that is watched.
    pub unwatched: usize,
}

/// The health of one of a dCDN's servers.
pub struct ServerHealth {
    /// The door that leads there: `dns`, `http` or `ri`.
    pub kind: &'static str,
    pub name: String,
    pub health: Health,
}

impl DcdnHealth {
    /// Tells whether the dCDN can be given any viewer, other than as a last resort.
    pub fn is_up(&self) -> bool {
        let mut servers = self.servers.iter();
        !self.is_stale && (self.servers.is_empty() || servers.any(|it| it.health.is_up()))
    }
}

/// A dCDN with the copy of its advertisement that is in force.
pub struct Partner<'a> {
    dcdn: &'a Dcdn,
    feeds: &'a Feeds,
    coverage: Option<Arc<Coverage>>,
    has_https_viewers: bool,
}

/// One server of a dCDN. Targets that differ only in their paths share it.
#[derive(Clone, PartialEq, Eq, Hash)]
enum PartnerServer {
    Dns {
        host: Endpoint,
        port_for_http: Option<u16>,
    },
    Http(Endpoint, Option<Scheme>),
    Ri(Endpoint, Scheme),
}

/// The servers of a dCDN that are watched, each with the targets that lead to it.
#[derive(Default)]
struct Servers<'a> {
    watched: Vec<(PartnerServer, Vec<AdvertisedTarget<'a>>)>,
    unwatched: usize,
}

impl<'a> Partner<'a> {
    pub fn all(config: &'a Config, feeds: &'a Feeds) -> impl Iterator<Item = Self> {
        config.dcdns.iter().map(move |dcdn| Self {
            dcdn,
            feeds,
            coverage: dcdn.fci.as_ref().and_then(|fci| feeds.coverage(fci)),
            has_https_viewers: config.listen.has(ListenerKind::Https),
        })
    }

    pub fn dcdn(&self) -> &'a Dcdn {
        self.dcdn
    }

    pub fn is_stale(&self) -> bool {
        let fci = self.dcdn.fci.as_ref();
        fci.is_some_and(|fci| self.feeds.is_overdue(fci))
    }

    /// Returns all that is to be probed.
    pub fn approaches(&self) -> Vec<Approach> {
        let servers = self.servers().watched.into_iter();
        servers
            .flat_map(|(server, _)| self.approaches_to(&server))
            .collect()
    }

    /// Returns the TLS settings for probing a server in this `role`.
    pub fn tls(&self, role: Role) -> Option<Arc<ClientConfig>> {
        let (Role::Ri, Some(remote)) = (role, &self.dcdn.remote) else {
            return self.dcdn.health.tls.clone();
        };
        let (config, _) = remote.tls.as_ref()?;
        if self.check_for_ri()?.options.skips_verification {
            Some(without_verification(config))
        } else {
            Some(config.clone())
        }
    }

    /// Returns all that a monitor's report may call the dCDN and its servers, or `None` until its
    /// advertisement is there.
    pub fn names(&self) -> Option<Vec<String>> {
        if self.dcdn.fci.is_some() && self.coverage.is_none() {
            return None;
        }
        let mut names = vec![self.dcdn.name.to_lowercase()];
        for (server, _) in self.servers().watched {
            names.extend(names_of(server.host()).map(String::from));
        }
        Some(names)
    }

    /// Sums up the age of the advertisement, a monitor's report, and what was `probed`.
    pub fn assess(&self, probed: impl Fn(&[Approach]) -> Health) -> (DcdnHealth, Outage) {
        let Servers { watched, unwatched } = self.servers();
        let mut outage = Outage::default();
        outage.is_stale = self.is_stale();
        let mut servers = Vec::new();
        let mut is_any_target_up = false;
        for (server, targets) in watched {
            let health = probed(&self.approaches_to(&server)).and(self.reported(server.host()));
            match server {
                PartnerServer::Ri(..) => outage.is_ri_down = !health.is_up(),
                _ => is_any_target_up |= health.is_up(),
            }
            for target in targets {
                outage.set_health(target, health);
            }
            servers.push(server.with_health(health));
        }
        if unwatched > 0 && !is_any_target_up {
            outage.other_targets = Health::DOWN;
        }
        let health = DcdnHealth {
            is_stale: outage.is_stale,
            servers,
            unwatched,
        };
        (health, outage)
    }

    fn servers(&self) -> Servers<'_> {
        let mut servers = Servers::default();
        if !self.dcdn.health.is_watched() {
            return servers;
        }
        let mut positions = HashMap::new();
        for target in self.coverage.iter().flat_map(|it| it.targets()) {
            let Some(server) = PartnerServer::of(target) else {
                continue;
            };
            if positions.len() == MAX_SERVERS && !positions.contains_key(&server) {
                servers.unwatched += 1;
                continue;
            }
            let at = *positions.entry(server).or_insert_with_key(|server| {
                servers.watched.push((server.clone(), Vec::new()));
                servers.watched.len() - 1
            });
            servers.watched[at].1.push(target);
        }
        if let Some(remote) = &self.dcdn.remote {
            let server = PartnerServer::Ri(remote.url.endpoint.clone(), remote.url.scheme);
            servers.watched.push((server, Vec::new()));
        }
        servers
    }

    fn approaches_to(&self, server: &PartnerServer) -> Vec<Approach> {
        let check = match server {
            PartnerServer::Ri(..) => self.check_for_ri(),
            _ => self.dcdn.health.check.clone(),
        };
        match check {
            Some(check) => server.approaches(&check, self.has_https_viewers),
            None => Vec::new(),
        }
    }

    /// Returns how the RI is probed. Beside an advertisement, the options describe its targets.
    fn check_for_ri(&self) -> Option<Check> {
        let mut check = self.dcdn.health.check.clone()?;
        check.protocol.take_if(|it| *it != ProbeProtocol::Tcp);
        if self.dcdn.fci.is_some() {
            check.options = Arc::default();
        }
        Some(check)
    }

    /// Returns what `health.source` says of the whole dCDN, and of its server at `host`.
    fn reported(&self, host: &Endpoint) -> Health {
        let Some(report) = self.feeds.report(&self.dcdn.health.sources) else {
            return Health::UP;
        };
        let whole = report.health_of(&[&self.dcdn.name.to_lowercase()], &[]);
        whole.and(report.health_of(&names_of(host), &[]))
    }
}

/// Returns what a report may call the server at `host`.
fn names_of(host: &Endpoint) -> [&str; 2] {
    let name = name_of(host.server()).map_or(host.authority(), |name| name.as_str());
    [host.authority(), name]
}

impl PartnerServer {
    fn of(target: AdvertisedTarget<'_>) -> Option<Self> {
        match target {
            AdvertisedTarget::Http(http) => Some(Self::Http(http.host.clone(), http.shape.scheme)),
            AdvertisedTarget::Dns(server, port_for_http) => {
                let host = match server {
                    Server::Name(name) => name.as_str().parse(),
                    Server::Address(address) => address.to_string().parse(),
                };
                Some(Self::Dns {
                    host: host.ok()?,
                    port_for_http,
                })
            }
            _ => None,
        }
    }

    fn host(&self) -> &Endpoint {
        let (Self::Dns { host, .. } | Self::Http(host, _) | Self::Ri(host, _)) = self;
        host
    }

    fn with_health(&self, health: Health) -> ServerHealth {
        let authority = self.host().authority();
        let (kind, name) = match self {
            Self::Dns { .. } => ("dns", authority.into()),
            Self::Http(_, Some(scheme)) => ("http", format!("{}://{authority}", scheme.as_str())),
            Self::Http(_, None) => ("http", authority.into()),
            Self::Ri(..) => ("ri", authority.into()),
        };
        ServerHealth { kind, name, health }
    }

    fn approaches(&self, check: &Check, has_https_viewers: bool) -> Vec<Approach> {
        let destination = |role, scheme| Destination {
            role,
            host: self.host(),
            addresses: &[],
            scheme,
        };
        match *self {
            Self::Http(_, scheme) => {
                destination(Role::Target, scheme).approaches(check, has_https_viewers)
            }
            Self::Dns { port_for_http, .. } => {
                let mut subject = destination(Role::Target, None).subject(check);
                // Its certificate is for the viewers' hosts, and need not have the target's name.
                if subject.protocol == ProbeProtocol::Get(Scheme::Https)
                    && !check.options.needs_request()
                {
                    subject.protocol = ProbeProtocol::Tcp;
                }
                // A DNS target cannot name a port, so that of its HTTP target is a hint.
                if let Some(port) = port_for_http.filter(|port| *port != subject.port)
                    && check.options.port.is_none()
                {
                    subject.spare_port = Some(std::mem::replace(&mut subject.port, port));
                }
                vec![subject.into()]
            }
            Self::Ri(_, scheme) => {
                vec![destination(Role::Ri, Some(scheme)).subject(check).into()]
            }
        }
    }
}

/// One advertisement can make us probe no more servers than this.
const MAX_SERVERS: usize = 256;
