//! All that the control side keeps about a running router, and every way in which it changes.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use crate::config::Config;
use crate::control::compile::{Loaded, Reloader};
use crate::control::feeds::{Change, Feeds};
use crate::control::health::{Monitor, ProbeEvent};
use crate::control::listener::Listener;
use crate::control::load::{Beat, Feedback};
use crate::control::router::Router;
use crate::control::xdp::Xdp;
use crate::observe::metrics::Metric;
use crate::observe::{Figures, Tally, log};
use crate::shard::Command;
use crate::snapshot::Snapshot;

/// The state of one router. One task owns it and serves every caller, so no method may wait for
/// a file, a peer or a probe.
pub struct State {
    started: SystemTime,
    phase: Phase,
    snapshot: Arc<Snapshot>,
    reloader: Reloader,
    last_reload: Option<LastReload>,
    /// The shards and their sockets, from their launch until they are drained.
    router: Option<Router>,
    figures: Figures,
    feeds: Feeds,
    feed_changes: UnboundedSender<Change>,
    monitor: Monitor,
    feedback: Feedback,
    /// The largest change that feeds and probes have reported since the last upkeep.
    pending: Option<Change>,
}

/// Where a router is in its life.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Starting,
    Ready,
    Draining,
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Starting => "starting",
            Self::Ready => "ready",
            Self::Draining => "draining",
        }
    }
}

pub struct LastReload {
    pub time: SystemTime,
    pub outcome: ReloadOutcome,
}

/// A reload ends with its warnings, or with the reason why the old configuration goes on.
pub type ReloadOutcome = Result<Vec<String>, String>;

/// The figures that one shard has counted since it last reported.
pub(super) struct ShardFigures {
    shard: usize,
    tally: Tally,
}

impl State {
    /// Makes a state whose feeds, probes and clocks, once started, report on the given channels.
    pub(super) fn new(
        reloader: Reloader,
        loaded: Loaded,
        feed_changes: UnboundedSender<Change>,
        probe_events: UnboundedSender<ProbeEvent>,
        beats: UnboundedSender<Beat>,
    ) -> Self {
        Self {
            started: SystemTime::now(),
            phase: Phase::Starting,
            snapshot: Arc::new(loaded.snapshot),
            reloader,
            last_reload: None,
            router: None,
            figures: Figures::default(),
            feeds: loaded.feeds,
            feed_changes,
            monitor: Monitor::new(probe_events),
            feedback: Feedback::new(beats),
            pending: None,
        }
    }

    /// Returns the path of the configuration file.
    pub fn path(&self) -> &Path {
        self.reloader.path()
    }

    pub fn started(&self) -> SystemTime {
        self.started
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.snapshot.config
    }

    pub fn reloader(&self) -> &Reloader {
        &self.reloader
    }

    pub fn last_reload(&self) -> Option<&LastReload> {
        self.last_reload.as_ref()
    }

    pub fn figures(&self) -> &Figures {
        &self.figures
    }

    pub fn feeds(&self) -> &Feeds {
        &self.feeds
    }

    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    pub fn feedback(&self) -> &Feedback {
        &self.feedback
    }

    /// Returns every listener, the admin listener too, or none while no shard runs.
    pub fn listeners(&self) -> &[Listener] {
        match &self.router {
            Some(router) => &router.listeners,
            None => &[],
        }
    }

    /// Returns the interfaces that are served by AF_XDP, or none while no shard runs.
    pub fn xdp(&self) -> Option<&Xdp> {
        Some(&self.router.as_ref()?.xdp)
    }

    /// Returns the drivers that the shards run on.
    pub fn drivers(&self) -> BTreeSet<cdni_io::DriverKind> {
        self.router.iter().flat_map(Router::drivers).collect()
    }
}

/// Start and end.
impl State {
    /// Starts the polls and probes that the configuration in force needs.
    pub fn watch(&mut self) {
        self.feeds.watch(&self.snapshot.config, &self.feed_changes);
        self.monitor.watch(&self.snapshot.config, &self.feeds);
        self.feedback.adopt(&self.snapshot, &self.feeds);
        // A saved health report, and the age of a saved advertisement, hold from the first request.
        self.catch_up();
    }

    /// Starts the shards on the sockets of `doors`. The `admin` listener is kept for a successor.
    pub fn launch(
        &mut self,
        doors: Vec<Listener>,
        admin: Option<Listener>,
        xdp: Xdp,
    ) -> anyhow::Result<()> {
        let mut router = Router::launch(self.snapshot.clone(), doors, xdp)?;
        router.listeners.extend(admin);
        for (door, address) in router.listeners() {
            tracing::info!(door, %address, "listening");
        }
        self.router = Some(router);
        Ok(())
    }

    /// Has AF_XDP take the queries for the addresses that the host has now.
    pub fn follow_host(&mut self) {
        if let Some(router) = &mut self.router {
            router.xdp.follow_host();
        }
    }

    /// Moves to `phase`, and tells the shards whether the router is ready.
    pub fn enter(&mut self, phase: Phase) {
        if self.phase == Phase::Starting {
            self.monitor.stop_awaiting();
            self.catch_up();
        }
        self.phase = phase;
        if let Some(router) = &self.router {
            router.tell(|_| Command::Ready(phase == Phase::Ready));
        }
    }

    /// Gives up the shards, so that the caller can wait for them to drain.
    pub fn take_router(&mut self) -> Option<Router> {
        self.router.take()
    }
}

/// Reloads.
impl State {
    pub fn set_reloader(&mut self, reloader: Reloader) {
        self.reloader = reloader;
    }

