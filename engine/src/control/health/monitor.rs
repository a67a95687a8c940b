//! Putting probes, monitors' reports and drains together.

use std::collections::{BTreeSet, HashMap};

use std::sync::Arc;
use std::time::Duration;

use cdni_policy::Health;

use super::probe::Counts;

use super::probe::{Probe, Subject};
use crate::base::lock::locked;
use crate::config::{Config, Member, Pool};
use crate::control::feeds::{Changes, Content, Feeds};

#[derive(Default)]
pub struct Monitor {
    probes: HashMap<Subject, Arc<Probe>>,
    /// By host.
    pub drained: BTreeSet<String>,
    pub counts: Arc<Counts>,
}

impl Monitor {
    /// Starts the probes that `config` asks for, unless they run already.
    pub fn watch(&mut self, config: &Config, changed: &Arc<Changes>) {
        let mut due = tokio::time::Instant::now();
        for (pool, subject) in subjects(config) {
            let probe = self.probes.entry(subject).or_insert_with_key(|subject| {
                let probe = Arc::new(Probe::new(subject.clone()));
                due += STAGGER;
                tokio::spawn(Probe::watch(
                    Arc::downgrade(&probe),
                    due,
                    changed.clone(),
                    self.counts.clone(),
                ));
                probe
            });
            locked(&probe.tls).clone_from(&pool.health.tls);
        }
    }

    /// Ends the probes that `config` does not ask for.
    pub fn forget_others(&mut self, config: &Config) {
        self.probes = subjects(config)
            .filter_map(|(_, subject)| self.probes.remove_entry(&subject))
            .collect();
    }

    /// Whether every probe has its first results.
    pub fn is_settled(&self) -> bool {
        self.probes
            .values()
            .all(|probe| locked(&probe.statuses).is_some())
    }

    /// Tells the pools. Returns whether one of them has gone down or come up.
    pub fn apply(&self, config: &Config, feeds: &Feeds) -> bool {
        let mut has_changed = false;
        for pool in &config.pools {
            let was_up = pool.compiled.is_up();
            let report = pool
                .health
                .source
                .as_ref()
                .and_then(|source| feeds.content(source));
            for (at, member) in pool.members.iter().enumerate() {
                let mut health = self.probed(pool, member);
                if let Some(Content::Health(report)) = &report {
                    health = health.and(report.of(member));
                }
                let is_drained = self.drained.contains(member.names()[0]);
                pool.compiled
                    .set_health(at, if is_drained { Health::DRAINED } else { health });
            }
            has_changed |= pool.compiled.is_up() != was_up;
        }
        has_changed
    }

    fn probed(&self, pool: &Pool, member: &Member) -> Health {
        let statuses = subject(pool, member)
            .and_then(|subject| locked(&self.probes.get(&subject)?.statuses).clone());
        statuses.map_or(Health::UP, |all| {
            Health::of(
                &all.iter()
                    .map(|it| (it.address, it.is_up))
                    .collect::<Vec<_>>(),
            )
        })
    }
}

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

/// Between first probes, so that thousands do not time each other out.
const STAGGER: Duration = Duration::from_micros(300);
