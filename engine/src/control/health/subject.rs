//! What is probed for a server, so that the probes take the ways that its viewers take.

use std::net::IpAddr;

use cdni_policy::{Endpoint, Health, Scheme, Server};

use crate::config::{Check, ProbeProtocol};

/// What a probe checks, and how. Servers that are probed alike share the probe.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Subject {
    pub check: Check,
    pub role: Role,
    pub protocol: ProbeProtocol,
    pub host: Endpoint,
    /// The addresses to try. If there are none, those of `host` are tried.
    pub addresses: Vec<IpAddr>,
    pub port: u16,
    /// The port that takes the place of `port` if it is the first of the two to answer.
    pub spare_port: Option<u16>,
}

/// What a probed server is to us.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    Surrogate,
    /// The server is a dCDN's advertised target.
    Target,
    /// The server is a dCDN's Redirection interface.
    Ri,
}

/// One way by which viewers reach a server.
pub struct Approach {
    pub subject: Subject,
    /// Narrows the subject's health to the viewers who come this way.
    pub effect: fn(Health) -> Health,
}

/// A server as viewers are told of it.
pub struct Destination<'a> {
    pub role: Role,
    pub host: &'a Endpoint,
    /// The addresses that DNS viewers get in place of `host`.
    pub addresses: &'a [IpAddr],
    /// The scheme of the URLs. `None` keeps the viewer's.
    pub scheme: Option<Scheme>,
}

impl Destination<'_> {
    /// Returns all that must answer for the server to be wholly up. `has_https_viewers` tells
    /// whether any viewer asks us by HTTPS.
    pub fn approaches(&self, check: &Check, has_https_viewers: bool) -> Vec<Approach> {
        let main = self.subject(check);
        let mut approaches = Vec::new();
        let mut add = |subject, effect| approaches.push(Approach { subject, effect });
        let whole: fn(Health) -> Health = |health| health;

        if let Server::Address(address) = self.host.server()
            && !self.addresses.is_empty()
            && !self.addresses.contains(address)
        {
            let subject = Subject {
                addresses: Vec::new(),
                ..main.clone()
            };
            add(subject, Health::for_locations);
        }
        match (self.host.port(), self.scheme, check.protocol) {
            _ if check.options.port.is_some() => {}
            (None, None, None) if has_https_viewers => {
                let subject = Subject {
                    protocol: ProbeProtocol::Get(Scheme::Https),
                    port: default_port(Scheme::Https),
                    ..main.clone()
                };
                add(subject, Health::for_https);
            }
            // The configured protocol has led the probe to a port that no viewer is sent to.
            (None, Some(scheme), _) if main.port != default_port(scheme) => {
                let subject = Subject {
                    protocol: ProbeProtocol::Tcp,
                    port: default_port(scheme),
                    ..main.clone()
                };
                add(subject, whole);
            }
            _ => {}
        }
        add(main, whole);
        approaches
    }

    /// Returns the probe that `check` itself describes.
    pub fn subject(&self, check: &Check) -> Subject {
        let scheme = match check.protocol {
            Some(ProbeProtocol::Get(scheme)) => scheme,
            _ => self.scheme.unwrap_or(Scheme::Http),
        };
        let port = check.options.port.or(self.host.port());
        Subject {
            check: check.clone(),
            role: self.role,
            protocol: check.protocol.unwrap_or(ProbeProtocol::Get(scheme)),
            host: self.host.clone(),
            addresses: self.addresses.to_vec(),
            port: port.unwrap_or(default_port(scheme)),
            spare_port: None,
        }
    }
}

impl From<Subject> for Approach {
    /// Makes the approach that all of a server's viewers take.
    fn from(subject: Subject) -> Self {
        Self {
            subject,
            effect: |health| health,
        }
    }
}

fn default_port(scheme: Scheme) -> u16 {
    match scheme {
        Scheme::Http => 80,
        Scheme::Https => 443,
    }
}
