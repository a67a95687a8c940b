//! All that the control thread keeps about a running router.

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use arc_swap::ArcSwap;
use tokio::sync::mpsc;

use super::reload::Outcome;
use crate::base::fault::Files;
use crate::base::lock::locked;
use crate::config::Config;
use crate::config::source::Kind;
use crate::control::compile::Loaded;
use crate::control::feeds::{Changes, Feed, Feeds};
use crate::control::health::Monitor;
use crate::control::router::Router;
use crate::observe::metrics::Metric;
use crate::observe::{Figures, Tally, sink};
use crate::shard::Command;
use crate::snapshot::Snapshot;

/// Only the control thread's tasks use it, and none holds a lock while it waits.
pub struct State {
    pub path: PathBuf,
    pub started: SystemTime,
    pub snapshot: ArcSwap<Snapshot>,
    pub router: Mutex<Option<Router>>,
    pub feeds: Mutex<Feeds>,
    pub monitor: Mutex<Monitor>,
    pub figures: Arc<Mutex<Figures>>,
    pub phase: Mutex<Phase>,
    pub last_reload: Mutex<Option<(SystemTime, Outcome)>>,
    /// Held for a whole reload.
    pub files: tokio::sync::Mutex<Files>,
    pub changes: Arc<Changes>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Starting,
    Ready,
    Draining,
}

impl Phase {
    pub fn name(self) -> &'static str {
        ["starting", "ready", "draining"][self as usize]
    }
}

impl State {
    pub fn new(
        path: PathBuf,
        Loaded {
            snapshot,
            feeds,
            files,
            ..
        }: Loaded,
    ) -> Self {
        let (router, monitor, figures, last_reload, changes) = Default::default();
        let (snapshot, phase) = (ArcSwap::from_pointee(snapshot), Phase::Starting.into());
        Self {
            path,
            started: SystemTime::now(),
            snapshot,
            router,
            feeds: feeds.into(),
            monitor,
            figures,
            phase,
            last_reload,
            files: files.into(),
            changes,
        }
    }

    pub fn config(&self) -> Arc<Config> {
        self.snapshot.load().config.clone()
    }

    pub fn enter(&self, phase: Phase) {
        *locked(&self.phase) = phase;
        locked(&self.router)
            .iter()
            .for_each(|router| router.tell(|_| Command::Ready(phase == Phase::Ready)));
    }

    /// Starts the polls and probes that `config` needs.
    pub fn watch(&self, config: &Config, feeds: &mut Feeds) {
        feeds.watch(config, &self.changes);
        locked(&self.monitor).watch(config, &self.changes);
    }

    /// Waits for the first word on every surrogate.
    pub async fn settle(&self, feeds: &Feeds) {
        Self::hear_from(feeds, |kind| *kind == Kind::Health).await;
        while !locked(&self.monitor).is_settled() {
            tokio::time::sleep(POLL).await;
        }
    }

    /// Waits for these feeds' first polls, but not for long: a peer that is down must stop nothing.
    pub async fn hear_from(feeds: &Feeds, is_wanted: impl Fn(&Kind) -> bool) {
        let deadline = tokio::time::Instant::now() + Duration::from_secs(2);
        let is_unheard = |feed: &Feed| {
            is_wanted(&feed.source.load().key.kind)
                && feed.state().content.is_none()
                && feed.state().error.is_none()
        };
        while feeds.iter().any(is_unheard) && tokio::time::Instant::now() < deadline {
            tokio::time::sleep(POLL).await;
        }
    }

    /// Brings health, load and staleness up to date. With `relink`, or if that changes who is covered,
    /// the shards get a new snapshot.
    pub fn refresh(&self, relink: bool) {
        let current = self.snapshot.load_full();
        self.adopt(&current, relink);
    }

