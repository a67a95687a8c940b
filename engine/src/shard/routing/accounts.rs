//! Holding requests to their rates, and counting each once.

use std::net::IpAddr;

use cdni_policy::{Protocol, Refusal, Request, Site};

use super::Routing;
use super::rates::Account;
use crate::observe::Door;
use crate::shard::access_log::Entry;
use crate::snapshot::Snapshot;

impl Routing<'_> {
    /// Whether a request may be answered. One that has waited has been counted already.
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

    /// Every door ends with this. It counts a request that was answered without being routed.
    #[inline]
    pub fn conclude(
        &self,
        door: Door,
        client: IpAddr,
        host: &str,
        reason: impl FnOnce() -> &'static str,
    ) {
        let meter = &self.state.meter;
        if !meter.is_counted.get() {
            let entry = Entry {
                door,
                client,
                host,
                path: "",
                target: "",
                server: "",
                reason: reason(),
            };
            meter.count(
                &self.snapshot.config,
                None,
                self.delegation.unix_time,
                &entry,
            );
        }
        meter.is_counted.set(false);
    }

    /// Counts an RI request that has no site.
    pub fn turn_away(&self, request: &Request<'_>, reason: &'static str) {
        self.conclude(Door::Ri, request.sender, request.host, || reason);
        self.state.meter.is_counted.set(true);
    }

    pub(super) fn refused(&self, site: &Site, request: &Request<'_>, refusal: Refusal) -> Refusal {
        self.record(site, request, ("", ""), refusal.name());
        refusal
    }

    #[inline]
    pub(super) fn record(
        &self,
        site: &Site,
        request: &Request<'_>,
        (target, server): (&str, &str),
        reason: &'static str,
    ) {
        let config = &self.snapshot.config;
        let (door, client, path) = match &request.protocol {
            Protocol::Dns(dns) => (
                Door::Dns,
                dns.subnet
                    .filter(|it| it.prefix_len() > 0)
                    .map_or(request.sender, |it| it.addr()),
                "",
            ),
            Protocol::Http(_) if config.log.access.is_none() => (Door::Http, request.sender, ""),
            Protocol::Http(http) => (Door::Http, request.sender, without_secrets(http.target)),
        };
        let door = if request.chain.is_recursive {
            Door::Ri
        } else {
            door
        };
        let entry = Entry {
            door,
            client,
            host: request.host,
            path,
            target,
            server,
            reason,
        };
        self.state
            .meter
            .count(config, Some(site.tag), self.delegation.unix_time, &entry);
    }
}

/// The path, up to any parameter whose value is long enough to be a token.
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
