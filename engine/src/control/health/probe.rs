//! Probing one surrogate, again and again.

use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use anyhow::ensure;
use cdni_io::tls::rustls::ClientConfig;
use cdni_policy::{Endpoint, Scheme, Server};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::base::lock::locked;
use crate::base::url::Url;
use crate::config::Check;
use crate::control::feeds::Changes;
use crate::control::outbound::client::{Call, resolve, within};

/// Pools that probe a surrogate alike share the probe.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Subject {
    pub check: Check,
    pub host: Endpoint,
    /// Without any, those of `host`.
    pub addresses: Vec<IpAddr>,
}

pub struct Probe {
    subject: Subject,
    pub tls: Mutex<Option<Arc<ClientConfig>>>,
    /// `None` until the first results are in.
    pub statuses: Mutex<Option<Vec<AddressStatus>>>,
}

#[derive(Debug, Clone)]
pub struct AddressStatus {
    pub address: IpAddr,
    pub is_up: bool,
    /// How many results in a row have said otherwise.
    doubts: u32,
}

#[derive(Default)]
pub struct Counts {
    pub made: AtomicU64,
    /// Those that began more than a quarter of their interval after they were due.
    pub late: AtomicU64,
}

impl Probe {
    pub fn new(subject: Subject) -> Self {
        Self {
            subject,
            tls: Mutex::default(),
            statuses: Mutex::default(),
        }
    }

    /// Runs for as long as the probe is in use, and tells of each change.
    pub async fn watch(
        probe: Weak<Self>,
        mut due: Instant,
        changed: Arc<Changes>,
        counts: Arc<Counts>,
    ) {
        loop {
            tokio::time::sleep_until(due).await;
            let Some(this) = probe.upgrade() else { return };
            let (interval, is_first) = (
                this.subject.check.interval,
                locked(&this.statuses).is_none(),
            );
            counts.made.fetch_add(1, Ordering::Relaxed);
            counts.late.fetch_add(
                (!is_first && due.elapsed() > interval / 4).into(),
                Ordering::Relaxed,
            );
            if this.round().await {
                changed.readings.notify_one();
            }
            // The second round comes at any time within an interval, so that probes do not stay in step.
            let share = if is_first {
                fastrand::f64()
            } else {
                0.9 + fastrand::f64() / 5.0
            };
            due = (due + interval.mul_f64(share)).max(Instant::now());
        }
    }

    /// Returns whether anything has changed.
    async fn round(self: &Arc<Self>) -> bool {
        let Subject { check, host, .. } = &self.subject;
        let earlier = locked(&self.statuses).clone();
        let mut tries = JoinSet::new();
        let addresses = self.addresses(earlier.as_deref().unwrap_or_default()).await;
        for (at, &address) in addresses.iter().enumerate() {
            let this = self.clone();
            tries.spawn(async move { (at, address, this.try_once(address).await) });
        }
        let mut results = tries.join_all().await;
        results.sort_by_key(|(at, ..)| *at);

        let judge = |(_, address, result): (usize, IpAddr, anyhow::Result<()>)| {
            let before = earlier.iter().flatten().find(|it| it.address == address);
            let status = match before {
                _ if result.as_ref().is_err_and(is_our_fault) => {
                    return before.cloned().unwrap_or(AddressStatus {
                        address,
                        is_up: true,
                        doubts: 0,
                    });
                }
                Some(it)
                    if it.is_up != result.is_ok()
                        && it.doubts + 1 < if it.is_up { check.fall } else { check.rise } =>
                {
                    AddressStatus {
                        doubts: it.doubts + 1,
                        ..*it
                    }
                }
                _ => AddressStatus {
                    address,
                    is_up: result.is_ok(),
                    doubts: 0,
                },
            };
            match result {
                _ if status.is_up == before.is_none_or(|it| it.is_up) => {}
                Ok(()) => tracing::info!(surrogate = %host.authority(), %address, "up"),
                Err(error) => {
                    tracing::warn!(surrogate = %host.authority(), %address, error = format!("{error:#}"), "down")
                }
            }
            status
        };
        let statuses: Vec<_> = results.into_iter().map(judge).collect();
        let verdicts = |all: &[AddressStatus]| {
            all.iter()
                .map(|it| (it.address, it.is_up))
                .collect::<Vec<_>>()
        };
        let has_changed = earlier.as_deref().map(verdicts) != Some(verdicts(&statuses));
        *locked(&self.statuses) = Some(statuses);
        has_changed
    }

    /// If its name cannot be resolved, those that it had.
    async fn addresses(&self, earlier: &[AddressStatus]) -> Vec<IpAddr> {
        let Subject {
            check,
            host,
            addresses,
        } = &self.subject;
        match host.server() {
            _ if !addresses.is_empty() => addresses.clone(),
            Server::Address(address) => vec![*address],
            Server::Name(_) => {
                match within(
                    check.timeout.max(Duration::from_secs(1)),
                    resolve(&self.url()),
                )
                .await
                {
                    Ok(found) => {
                        let mut found: Vec<_> = found
                            .iter()
                            .map(SocketAddr::ip)
                            .take(MAX_RESOLVED)
                            .collect();
                        found.sort_unstable();
                        found
                    }
                    Err(error) => {
                        if locked(&self.statuses).is_none() {
                            tracing::warn!(surrogate = %host.authority(), error = format!("{error:#}"), "down");
                        }
                        earlier.iter().map(|it| it.address).collect()
                    }
                }
            }
        }
    }

    async fn try_once(&self, address: IpAddr) -> anyhow::Result<()> {
        let Subject { check, host, .. } = &self.subject;
        let address = SocketAddr::from((address, host.port().unwrap_or(check.port)));
        if check.scheme.is_none() {
            return within(check.timeout, async {
                Ok(TcpStream::connect(address).await.map(drop)?)
            })
            .await;
        }
        let url = self.url();
        let call = Call {
            address: Some(address),
            tls: locked(&self.tls).clone(),
            fields: vec![("connection", "close".into())],
            ..Call::get(&url, check.timeout, 0)
        };
        let status = call.send().await?.status();
        ensure!(
            status.is_success() || status.is_redirection(),
            "HTTP status {status}"
        );
        Ok(())
    }

    fn url(&self) -> Url {
        let Subject { check, host, .. } = &self.subject;
        Url {
            scheme: check.scheme.unwrap_or(Scheme::Http),
            endpoint: host.clone(),
            target: check.path.clone(),
        }
    }
}

/// That we are out of descriptors or memory says nothing about a surrogate.
fn is_our_fault(error: &anyhow::Error) -> bool {
    use rustix::io::Errno;
    let cause = error
        .root_cause()
        .downcast_ref()
        .and_then(Errno::from_io_error);
    matches!(
        cause,
        Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::NOMEM)
    )
}

const MAX_RESOLVED: usize = 16;
