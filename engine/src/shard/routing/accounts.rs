//! Holding requests to their rates, and counting and logging each once.

use std::net::IpAddr;

use cdni_policy::{Protocol, Redirect, Refusal, Request, Site, Target};

use super::rates::Account;
use super::state::Routing;
use crate::observe::Door;
use crate::shard::access_log::Entry;
use crate::shard::meter::Labels;
use crate::shard::reason::Reason;
use crate::snapshot::Snapshot;

impl Routing<'_> {
    /// Returns whether a request is within the rate of its account. One that was parked has paid already.
    #[inline(always)]
    pub fn is_within_rate(&self, account: Account) -> bool {
        let Snapshot {
            config, proxies, ..
        } = self.snapshot;
        self.history.is_some()
            || match account {
                Account::Upstream(_) => self.state.rates.admits(account, config.limits.ucdn_rate),
                Account::Datagrams(address) | Account::Streams(address) => {
                    address.to_canonical().is_loopback()
                        || proxies.contains(address)
                        || self.state.rates.admits(account, config.limits.network_rate)
                }
            }
    }

    /// Counts a request that was answered without being routed.
    #[inline]
    pub fn count_unrouted(&self, door: Door, client: IpAddr, host: &str, reason: Reason) {
        let labels = Labels {
            door,
            site: None,
            target: "",
            reason,
        };
        self.state.meter.count(&self.snapshot.config, &labels);
        if self.is_logging() {
            self.log(&entry(&labels, client, host));
        }
    }

    pub(super) fn count_refusal(&self, site: &Site, request: &Request<'_>, refusal: Refusal) {
        self.count(site, request, None, Reason::Refused(refusal));
    }

    #[inline(always)]
    pub(super) fn count_redirect(
        &self,
        site: &Site,
        request: &Request<'_>,
        redirect: &Redirect<'_>,
    ) {
        let reason = if redirect.is_last_resort {
            Reason::LastResort
        } else {
            Reason::Redirected
        };
        self.count(site, request, Some(redirect), reason);
    }

    #[inline(always)]
    fn count(
        &self,
        site: &Site,
        request: &Request<'_>,
        redirect: Option<&Redirect<'_>>,
        reason: Reason,
    ) {
        let labels = Labels {
            door: match request.protocol {
                _ if request.chain.is_recursive => Door::Ri,
                Protocol::Dns(_) => Door::Dns,
                Protocol::Http(_) => Door::Http,
            },
            site: Some(site.tag),
            target: redirect.map_or("", |redirect| redirect.via),
            reason,
        };
        self.state.meter.count(&self.snapshot.config, &labels);
        if self.is_logging() {
            self.log_routed(&labels, request, redirect);
        }
    }

    #[inline]
    fn is_logging(&self) -> bool {
        self.snapshot.config.log.access.is_some()
    }

    #[inline(never)]
    fn log_routed(
        &self,
        labels: &Labels<'_>,
        request: &Request<'_>,
        redirect: Option<&Redirect<'_>>,
    ) {
        let mut entry = entry(labels, request.sender, request.host);
        match &request.protocol {
            Protocol::Dns(dns) => {
                if let Some(subnet) = dns.subnet.filter(|subnet| subnet.prefix_len() > 0) {
                    entry.client = subnet.addr();
                }
            }
            Protocol::Http(http) => entry.path = without_secrets(http.target),
        }
        entry.server = match redirect.map(|redirect| &redirect.target) {
            // The parts begin with the scheme, `://` and the authority.
            Some(Target::Location(location)) => location.parts()[2],
            Some(Target::Alias(alias)) => alias,
            Some(Target::Addresses(_)) | None => "",
        };
        self.log(&entry);
    }

    fn log(&self, entry: &Entry<'_>) {
        let mut access = self.state.meter.access.borrow_mut();
        access.add(&self.snapshot.config.log, self.delegation.unix_time, entry);
    }
}

/// Returns an entry of the access log, with no path and no server yet.
fn entry<'a>(labels: &Labels<'a>, client: IpAddr, host: &'a str) -> Entry<'a> {
    Entry {
        door: labels.door,
        client,
        host,
        path: "",
        target: labels.target,
        server: "",
        reason: labels.reason,
    }
}

/// Returns the path, up to any parameter whose value is long enough to be a token.
fn without_secrets(target: &str) -> &str {
    let path = &target[..memchr::memchr(b'?', target.as_bytes()).unwrap_or(target.len())];
    let is_token = |&at: &usize| path[at..].find(['/', ';']).unwrap_or(path.len() - at) > 32;
    let is_equals = |&at: &usize| {
        matches!(
            path.as_bytes()[at..],
            [b'=', ..] | [b'%', b'3', b'D' | b'd', ..]
        )
    };
    &path[..memchr::memchr2_iter(b'=', b'%', path.as_bytes())
        .filter(is_equals)
        .find(is_token)
        .unwrap_or(path.len())]
}