    /// The same, for the configuration and the zones of `next`.
    pub fn adopt(&self, next: &Snapshot, relink: bool) {
        let feeds = &mut *locked(&self.feeds);
        feeds.measure(&next.config);
        if locked(&self.monitor).apply(&next.config, feeds) || relink {
            feeds.watch(&next.config, &self.changes);
            let snapshot = Arc::new(Snapshot::new(
                next.config.clone(),
                next.zones.clone(),
                feeds,
            ));
            self.snapshot.store(snapshot.clone());
            locked(&self.router)
                .iter_mut()
                .for_each(|router| router.publish(snapshot.clone()));
        }
    }

    /// Asks the shards for their figures. Those of one that is slow to answer are added when they come.
    pub async fn collect(&self) {
        let ((to, mut reports), figures) = (mpsc::unbounded_channel(), self.figures.clone());
        locked(&self.router).iter().for_each(|router| {
            router.tell(|shard| {
                let to = to.clone();
                // Nobody listens once the process is ending.
                Command::Report(Box::new(move |tally| _ = to.send((shard, tally))))
            })
        });
        drop(to);
        let adding = tokio::spawn(async move {
            while let Some((shard, tally)) = reports.recv().await {
                locked(&figures).add(shard, tally);
            }
        });
        let _ = tokio::time::timeout(Duration::from_millis(500), adding).await;
    }

    /// Every metric.
    pub async fn measure(&self) -> Tally {
        self.collect().await;
        let (mut tally, config) = (locked(&self.figures).now(), self.config());
        let seconds = |time: SystemTime| {
            time.duration_since(UNIX_EPOCH)
                .unwrap_or_default()
                .as_secs() as f64
        };
        for pool in &config.pools {
            let name = pool.compiled.name();
            tally.count(Metric::PoolUp, &[name], pool.compiled.is_up().into());
            pool.members
                .iter()
                .zip(pool.compiled.health())
                .for_each(|(member, health)| {
                    tally.count(
                        Metric::SurrogateUp,
                        &[name, member.names()[0]],
                        health.is_up().into(),
                    )
                });
        }
        for feed in locked(&self.feeds).iter() {
            let (source, state) = (feed.source.load(), feed.state());
            let labels = [source.key.kind.name(), &source.key.location.to_string()];
            tally.set(
                Metric::SourceUp,
                &labels,
                (state.content.is_some() && state.error.is_none()).into(),
            );
            state.age().into_iter().for_each(|age| {
                tally.set(Metric::SourceAge, &labels, age.as_millis() as f64 / 1e3)
            });
        }
        config.tls.expiries.iter().for_each(|(file, end)| {
            tally.set(
                Metric::CertificateExpiry,
                &[&file.display().to_string()],
                seconds(*end),
            )
        });
        sink::ALL.iter().for_each(|sink| {
            tally.count(
                Metric::LogDrops,
                &[sink.name],
                sink.dropped.load(Relaxed) as f64,
            )
        });
        ["ok", "failed"]
            .iter()
            .for_each(|result| tally.count(Metric::Reloads, &[result], 0.0));
        tally.count(Metric::Build, &[env!("CARGO_PKG_VERSION")], 1.0);
        let (probes, cpu) = (
            locked(&self.monitor).counts.clone(),
            rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime),
        );
        for (metric, value) in [
            (Metric::Probes, probes.made.load(Relaxed) as f64),
            (Metric::LateProbes, probes.late.load(Relaxed) as f64),
            (
                Metric::ReloadOk,
                locked(&self.last_reload)
                    .as_ref()
                    .is_none_or(|(_, result)| result.is_ok())
                    .into(),
            ),
            (Metric::Ready, (*locked(&self.phase) == Phase::Ready).into()),
            (Metric::StartTime, seconds(self.started)),
            (
                Metric::Cpu,
                Duration::try_from(cpu).unwrap_or_default().as_secs_f64(),
            ),
            (Metric::Shards, config.shards as f64),
        ] {
            tally.count(metric, &[], value);
        }
        tally
    }
}

const POLL: Duration = Duration::from_millis(5);
