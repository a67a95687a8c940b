//! Load feedback as a whole: which clocks run, and what each beat does to pools and capacity limits.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedSender;

use super::clock::{Beat, Clock};
use super::pool::PoolLoad;
use super::reading::{Absence, Aliases, Measured, Readings, probed};
use crate::config::source::Source;
use crate::config::{CapacityLimit, Config, Load, Pool, Ucdn};
use crate::control::feeds::{Feeds, SampleName};
use crate::control::health::Monitor;
use crate::snapshot::Snapshot;

/// The feedback takes readings, and sets the shares that surrogates admit and the `current` of
/// the limits that we advertise. Neither needs a new snapshot.
pub struct Feedback {
    clocks: HashMap<Beat, Clock>,
    /// Clocks report here, and the feedback's owner passes each beat on to `act`.
    beats: UnboundedSender<Beat>,
    /// The pools with `load`, by their names.
    pools: HashMap<String, PoolLoad>,
    /// The names with a port that mean one particular surrogate.
    taken: HashSet<SampleName>,
    /// The limits whose reading the log has as absent.
    absent_limits: HashSet<LimitId>,
}

#[derive(PartialEq, Eq, Hash)]
struct LimitId {
    ucdn: String,
    position: usize,
}

/// How full a surrogate is, and what follows from that.
pub struct SurrogateLoad {
    pub reading: Measured,
    /// The share of its requests that it passes on.
    pub shed: f64,
}

impl Feedback {
    pub fn new(beats: UnboundedSender<Beat>) -> Self {
        Self {
            clocks: HashMap::new(),
            beats,
            pools: HashMap::new(),
            taken: HashSet::new(),
            absent_limits: HashSet::new(),
        }
    }

    /// Follows the configuration of `snapshot`, which gets the shares and readings known so far.
    pub fn adopt(&mut self, snapshot: &Snapshot, feeds: &Feeds) {
        let config = &snapshot.config;
        let mut clocks = std::mem::take(&mut self.clocks);
        let mut pools = std::mem::take(&mut self.pools);
        for pool in &config.pools {
            let Some(load) = &pool.load else {
                continue;
            };
            let name = pool.compiled.name();
            let mut state = pools.remove(name).unwrap_or_default();
            state.adopt(pool);
            self.pools.insert(name.into(), state);
            let source = load.source.as_ref();
            self.keep_clock(Beat::of(load), load.interval, source, feeds, &mut clocks);
        }
        if !self.pools.is_empty() {
            self.taken = Aliases::taken(config);
        }
        for source in config.ucdns.iter().flat_map(Ucdn::capacity_sources) {
            let beat = Beat::Source(source.key.clone());
            self.keep_clock(beat, source.refresh, Some(source), feeds, &mut clocks);
        }
        self.update_limits(snapshot, feeds, |_| true);
    }

    /// Acts on the readings that `beat` is for.
    pub fn act(&mut self, beat: &Beat, snapshot: &Snapshot, feeds: &Feeds, monitor: &Monitor) {
        for pool in &snapshot.config.pools {
            if let Some(load) = pool.load.as_ref().filter(|load| Beat::of(load) == *beat) {
                let readings = self.readings(&snapshot.config, pool, load, feeds, monitor);
                let have_stopped = |source| Readings::have_stopped(source, feeds);
                let are_new = !load.source.as_ref().is_some_and(have_stopped);
                if let Some(state) = self.pools.get_mut(pool.compiled.name()) {
                    state.adjust(pool, load.target, &readings, are_new);
                }
            }
        }
        if let Beat::Source(key) = beat {
            self.update_limits(snapshot, feeds, |source| source.key == *key);
        }
    }

    /// Ends the feedback, and has each surrogate shed as much as its present reading is above the
    /// target. That stands in for a running router's shares, which follow from many readings.
    pub fn estimate(&mut self, snapshot: &Snapshot, feeds: &Feeds, monitor: &Monitor) {
        self.adopt(snapshot, feeds);
        for pool in &snapshot.config.pools {
            if let Some(load) = &pool.load {
                let readings = self.readings(&snapshot.config, pool, load, feeds, monitor);
                let share = |reading: &Measured| reading.map_or(1.0, |it| load.target / it.abs());
                let shares: Vec<_> = readings.iter().map(share).collect();
                pool.compiled.set_admitted(&shares);
            }
        }
        self.clocks.clear();
        self.pools.clear();
    }

