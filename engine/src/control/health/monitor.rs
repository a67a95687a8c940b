//! Putting probes, monitors' reports and drains together.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use cdni_io::tls::rustls::ClientConfig;
use cdni_policy::Health;
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::Instant;

use super::dcdn::{DcdnHealth, Partner};
use super::probe::{Probe, ProbeEvent};
use super::reports::Reports;
use super::subject::{Approach, Destination, Role, Subject};
use crate::config::{Config, ListenerKind, Member, Pool};
use crate::control::feeds::Feeds;

/// The monitor starts and ends probes, keeps what they report, and sets the health of each
/// surrogate and dCDN.
pub struct Monitor {
    probes: HashMap<Subject, Watched>,
    /// The probes of the configuration that is about to come into force.
    awaited: HashSet<Subject>,
    /// When the probe that was started last begins its first round.
    last_start: Instant,
    /// Probes report here, and the monitor's owner passes each event on to `record`.
    events: UnboundedSender<ProbeEvent>,
    /// The hosts of the surrogates that the operator has drained.
    drained: BTreeSet<String>,
    /// The health of each dCDN as of the last `apply`, by its name.
    dcdns: HashMap<String, DcdnHealth>,
    reports: Reports,
    rounds: Rounds,
}

struct Watched {
    probe: Probe,
    /// What the probe has found, once its first round has ended.
    health: Option<Health>,
    load: Option<ProbedLoad>,
}

/// The utilisation in the last reply that a probe has had.
#[derive(Clone, Copy)]
pub struct ProbedLoad {
    pub utilisation: f64,
    pub time: Instant,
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
            awaited: HashSet::new(),
            last_start: Instant::now(),
            events,
            dcdns: HashMap::new(),
            drained: BTreeSet::new(),
            reports: Reports::default(),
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

    pub fn dcdn(&self, name: &str) -> Option<&DcdnHealth> {
        self.dcdns.get(name)
    }

    /// Returns the utilisations that the probes of `member` have brought, or `None` until each has
    /// ended its first round.
    pub fn loads(&self, config: &Config, pool: &Pool, member: &Member) -> Option<Vec<ProbedLoad>> {
        let mut loads = Vec::new();
        for approach in approaches(config, pool, member) {
            let watched = self.probes.get(&approach.subject);
            loads.extend(watched.filter(|it| it.health.is_some())?.load);
        }
        Some(loads)
    }

    /// Starts the probes that `config` and its advertisements ask for, unless they run already.
    pub fn watch(&mut self, config: &Config, feeds: &Feeds) {
        self.awaited = self.watch_dcdns(config, feeds);
        for (pool, subject) in subjects(config) {
            self.start(&subject, pool.health.tls.clone());
            self.awaited.insert(subject);
        }
    }

    /// Probes the targets that the dCDNs advertise now, and no longer those that are gone.
    pub fn follow_advertisements(&mut self, config: &Config, feeds: &Feeds) {
        let wanted = self.watch_dcdns(config, feeds);
        self.probes.retain(|subject, _| {
            subject.role == Role::Surrogate
                || wanted.contains(subject)
                || self.awaited.contains(subject)
        });
    }

