//! The health of surrogates: what probes find, what a monitor reports, and what the operator has drained.

mod probe;

use std::collections::{BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use cdni_policy::Health;
use serde_json::Value;

pub use probe::Counts;

use crate::config::{Config, Member, Pool};
use crate::feeds::{Changes, Content, Feeds};
use crate::locked;
use probe::{Probe, Subject};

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
            .all(|probe| locked(&probe.standings).is_some())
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
        let standings = subject(pool, member)
            .and_then(|subject| locked(&self.probes.get(&subject)?.standings).clone());
        standings.map_or(Health::UP, |all| {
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

/// What a monitor says: by name, whether a surrogate is up over IPv4 and over IPv6.
pub struct Report(HashMap<String, [bool; 2]>);

impl Report {
    /// Traffic Monitor's `CrStates`, or an object of names with `true`, `false`, `"up"` or `"down"`.
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        cdni_policy::check_json(text.as_bytes())?;
        let document: Value = serde_json::from_str(text)?;
        let flag = |value: &Value| match value.as_str().map(str::to_ascii_lowercase).as_deref() {
            Some("up" | "true") => Some(true),
            Some("down" | "false") => Some(false),
            _ => value.as_bool(),
        };
        let read = |(name, state): (&String, &Value)| {
            let is_up = flag(state)
                .or(flag(&state["isAvailable"]))
                .ok_or_else(|| anyhow::anyhow!("{name:?} is neither up nor down"))?;
            Ok((
                name.to_lowercase(),
                ["ipv4Available", "ipv6Available"]
                    .map(|key| is_up && flag(&state[key]) != Some(false)),
            ))
        };
        let caches = document.get("caches").unwrap_or(&document).as_object();
        caches
            .ok_or_else(|| anyhow::anyhow!("it is no object of surrogates"))?
            .iter()
            .map(read)
            .collect::<anyhow::Result<_>>()
            .map(Self)
    }

    /// One that is not listed is up.
    fn of(&self, member: &Member) -> Health {
        let Some(families) = member.names().into_iter().find_map(|name| self.0.get(name)) else {
            return Health::UP;
        };
        let state = |address: &IpAddr| (*address, families[usize::from(address.is_ipv6())]);
        match (&member.surrogate.value.addresses[..], families) {
            (_, [false, false]) => Health::DOWN,
            // A monitor calls a family that a cache does not have unavailable.
            ([], [true, _]) => Health::UP,
            ([], _) => Health::of(
                &[Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()]
                    .each_ref()
                    .map(state),
            ),
            (addresses, _) => Health::of(&addresses.iter().map(state).collect::<Vec<_>>()),
        }
    }
}

/// Between first probes, so that thousands do not time each other out.
const STAGGER: Duration = Duration::from_micros(300);
