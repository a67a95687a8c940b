//! Putting probes, monitors' reports and drains together.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use cdni_policy::Health;
use tokio::sync::mpsc::UnboundedSender;

use super::probe::{Probe, ProbeEvent, Subject};
use crate::config::{Config, Member, Pool};
use crate::control::feeds::{Content, Feeds};

/// The monitor starts and ends probes, keeps what they report, and sets each surrogate's health.
pub struct Monitor {
    probes: HashMap<Subject, Watched>,
    /// Probes report here, and the monitor's owner passes each event on to `record`.
    events: UnboundedSender<ProbeEvent>,
    /// The hosts of the surrogates that the operator has drained.
    drained: BTreeSet<String>,
    rounds: Rounds,
}

struct Watched {
    probe: Probe,
    /// What the probe has found, once its first round has ended.
    health: Option<Health>,
}

/// How many rounds of probing there have been since the start.
#[derive(Default, Clone, Copy)]
pub struct Rounds {
    pub begun: u64,
    /// These rounds began more than a quarter of their interval after they were due.
    pub late: u64,
}

impl Monitor {
    pub fn new(events: UnboundedSender<ProbeEvent>) -> Self {
        Self {
            probes: HashMap::new(),
            events,
            drained: BTreeSet::new(),
            rounds: Rounds::default(),
        }
    }

    pub fn rounds(&self) -> Rounds {
        self.rounds
    }

    pub fn drained(&self) -> &BTreeSet<String> {
        &self.drained
    }

    pub fn set_drained(&mut self, host: &str, is_drained: bool) {
        if is_drained {
            self.drained.insert(host.to_owned());
        } else {
            self.drained.remove(host);
        }
    }

    /// Starts the probes that `config` asks for, unless they run already.
    pub fn watch(&mut self, config: &Config) {
        let mut due = tokio::time::Instant::now();
        for (pool, subject) in subjects(config) {
            let watched = self.probes.entry(subject).or_insert_with_key(|subject| {
                due += STAGGER;
                Watched {
                    probe: Probe::start(subject.clone(), due, self.events.clone()),
                    health: None,
                }
            });
            watched.probe.set_tls(pool.health.tls.clone());
        }
    }

    /// Takes in what a probe has reported. Returns whether there is something new to `apply`.
    pub fn record(&mut self, event: ProbeEvent) -> bool {
        match event {
            ProbeEvent::RoundBegan { is_late } => {
                self.rounds.begun += 1;
                self.rounds.late += u64::from(is_late);
                false
            }
            ProbeEvent::HealthChanged { subject, health } => {
                // A reload may have ended the probe since it reported.
                let Some(watched) = self.probes.get_mut(&subject) else {
                    return false;
                };
                watched.health = Some(health);
                true
            }
        }
    }

    /// Ends the probes that `config` does not ask for.
    pub fn forget_others(&mut self, config: &Config) {
        self.probes = subjects(config)
            .filter_map(|(_, subject)| self.probes.remove_entry(&subject))
            .collect();
    }

    /// Tells whether every probe has its first results.
    pub fn is_settled(&self) -> bool {
        self.probes.values().all(|watched| watched.health.is_some())
    }

    /// Sets the health of every pool's members. Returns whether a pool has gone down or come up.
    pub fn apply(&self, config: &Config, feeds: &Feeds) -> bool {
        let mut has_changed = false;
        for pool in &config.pools {
            let was_up = pool.compiled.is_up();
            let report = pool
                .health
                .source
                .as_ref()
                .and_then(|source| feeds.content(source));
            for (index, member) in pool.members.iter().enumerate() {
                let mut health = self.probed(pool, member);
                if let Some(Content::Health(report)) = &report {
                    health = health.and(report.health_of(member));
                }
                if self.drained.contains(member.names()[0]) {
                    health = Health::DRAINED;
                }
                pool.compiled.set_health(index, health);
            }
            has_changed |= pool.compiled.is_up() != was_up;
        }
        has_changed
    }

    /// Returns what the probe of `member` has found. A member with no result counts as up.
    fn probed(&self, pool: &Pool, member: &Member) -> Health {
        subject(pool, member)
            .and_then(|subject| self.probes.get(&subject)?.health)
            .unwrap_or(Health::UP)
    }
}

/// Returns the word for `health` that the admin listener shows.
pub fn describe(health: Health) -> &'static str {
    match (health.serves(false), health.serves(true)) {
        _ if health == Health::DRAINED => "drained",
        _ if health == Health::UP => "up",
        (false, false) => "down",
        _ => "partly up",
    }
}

fn subjects(config: &Config) -> impl Iterator<Item = (&Pool, Subject)> {
    config.pools.iter().flat_map(|pool| {
        pool.members
            .iter()
            .filter_map(move |member| Some((pool, subject(pool, member)?)))
    })
}

fn subject(pool: &Pool, member: &Member) -> Option<Subject> {
    let surrogate = &member.surrogate.value;
    Some(Subject {
        check: pool.health.check.clone()?,
        host: surrogate.host.clone(),
        addresses: surrogate.addresses.clone(),
    })
}

/// First probes begin this far apart, so that thousands do not time each other out.
const STAGGER: Duration = Duration::from_micros(300);
