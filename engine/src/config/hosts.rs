//! Every name that the configuration routes, whichever key gives it.

use std::collections::HashMap;

use cdni_policy::{Host, HostPattern, Server};

use super::{Config, ListenerKind, SiteSettings};
use crate::base::fault::{Findings, Place, Placed};

/// A name that we answer for.
pub struct RoutedHost<'a> {
    pub pattern: HostPattern,
    pub place: &'a Place,
    pub by_dns: bool,
    pub by_http: bool,
    /// False for an upstream CDN's host, which lies in a zone of theirs.
    pub is_ours: bool,
}

impl Config {
    pub fn routed_hosts(&self) -> Vec<RoutedHost<'_>> {
        let mut all = Vec::new();
        for (at, (hosts, settings)) in self.sites().enumerate() {
            let (by_dns, by_http, is_ours) =
                (settings.by_dns, settings.by_http, at < self.services.len());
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
            let dns = ucdn
                .dns_target
                .iter()
                .map(|host| (&host.value, &host.place, true));
            let http = ucdn
                .http_target
                .iter()
                .filter_map(|to| Some((name_of(to.value.host.server())?, &to.place, false)));
            all.extend(dns.chain(http).map(|(host, place, by_dns)| RoutedHost {
                pattern: HostPattern::Exact(host.clone()),
                place,
                by_dns,
                by_http: !by_dns,
                is_ours: true,
            }));
        }
        all
    }

    pub(super) fn check_hosts(&self, findings: &mut Findings) {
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
                findings.error(place, format!("{host} is also routed at {other}; a fallback, acquisition or target host needs a name of its own"));
            }
        }
        if self.listen.has(ListenerKind::Https) && self.tls.viewers.is_some() {
            for host in self
                .routed_hosts()
                .iter()
                .filter(|host| host.is_ours && host.by_http)
            {
                if !self.tls.by_name.covers(&host.pattern.to_string()) {
                    findings.warn(
                        host.place,
                        format!(
                            "no [[certificate]] covers {}; add one, or its viewers cannot use HTTPS",
                            host.pattern
                        ),
                    );
                }
            }
        }
        for ucdn in &self.ucdns {
            let dns = ucdn
                .dns_target
                .iter()
                .map(|host| (&host.place, "dns", self.listen.has(ListenerKind::Dns)));
            let http = ucdn.http_target.iter().map(|to| {
                (
                    &to.place,
                    "http",
                    self.listen.has(ListenerKind::Http) || self.listen.has(ListenerKind::Https),
                )
            });
            for (place, door, _) in dns.chain(http).filter(|(.., is_served)| !is_served) {
                findings.warn(
                    place,
                    format!(
                        "this {door}-target is advertised, and nothing here serves it; add listen.{door}"
                    ),
                );
            }
        }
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
    /// The further names of a site, which only its pools serve.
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

pub fn name_of(server: &Server) -> Option<&Host> {
    if let Server::Name(name) = server {
        Some(name)
    } else {
        None
    }
}
