//! Probing one server, again and again.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use cdni_io::tls::rustls::ClientConfig;
use cdni_policy::Health;
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::Instant;
use tracing::field::display;

use super::attempt::{self, Failure, Outcome};
use super::subject::{Role, Subject};

/// What a probe reports.
pub enum ProbeEvent {
    RoundBegan {
        is_late: bool,
    },
    /// A surrogate has passed a round, with this as the largest utilisation in its replies.
    Replied {
        subject: Arc<Subject>,
        utilisation: Option<f64>,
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
            port: subject.port,
            spare_port: subject.spare_port,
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
    port: u16,
    /// The spare port is given up once either port has answered.
    spare_port: Option<u16>,
    /// There are no statuses until the first round has ended.
    statuses: Option<Vec<AddressStatus>>,
}

#[derive(Debug, Clone, Copy)]
struct AddressStatus {
    address: IpAddr,
    /// An address that this host has never been able to try has no verdict.
    is_up: Option<bool>,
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

    /// Tries the server once, and returns the new statuses in the addresses' order.
    async fn round(&mut self) -> Vec<AddressStatus> {
        let addresses = match attempt::addresses(&self.subject).await {
            Ok(addresses) => addresses,
            Err(failure) => return self.without_addresses(&failure).await,
        };
        let mut results = self.try_all(&addresses, self.port).await;
        if results.iter().any(Result::is_ok) {
            self.spare_port = None;
        } else if let Some(spare) = self.spare_port {
            let at_spare = self.try_all(&addresses, spare).await;
            if at_spare.iter().any(Result::is_ok) {
                self.port = spare;
                self.spare_port = None;
                results = at_spare;
            }
        }
        self.judge_all(&addresses, &results)
    }

    /// Ends a round in which the name was not resolved. If that is the server's failure, it fails
    /// at every address that it had. Otherwise those addresses are tried.
    async fn without_addresses(&self, failure: &Failure) -> Vec<AddressStatus> {
        if self.statuses.is_none() {
            let (Failure::Theirs(error) | Failure::Ours(error)) = failure;
            self.log_verdict(None, Some(error));
        }
        let known: Vec<_> = self.earlier().iter().map(|it| it.address).collect();
        let results = match failure {
            Failure::Theirs(_) => vec![Err(failure.clone()); known.len()],
            Failure::Ours(_) => self.try_all(&known, self.port).await,
        };
        self.judge_all(&known, &results)
    }

    /// Tries every address at once, and returns the results in their order.
    async fn try_all(&self, addresses: &[IpAddr], port: u16) -> Vec<Outcome> {
        let mut tries = JoinSet::new();
        for (index, &address) in addresses.iter().enumerate() {
            let subject = self.subject.clone();
            let tls = self.tls.borrow().clone();
            let address = SocketAddr::from((address, port));
            tries.spawn(async move { (index, attempt::try_once(&subject, address, tls).await) });
        }
        let mut results = tries.join_all().await;
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }

    fn judge_all(&self, addresses: &[IpAddr], results: &[Outcome]) -> Vec<AddressStatus> {
        let is_any_up = results.iter().any(Result::is_ok);
        if is_any_up && self.subject.role == Role::Surrogate {
            self.report(ProbeEvent::Replied {
                subject: self.subject.clone(),
                utilisation: results.iter().flatten().flatten().copied().reduce(f64::max),
            });
        }
        let judge = |(&address, result): (&IpAddr, _)| {
            // A name under `localhost` has both loopback addresses, and few servers listen on both.
            let is_expected = is_any_up
                && address.is_loopback()
                && self.subject.addresses.is_empty()
                && self.statuses.is_none();
            self.judge(address, result, is_expected)
        };
        addresses.iter().zip(results).map(judge).collect()
    }

    /// Returns the status of `address` after one more result, and logs a change unless it `is_expected`.
    fn judge(&self, address: IpAddr, result: &Outcome, is_expected: bool) -> AddressStatus {
        let check = &self.subject.check;
        let unknown = AddressStatus {
            address,
            is_up: None,
            contrary_results: 0,
        };
        let mut earlier = self.earlier().iter().copied();
        let earlier = earlier.find(|it| it.address == address).unwrap_or(unknown);
        let error = match result {
            Ok(_) => None,
            Err(Failure::Theirs(error)) => Some(error.as_str()),
            Err(Failure::Ours(error)) => {
                tracing::debug!(%address, error, "cannot probe");
                return earlier;
            }
        };
        let is_up = error.is_none();
        let needed = if is_up { check.rise } else { check.fall };
        let contrary_results = earlier.contrary_results + 1;
        if earlier.is_up == Some(!is_up) && contrary_results < needed {
            return AddressStatus {
                contrary_results,
                ..earlier
            };
        }
        if earlier.is_up.unwrap_or(true) != is_up && !is_expected {
            self.log_verdict(Some(address), error);
        }
        AddressStatus {
            is_up: Some(is_up),
            ..unknown
        }
    }

    /// Logs that the server is down with `error`, or else that it is up.
    fn log_verdict(&self, address: Option<IpAddr>, error: Option<&str>) {
        let host = display(self.subject.host.authority());
        let (surrogate, dcdn_server) = match self.subject.role {
            Role::Surrogate => (Some(host), None),
            Role::Target | Role::Ri => (None, Some(host)),
        };
        let address = address.map(display);
        let port = self.port;
        match error {
            Some(error) => tracing::warn!(surrogate, dcdn_server, address, error, port, "down"),
            None => tracing::info!(surrogate, dcdn_server, address, port, "up"),
        }
    }

    fn earlier(&self) -> &[AddressStatus] {
        self.statuses.as_deref().unwrap_or_default()
    }
}

/// Returns whether each address counts as up. One with no verdict of its own follows the others, so
/// that a family that we cannot probe neither is lost nor keeps a dead server in use.
fn verdicts(statuses: &[AddressStatus]) -> Vec<(IpAddr, bool)> {
    let is_any_up = statuses.iter().filter_map(|status| status.is_up).max();
    statuses
        .iter()
        .map(|status| (status.address, status.is_up.or(is_any_up).unwrap_or(true)))
        .collect()
}