    /// Takes in what a probe has reported. Returns whether there is something new to `apply`.
    pub fn record(&mut self, event: ProbeEvent) -> bool {
        match event {
            ProbeEvent::RoundBegan { is_late } => {
                self.rounds.begun += 1;
                self.rounds.late += u64::from(is_late);
                false
            }
            ProbeEvent::Replied {
                subject,
                utilisation,
            } => {
                if let Some(watched) = self.probes.get_mut(&subject) {
                    let time = Instant::now();
                    watched.load = utilisation.map(|utilisation| ProbedLoad { utilisation, time });
                }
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

    /// Ends the probes of surrogates that `config` does not have.
    pub fn forget_others(&mut self, config: &Config) {
        self.stop_awaiting();
        self.reports.recheck();
        let wanted: HashSet<_> = subjects(config).map(|(_, subject)| subject).collect();
        self.probes
            .retain(|subject, _| subject.role != Role::Surrogate || wanted.contains(subject));
    }

    /// Lets the probes that the last `watch` asked for end when their targets are withdrawn.
    pub fn stop_awaiting(&mut self) {
        self.awaited = HashSet::new();
    }

    /// Tells whether every probe that the last `watch` asked for has its first results.
    pub fn is_settled(&self) -> bool {
        let mut probes = self.awaited.iter().filter_map(|it| self.probes.get(it));
        probes.all(|watched| watched.health.is_some())
    }

    /// Sets the health of every pool's members and every dCDN. Returns whether that needs a new
    /// snapshot: a pool has gone down or come up, or a dCDN's outage has changed.
    pub fn apply(&mut self, config: &Config, feeds: &Feeds) -> bool {
        self.reports.follow(config, feeds);
        let has_pool_changed = self.apply_to_pools(config, feeds);
        self.apply_to_dcdns(config, feeds) || has_pool_changed
    }

    /// Tells whether an advertisement has become stale, or ceased to be, or another report of a
    /// list has come to count, since the last `apply`.
    pub fn has_staleness_changed(&self, config: &Config, feeds: &Feeds) -> bool {
        self.reports.has_source_changed(config, feeds)
            || Partner::all(config, feeds).any(|partner| {
                let known = self.dcdn(&partner.dcdn().name);
                partner.is_stale() != known.is_some_and(|known| known.is_stale)
            })
    }

    fn watch_dcdns(&mut self, config: &Config, feeds: &Feeds) -> HashSet<Subject> {
        let mut subjects = HashSet::new();
        for partner in Partner::all(config, feeds) {
            for Approach { subject, .. } in partner.approaches() {
                self.start(&subject, partner.tls(subject.role));
                subjects.insert(subject);
            }
        }
        subjects
    }

    fn start(&mut self, subject: &Subject, tls: Option<Arc<ClientConfig>>) {
        let watched = self.probes.entry(subject.clone()).or_insert_with(|| {
            self.last_start = self.last_start.max(Instant::now()) + STAGGER;
            Watched {
                probe: Probe::start(subject.clone(), self.last_start, self.events.clone()),
                health: None,
                load: None,
            }
        });
        watched.probe.set_tls(tls);
    }

    fn apply_to_dcdns(&mut self, config: &Config, feeds: &Feeds) -> bool {
        let earlier = std::mem::take(&mut self.dcdns);
        let mut has_changed = false;
        for partner in Partner::all(config, feeds) {
            let dcdn = partner.dcdn();
            let (health, outage) = partner.assess(|approaches| self.probed(approaches));
            log_changes(&dcdn.name, earlier.get(&dcdn.name), &health);
            self.dcdns.insert(dcdn.name.clone(), health);
            let outage = (!outage.is_empty()).then(|| Arc::new(outage));
            has_changed |= dcdn.outage.swap(outage.clone()) != outage;
        }
        has_changed
    }

    fn apply_to_pools(&self, config: &Config, feeds: &Feeds) -> bool {
        let mut has_changed = false;
        for pool in &config.pools {
            let was_up = pool.compiled.is_up();
            let report = feeds.report(&pool.health.sources);
            for (index, member) in pool.members.iter().enumerate() {
                let mut health = self.probed(&approaches(config, pool, member));
                if let Some(report) = &report {
                    let addresses = &member.surrogate.value.addresses;
                    health = health.and(report.health_of(&member.names(), addresses));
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

    /// Returns what the probes of one server have found. One that is not probed is up. A target
    /// that has just been advertised is down until its first result.
    fn probed(&self, approaches: &[Approach]) -> Health {
        let found = approaches.iter().filter_map(|approach| {
            let watched = self.probes.get(&approach.subject)?;
            let unknown = match approach.subject.role {
                // A reload waits for the result, and a router that starts is not ready without it.
                Role::Surrogate => Health::UP,
                Role::Target | Role::Ri => Health::DOWN,
            };
            Some((approach.effect)(watched.health.unwrap_or(unknown)))
        });
        found.fold(Health::UP, Health::and)
    }
}

fn log_changes(dcdn: &str, earlier: Option<&DcdnHealth>, health: &DcdnHealth) {
    match (earlier.is_some_and(|it| it.is_stale), health.is_stale) {
        (false, true) => tracing::warn!(
            dcdn,
            "its advertisement is older than max-stale, so it is only a last resort"
        ),
        (true, false) => tracing::info!(dcdn, "its advertisement is current again"),
        _ => {}
    }
    if health.unwatched > earlier.map_or(0, |it| it.unwatched) {
        tracing::warn!(
            dcdn,
            unwatched = health.unwatched,
            "it has too many targets to watch; the rest count as up while any other is"
        );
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
    config.pools.iter().flat_map(move |pool| {
        pool.members
            .iter()
            .flat_map(move |member| approaches(config, pool, member))
            .map(move |approach| (pool, approach.subject))
    })
}

fn approaches(config: &Config, pool: &Pool, member: &Member) -> Vec<Approach> {
    let Some(check) = &pool.health.check else {
        return Vec::new();
    };
    let surrogate = &member.surrogate.value;
    let destination = Destination {
        role: Role::Surrogate,
        host: &surrogate.host,
        addresses: &surrogate.addresses,
        scheme: pool.scheme,
    };
    destination.approaches(check, config.listen.has(ListenerKind::Https))
}

/// First probes begin this far apart, so that thousands do not time each other out.
const STAGGER: Duration = Duration::from_micros(300);
