//! Probing one surrogate, again and again.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use cdni_io::tls::rustls::ClientConfig;
use cdni_policy::{Endpoint, Health, Scheme, Server};
use tokio::net::TcpStream;
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::Instant;

use crate::base::url::Url;
use crate::config::Check;
use crate::control::outbound::client::{Call, resolve, within};

/// What a probe checks, and how. Pools that probe a surrogate alike share the probe.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Subject {
    pub check: Check,
    pub host: Endpoint,
    /// The addresses to try. If there are none, those of `host` are tried.
    pub addresses: Vec<IpAddr>,
}

/// What a probe reports.
pub enum ProbeEvent {
    RoundBegan {
        is_late: bool,
    },
    /// The first round has ended, or a later one has changed the verdict on an address.
    HealthChanged {
        subject: Arc<Subject>,
        health: Health,
    },
}

/// A running probe. Dropping it ends the probing.
pub struct Probe {
    task: JoinHandle<()>,
    tls: watch::Sender<Option<Arc<ClientConfig>>>,
}

impl Probe {
    /// Starts a probe whose first round begins at `due`.
    pub fn start(subject: Subject, due: Instant, events: UnboundedSender<ProbeEvent>) -> Self {
        let (tls, current_tls) = watch::channel(None);
        let prober = Prober {
            subject: Arc::new(subject),
            tls: current_tls,
            events,
            statuses: None,
        };
        Self {
            task: tokio::spawn(prober.run(due)),
            tls,
        }
    }

    /// Sets the TLS settings for the rounds from now on.
    pub fn set_tls(&self, tls: Option<Arc<ClientConfig>>) {
        self.tls.send_replace(tls);
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// What a probe's task keeps from round to round.
struct Prober {
    subject: Arc<Subject>,
    tls: watch::Receiver<Option<Arc<ClientConfig>>>,
    events: UnboundedSender<ProbeEvent>,
    /// There are no statuses until the first round has ended.
    statuses: Option<Vec<AddressStatus>>,
}

#[derive(Debug, Clone, Copy)]
struct AddressStatus {
    address: IpAddr,
    is_up: bool,
    /// How many results in a row have contradicted `is_up`.
    contrary_results: u32,
}

impl Prober {
    async fn run(mut self, mut due: Instant) {
        let interval = self.subject.check.interval;
        loop {
            tokio::time::sleep_until(due).await;
            let is_first = self.statuses.is_none();
            let is_late = !is_first && due.elapsed() > interval / 4;
            self.report(ProbeEvent::RoundBegan { is_late });

            let statuses = self.round().await;
            let found = verdicts(&statuses);
            if self.statuses.as_deref().map(verdicts).as_ref() != Some(&found) {
                self.report(ProbeEvent::HealthChanged {
                    subject: self.subject.clone(),
                    health: Health::of(&found),
                });
            }
            self.statuses = Some(statuses);

            // The second round comes at any time within an interval, so that probes fall out of step.
            let share = if is_first {
                fastrand::f64()
            } else {
                0.9 + fastrand::f64() / 5.0
            };
            due = (due + interval.mul_f64(share)).max(Instant::now());
        }
    }

    fn report(&self, event: ProbeEvent) {
        // Nobody listens once the process is ending.
        let _ = self.events.send(event);
    }

    /// Tries every address at once, and returns their new statuses in the addresses' order.
    async fn round(&self) -> Vec<AddressStatus> {
        let addresses = self.addresses().await;
        let mut tries = JoinSet::new();
        for (index, &address) in addresses.iter().enumerate() {
            let subject = self.subject.clone();
            let tls = self.tls.borrow().clone();
            tries.spawn(async move { (index, subject.try_once(address, tls).await) });
        }
        let mut results = tries.join_all().await;
        results.sort_by_key(|(index, _)| *index);
        results
            .into_iter()
            .map(|(index, result)| self.judge(addresses[index], result))
            .collect()
    }

    /// Returns the status of `address` after one more result, and logs a change.
    fn judge(&self, address: IpAddr, result: anyhow::Result<()>) -> AddressStatus {
        let Subject { check, host, .. } = &*self.subject;
        let earlier = self
            .earlier()
            .iter()
            .find(|status| status.address == address);
        let settled = |is_up| AddressStatus {
            address,
            is_up,
            contrary_results: 0,
        };
        if result.as_ref().is_err_and(is_our_fault) {
            return earlier.copied().unwrap_or(settled(true));
        }
        if let Some(earlier) = earlier
            && earlier.is_up != result.is_ok()
        {
            let needed = if earlier.is_up {
                check.fall
            } else {
                check.rise
            };
            let contrary_results = earlier.contrary_results + 1;
            if contrary_results < needed {
                return AddressStatus {
                    contrary_results,
                    ..*earlier
                };
            }
        }
        let was_up = earlier.is_none_or(|status| status.is_up);
        match &result {
            Ok(()) if !was_up => tracing::info!(surrogate = %host.authority(), %address, "up"),
            Err(error) if was_up => {
                let error = format!("{error:#}");
                tracing::warn!(surrogate = %host.authority(), %address, error, "down");
            }
            _ => {}
        }
        settled(result.is_ok())
    }

    /// Returns the addresses to try. A name that cannot be resolved keeps those that it had.
    async fn addresses(&self) -> Vec<IpAddr> {
        let Subject {
            check,
            host,
            addresses,
        } = &*self.subject;
        if !addresses.is_empty() {
            return addresses.clone();
        }
        if let Server::Address(address) = host.server() {
            return vec![*address];
        }
        let timeout = check.timeout.max(Duration::from_secs(1));
        match within(timeout, resolve(&self.subject.url())).await {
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
                if self.statuses.is_none() {
                    let error = format!("{error:#}");
                    tracing::warn!(surrogate = %host.authority(), error, "down");
                }
                self.earlier().iter().map(|status| status.address).collect()
            }
        }
    }

    fn earlier(&self) -> &[AddressStatus] {
        self.statuses.as_deref().unwrap_or_default()
    }
}

impl Subject {
    async fn try_once(
        &self,
        address: IpAddr,
        tls: Option<Arc<ClientConfig>>,
    ) -> anyhow::Result<()> {
        let Subject { check, host, .. } = self;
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
            tls,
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
        let Subject { check, host, .. } = self;
        Url {
            scheme: check.scheme.unwrap_or(Scheme::Http),
            endpoint: host.clone(),
            target: check.path.clone(),
        }
    }
}

fn verdicts(statuses: &[AddressStatus]) -> Vec<(IpAddr, bool)> {
    statuses
        .iter()
        .map(|status| (status.address, status.is_up))
        .collect()
}

/// Tells whether we are out of descriptors or memory, which says nothing about a surrogate.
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
