//! Warnings about the names at which a viewer's original host is not known.

use cdni_policy::{HostKey, Original, Site};

use crate::base::fault::{Fault, Findings, Place};
use crate::snapshot::Snapshot;

impl Snapshot {
    /// Returns a warning for each name at which the original host is lost and would be needed.
    /// They depend on the uCDNs' metadata too, so they may change without a reload.
    pub fn lost_host_warnings(&self) -> Vec<Fault> {
        let mut findings = Findings::default();
        for (_, settings) in self.config.sites() {
            for (host, place) in settings.pool_hosts() {
                if let Some(site) = self.tables.site(host.as_str()) {
                    let remedy = "give each host its own service, with its own fallback-host and acquisition-hosts";
                    warn_of_wrong_location(site, host.as_str(), remedy, place, &mut findings);
                }
            }
        }
        for ucdn in &self.config.ucdns {
            if let Some(target) = &ucdn.dns_target
                && let Some(site) = self.tables.site(target.value.as_str())
                && site.by_dns
                && site.has_ambiguous_fallback(true)
            {
                findings.warn(
                    &target.place,
                    ambiguous_fallback("dns-target", "add a fallback-target"),
                );
            }
            if let Some(target) = &ucdn.http_target
                && !target.value.shape.include_redirecting_host
                && let Some(host) = HostKey::from_authority(target.value.host.authority())
                && let Some(arrival) = self
                    .tables
                    .arrive(host.as_str(), target.value.shape.path_prefix.as_str())
            {
                let site = arrival.site;
                let remedy = "set include-redirecting-host = true on this http-target";
                if site.by_http && site.has_ambiguous_fallback(false) {
                    findings.warn(&target.place, ambiguous_fallback("http-target", remedy));
                }
                warn_of_wrong_location(site, host.as_str(), remedy, &target.place, &mut findings);
            }
        }
        findings.warnings
    }
}

fn ambiguous_fallback(key: &str, remedy: &str) -> String {
    format!(
        "the uCDN's hosts have different fallback targets, and a viewer at this {key} may have \
         asked for any of them, so none is used; {remedy}"
    )
}

/// Warns if a pool would put `name` into its URLs, where the surrogates expect the original host.
fn warn_of_wrong_location(
    site: &Site,
    name: &str,
    remedy: &str,
    place: &Place,
    findings: &mut Findings,
) {
    if site.by_http && site.original == Original::Unknown && site.includes_redirecting_host() {
        let message = format!(
            "several hosts share {name}, so a pool with include-redirecting-host puts that name \
             in the Location, and the original host is lost; {remedy}"
        );
        findings.warn(place, message);
    }
}
