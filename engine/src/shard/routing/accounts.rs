//! Holding requests to their rates, and counting each once.

use std::net::IpAddr;

use cdni_policy::{Protocol, Redirect, Refusal, Request, Site, Target};

use super::rates::Account;
use super::state::Routing;
use crate::observe::Door;
use crate::shard::access_log::Entry;
use crate::shard::reason::Reason;
use crate::snapshot::Snapshot;

impl Routing<'_> {
    /// Returns whether a request is within the rate of its account. One that was parked has paid already.
    #[inline]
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
        let entry = Entry {
            door,
            client,
            host,
            path: "",
            target: "",
            server: "",
            reason,
        };
        self.state.meter.count(
            &self.snapshot.config,
            None,
            self.delegation.unix_time,
            &entry,
        );
    }

    pub(super) fn count_refusal(&self, site: &Site, request: &Request<'_>, refusal: Refusal) {
        self.count(site, &self.entry(request, Reason::Refused(refusal)));
    }

    #[inline]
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
        let server = match &redirect.target {
            // The parts begin with the scheme, `://` and the authority.
            Target::Location(location) => location.parts()[2],
            Target::Alias(alias) => alias,
            Target::Addresses(_) => "",
        };
        self.count(
            site,
            &Entry {
                target: redirect.via,
                server,
                ..self.entry(request, reason)
            },
        );
    }

    #[inline]
    fn count(&self, site: &Site, entry: &Entry<'_>) {
        self.state.meter.count(
            &self.snapshot.config,
            Some(site.tag),
            self.delegation.unix_time,
            entry,
        );
    }

    /// Returns the entry of a routed request, with no target yet.
    #[inline]
    fn entry<'r>(&self, request: &Request<'r>, reason: Reason) -> Entry<'r> {
        let mut entry = Entry {
            door: Door::Http,
            client: request.sender,
            host: request.host,
            path: "",
            target: "",
            server: "",
            reason,
        };
        match &request.protocol {
            Protocol::Dns(dns) => {
                entry.door = Door::Dns;
                if let Some(subnet) = dns.subnet.filter(|subnet| subnet.prefix_len() > 0) {
                    entry.client = subnet.addr();
                }
            }
            Protocol::Http(http) if self.snapshot.config.log.access.is_some() => {
                entry.path = without_secrets(http.target)
            }
            Protocol::Http(_) => {}
        }
        if request.chain.is_recursive {
            entry.door = Door::Ri;
        }
        entry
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
