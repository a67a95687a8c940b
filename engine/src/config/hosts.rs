//! Every name that the configuration routes, whichever key gives it.

use std::collections::HashMap;

use cdni_policy::{Host, HostPattern, Scheme, Server};

use super::{Config, ListenerKind, SiteSettings};
use crate::base::fault::{Findings, Place, Placed};

/// A name that we answer for.
pub struct RoutedHost<'a> {
    pub pattern: HostPattern,
    pub place: &'a Place,
    pub by_dns: bool,
    pub by_http: bool,
    /// Whether the name is our own. An upstream CDN's host lies in a zone of theirs.
    pub is_ours: bool,
}

impl Config {
    pub fn routed_hosts(&self) -> Vec<RoutedHost<'_>> {
        let mut all = Vec::new();
        for (at, (hosts, settings)) in self.sites().enumerate() {
            let SiteSettings {
                by_dns, by_http, ..
            } = *settings;
            let is_ours = at < self.services.len();
            all.extend(hosts.iter().map(|host| RoutedHost {
                pattern: host.value.clone(),
                place: &host.place,
                by_dns,
                by_http,
                is_ours,
            }));
            all.extend(settings.pool_hosts().map(|(host, place)| RoutedHost {
                pattern: HostPattern::Exact(host.clone()),
                place,
                by_dns,
                by_http,
                is_ours: true,
            }));
        }
        for ucdn in &self.ucdns {
            if let Some(target) = &ucdn.dns_target {
                all.push(RoutedHost {
                    pattern: HostPattern::Exact(target.value.clone()),
                    place: &target.place,
                    by_dns: true,
                    by_http: false,
                    is_ours: true,
                });
            }
            if let Some(target) = &ucdn.http_target
                && let Some(host) = name_of(target.value.host.server())
            {
                all.push(RoutedHost {
                    pattern: HostPattern::Exact(host.clone()),
                    place: &target.place,
                    by_dns: false,
                    by_http: true,
                    is_ours: true,
                });
            }
        }
        all
    }

    /// Notes the faults that show only when all hosts are known.
    pub(super) fn check_hosts(&self, findings: &mut Findings) {
        self.refuse_shared_names(findings);
        self.warn_of_missing_certificates(findings);
        self.warn_of_unserved_targets(findings);
        self.warn_of_unserved_schemes(findings);
        self.refuse_shared_http_targets(findings);
        self.refuse_denial_loops(findings);
    }

    fn refuse_shared_names(&self, findings: &mut Findings) {
        let mut taken: HashMap<_, _> = self
            .sites()
            .flat_map(|(hosts, _)| hosts)
            .map(|host| (host.value.to_string(), &host.place))
            .collect();
        let pool_hosts = self.sites().flat_map(|(_, settings)| settings.pool_hosts());
        let dns_targets = self
            .ucdns
            .iter()
            .flat_map(|ucdn| &ucdn.dns_target)
            .map(|host| (&host.value, &host.place));
        // RFC 8804 §3: a viewer who is sent back must not be delegated again.
        for (host, place) in pool_hosts.chain(dns_targets) {
            if let Some(other) = taken.insert(host.to_string(), place) {
                let message = format!(
                    "{host} is also routed at {other}; \
                     a fallback, acquisition or target host needs a name of its own"
                );
                findings.error(place, message);
            }
        }
    }

    fn warn_of_missing_certificates(&self, findings: &mut Findings) {
        if !self.listen.has(ListenerKind::Https) || self.tls.viewers.is_none() {
            return;
        }
        for host in self.routed_hosts() {
            let name = host.pattern.to_string();
            if host.is_ours && host.by_http && !self.tls.by_name.covers(&name) {
                let message = format!(
                    "no [[certificate]] covers {name}; add one, or its viewers cannot use HTTPS"
                );
                findings.warn(host.place, message);
            }
        }
    }

    fn warn_of_unserved_targets(&self, findings: &mut Findings) {
        let serves_dns = self.listen.has(ListenerKind::Dns);
        let serves_http =
            self.listen.has(ListenerKind::Http) || self.listen.has(ListenerKind::Https);
        let unserved = |door: &str| {
            format!(
                "this {door}-target is advertised, and nothing here serves it; add listen.{door}"
            )
        };
        for ucdn in &self.ucdns {
            if let Some(target) = &ucdn.dns_target
                && !serves_dns
            {
                findings.warn(&target.place, unserved("dns"));
            }
            if let Some(target) = &ucdn.http_target
                && !serves_http
            {
                findings.warn(&target.place, unserved("http"));
            }
        }
    }

    /// Warns of an `http-target` to which viewers are sent by a scheme that no listener has. A
    /// trusted proxy may serve either scheme for us.
    fn warn_of_unserved_schemes(&self, findings: &mut Findings) {
        let listens = (
            self.listen.has(ListenerKind::Http),
            self.listen.has(ListenerKind::Https),
        );
        let (lacking, served) = match listens {
            _ if !self.listen.trusted_proxies.is_empty() => return,
            (true, false) => (Scheme::Https, Scheme::Http),
            (false, true) => (Scheme::Http, Scheme::Https),
            _ => return,
        };
        for ucdn in self.ucdns.iter().filter(|ucdn| ucdn.settings.by_http) {
            if let Some(target) = &ucdn.http_target
                && ucdn.delivers[lacking as usize]
                && target.value.shape.scheme != Some(served)
            {
                let [lacking, served] = [lacking, served].map(Scheme::as_str);
                let message = format!(
                    "{lacking}/1.1 is advertised at this http-target, and nothing here serves it; \
                     add listen.{lacking} or listen.trusted-proxies, \
                     or set delivery-protocols = [\"{served}/1.1\"]"
                );
                findings.warn(&target.place, message);
            }
        }
    }

    /// Refuses to send a denied client to a host of the same site, where it would be denied again.
    fn refuse_denial_loops(&self, findings: &mut Findings) {
        let listed = |host: &str| {
            self.sites()
                .flat_map(|(hosts, _)| hosts)
                .any(|it| it.value.to_string() == host)
        };
        for (hosts, settings) in self.sites() {
            for Placed { value: host, place } in settings.denied.hosts() {
                let is_own = hosts.iter().any(|own| match &own.value {
                    HostPattern::Exact(name) => name.as_str() == host,
                    HostPattern::Below(name) => {
                        host.ends_with(&format!(".{name}")) && !listed(&host)
                    }
                });
                if is_own {
                    let message = format!(
                        "{host} denies the same clients, so they would go round in a circle; name another host"
                    );
                    findings.error(&place, message);
                }
            }
        }
    }

    fn refuse_shared_http_targets(&self, findings: &mut Findings) {
        let mut targets = HashMap::new();
        for Placed { value: to, place } in self.ucdns.iter().flat_map(|ucdn| &ucdn.http_target) {
            if let Some(other) = targets.insert((to.host.server(), &to.shape.path_prefix), to)
                && !(to.shape.include_redirecting_host && other.shape.include_redirecting_host)
            {
                findings.error(
                    place,
                    "another uCDN has the same http-target; give each its own host or path-prefix",
                );
            }
        }
    }
}

impl SiteSettings {
    /// Returns the site's fallback and acquisition hosts, which only its pools serve.
    pub fn pool_hosts(&self) -> impl Iterator<Item = (&Host, &Place)> {
        let fallback = self
            .fallback_host
            .iter()
            .map(|to| (&to.value.host, &to.place));
        let acquisition = self
            .acquisition
            .hosts
            .iter()
            .map(|host| (&host.value, &host.place));
        fallback
            .chain(acquisition)
            .filter_map(|(host, place)| Some((name_of(host.server())?, place)))
    }
}

/// Returns the name of `server`, or `None` if it is an address.
pub fn name_of(server: &Server) -> Option<&Host> {
    if let Server::Name(name) = server {
        Some(name)
    } else {
        None
    }
}