    /// Returns the load of each surrogate of `pool`, or nothing if it has no `load`.
    pub fn of_pool(&self, pool: &Pool) -> Vec<SurrogateLoad> {
        let state = self.pools.get(pool.compiled.name());
        let readings = state.into_iter().flat_map(PoolLoad::readings);
        readings
            .zip(pool.compiled.admitted())
            .map(|(reading, admitted)| SurrogateLoad {
                reading,
                shed: 1.0 - admitted,
            })
            .collect()
    }

    /// Has a clock run for `beat`. One of the `earlier` goes on, so that a reload adds no beat.
    fn keep_clock(
        &mut self,
        beat: Beat,
        interval: Duration,
        source: Option<&Source>,
        feeds: &Feeds,
        earlier: &mut HashMap<Beat, Clock>,
    ) {
        let feed = source.and_then(|source| feeds.get(source));
        self.clocks.entry(beat).or_insert_with_key(|beat| {
            let running = earlier.remove(beat).filter(|clock| clock.polls(feed));
            running.unwrap_or_else(|| {
                Clock::start(beat.clone(), interval, feed.cloned(), self.beats.clone())
            })
        });
    }

    fn readings(
        &self,
        config: &Config,
        pool: &Pool,
        load: &Load,
        feeds: &Feeds,
        monitor: &Monitor,
    ) -> Vec<Measured> {
        match &load.source {
            Some(source) => self.fetched(pool, source, feeds),
            None => probed(config, pool, load, monitor),
        }
    }

    /// Returns the reading that `source` has for each surrogate of `pool`.
    fn fetched(&self, pool: &Pool, source: &Source, feeds: &Feeds) -> Vec<Measured> {
        let readings = match Readings::of(source, feeds) {
            Ok(readings) => readings,
            Err(absence) => return vec![Err(absence); pool.members.len()],
        };
        let state = self.pools.get(pool.compiled.name());
        let aliases = state.into_iter().flat_map(PoolLoad::aliases);
        aliases
            .map(|aliases| readings.of_surrogate(aliases, &self.taken))
            .collect()
    }

    /// Sets the `current` of each limit whose source `is_due`.
    fn update_limits(
        &mut self,
        snapshot: &Snapshot,
        feeds: &Feeds,
        is_due: impl Fn(&Source) -> bool,
    ) {
        for (ucdn, advertisement) in snapshot.config.ucdns.iter().zip(&snapshot.advertisements) {
            for (position, limit) in ucdn.capacity_limits.iter().enumerate() {
                let Some(current) = limit.current.as_ref().filter(|it| is_due(&it.source)) else {
                    continue;
                };
                let reading =
                    Readings::of(&current.source, feeds).and_then(|readings| match &current.name {
                        Some(name) => readings.named(name),
                        None => readings.only(),
                    });
                let value = reading.ok().map(|value| Arc::new(value.round() as u64));
                if current.value.swap(value.clone()) != value {
                    advertisement.outdate();
                }
                let ucdn = ucdn.provider_id.value.to_string();
                self.log_absence(LimitId { ucdn, position }, limit, reading);
            }
        }
    }

    fn log_absence(&mut self, id: LimitId, limit: &CapacityLimit, reading: Measured) {
        let limit = limit.name();
        match reading {
            Ok(_) if self.absent_limits.remove(&id) => {
                tracing::info!(ucdn = id.ucdn, limit, "current is known again");
            }
            Err(absence) if absence != Absence::Awaited && !self.absent_limits.contains(&id) => {
                let reason = absence.describe();
                tracing::warn!(ucdn = id.ucdn, limit, reason, "current is absent");
                self.absent_limits.insert(id);
            }
            _ => {}
        }
    }
}