    /// Starts the polls and probes that `next` needs, beside those that run already.
    pub fn prepare(&mut self, next: &mut Loaded) {
        next.feeds.watch(&next.snapshot.config, &self.feed_changes);
        self.monitor.watch(&next.snapshot.config, &next.feeds);
    }

    /// Puts `next` in force, and ends the polls and probes that it does not need.
    pub fn adopt(&mut self, next: Loaded) {
        self.feeds = next.feeds;
        self.monitor.forget_others(&next.snapshot.config);
        log::configure(&next.snapshot.config.log);
        next.snapshot.keep_documents_of(&self.snapshot);
        self.snapshot = Arc::new(next.snapshot);
        self.feedback.adopt(&self.snapshot, &self.feeds);
        self.refresh(Change::Document);
    }

    pub fn record_reload(&mut self, outcome: ReloadOutcome) {
        let result = if outcome.is_ok() { "ok" } else { "failed" };
        self.figures.total.count(Metric::Reloads, &[result], 1.0);
        self.last_reload = Some(LastReload {
            time: SystemTime::now(),
            outcome,
        });
    }
}

/// Health, load and peers' documents.
impl State {
    /// Brings health, load and staleness up to date. The shards get a new snapshot if a document
    /// has changed, or if a pool or a dCDN has gone down or come up, which changes who is covered.
    pub fn refresh(&mut self, change: Change) {
        let config = self.config().clone();
        // Stale metadata takes its hosts out of our advertisement.
        let change = if self.feeds.apply_readings(&config) {
            Change::Document
        } else {
            change
        };
        self.monitor.follow_advertisements(&config, &self.feeds);
        let has_health_changed = self.monitor.apply(&config, &self.feeds);
        if has_health_changed || change == Change::Document {
            self.feeds.watch(&config, &self.feed_changes);
            let known = self.snapshot.lost_host_warnings();
            self.snapshot = Arc::new(self.link());
            for warning in self.snapshot.lost_host_warnings() {
                if !known.contains(&warning) {
                    tracing::warn!("{warning}");
                }
            }
            if let Some(router) = &mut self.router {
                router.publish(self.snapshot.clone());
            }
        }
    }

    /// Applies the changes that have been noted.
    pub fn catch_up(&mut self) {
        let change = self.pending.take();
        self.refresh(change.unwrap_or(Change::Reading));
    }

    /// Returns a snapshot with all that is known by now. Unlike `refresh`, it starts no poll.
    /// It ends the load feedback, so it is only for a command that serves nobody.
    pub fn preview(&mut self) -> Snapshot {
        self.feeds.apply_readings(self.config());
        self.monitor.apply(&self.snapshot.config, &self.feeds);
        self.feedback
            .estimate(&self.snapshot, &self.feeds, &self.monitor);
        self.link()
    }

    /// Drains or restores the surrogates with these hosts, with effect at once.
    pub fn set_drained(&mut self, hosts: &BTreeSet<String>, is_drained: bool) {
        for host in hosts {
            self.monitor.set_drained(host, is_drained);
        }
        self.refresh(Change::Reading);
    }

    /// Notes a change for the next upkeep.
    pub(super) fn note(&mut self, change: Change) {
        self.pending = self.pending.max(Some(change));
    }

    pub(super) fn record_probe(&mut self, event: ProbeEvent) {
        if self.monitor.record(event) {
            self.note(Change::Reading);
        }
    }

    pub(super) fn act_on_load(&mut self, beat: &Beat) {
        self.feedback
            .act(beat, &self.snapshot, &self.feeds, &self.monitor);
    }

    /// Tells whether a change waits to be applied. A router that is starting applies documents as
    /// they come, and the first results of its probes all at once.
    pub(super) fn has_pending_change(&self) -> bool {
        match self.phase {
            Phase::Starting => self.pending == Some(Change::Document),
            _ => self.pending.is_some(),
        }
    }

    /// Frees the snapshots that the shards have left, and applies what has changed.
    pub(super) fn upkeep(&mut self) {
        if let Some(router) = &mut self.router {
            router.sweep();
        }
        let has_aged = self
            .monitor
            .has_staleness_changed(self.config(), &self.feeds);
        // Without shards this may be a mere `explain`, which must start no poll.
        if self.has_pending_change() || (has_aged && self.router.is_some()) {
            self.catch_up();
        } else if self.feeds.apply_readings(self.config()) && self.router.is_some() {
            self.refresh(Change::Document);
        }
    }

    fn link(&self) -> Snapshot {
        let zones = self.snapshot.zones.clone();
        let snapshot = Snapshot::new(self.config().clone(), zones, &self.feeds);
        snapshot.keep_documents_of(&self.snapshot);
        snapshot
    }
}

/// The shards' figures.
impl State {
    /// Ends an interval of the figures, and returns its lines for the latency log.
    pub fn sample(&mut self) -> String {
        self.figures.sample().to_owned()
    }

    /// Asks every shard for its figures. The channel closes when the last has answered.
    pub(super) fn request_figures(&self) -> UnboundedReceiver<ShardFigures> {
        let (sender, reports) = mpsc::unbounded_channel();
        if let Some(router) = &self.router {
            router.tell(|shard| {
                let sender = sender.clone();
                Command::Report(Box::new(move |tally| {
                    // Nobody listens once the process is ending.
                    let _ = sender.send(ShardFigures { shard, tally });
                }))
            });
        }
        reports
    }

    pub(super) fn add_figures(&mut self, report: ShardFigures) {
        self.figures.add(report.shard, report.tally);
    }
}
