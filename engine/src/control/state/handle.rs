//! The way to the state from other tasks. All waiting is done here, on the caller's task.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::{Mutex, MutexGuard, oneshot};
use tokio::time::Instant;

use super::owner::{Phase, State};
use super::task::{self, Message};
use crate::config::Config;
use crate::control::compile::{Loaded, Reloader};
use crate::control::feeds::{Change, Feeds};

/// A handle sends messages to the task that owns a router's state. It is cheap to clone.
#[derive(Clone)]
pub struct Handle {
    messages: UnboundedSender<Message>,
    /// This lock guards no data. It is the queue in which reloads wait for each other.
    reloads: Arc<Mutex<()>>,
}

impl Handle {
    /// Starts a task that owns what was `loaded`. Nothing is polled or probed yet.
    pub fn spawn(reloader: Reloader, loaded: Loaded) -> Self {
        Self {
            messages: task::spawn(reloader, loaded),
            reloads: Arc::default(),
        }
    }

    /// Has the owner run `work`, and returns the result. The owner runs messages one at a time, in
    /// the order in which they were sent. A panic in `work` is the caller's, and the owner goes on.
    pub async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut State) -> T + Send + 'static,
    ) -> T {
        let (sender, reply) = oneshot::channel();
        let message = move |state: &mut State| {
            let result = panic::catch_unwind(AssertUnwindSafe(|| work(state)));
            // The caller may have been cancelled.
            let _ = sender.send(result);
        };
        // A message that cannot be sent drops `sender`, which fails the wait below.
        let _ = self.messages.send(Box::new(message));
        match reply.await.expect("the owner outlives every handle") {
            Ok(value) => value,
            Err(payload) => panic::resume_unwind(payload),
        }
    }

    pub async fn config(&self) -> Arc<Config> {
        self.call(|state| state.config().clone()).await
    }

    pub async fn phase(&self) -> Phase {
        self.call(|state| state.phase()).await
    }

    pub async fn feeds(&self) -> Feeds {
        self.call(|state| state.feeds().clone()).await
    }

    /// Waits until no reload is under way. No other begins while the guard lives.
    pub async fn reload_turn(&self) -> MutexGuard<'_, ()> {
        self.reloads.lock().await
    }

    /// Waits until each source of the configuration in force has a copy or has failed, and then
    /// for the first result of each probe.
    pub async fn await_first_results(&self) {
        let deadline = Instant::now() + START_WAIT;
        await_first_polls(&self.feeds().await, deadline).await;
        // An advertisement may have brought telemetry to poll, and targets to probe.
        self.call(|state| state.watch()).await;
        await_first_polls(&self.feeds().await, deadline).await;
        self.await_probes().await;
        // A feed holds its copy a moment before it reports the change.
        self.call(|state| {
            if state.config().sources().any(|it| it.url().is_some()) {
                state.note(Change::Document);
            }
            state.catch_up();
        })
        .await;
    }

    /// Starts the polls and probes of `next`, and waits as `await_first_results` does.
    pub async fn prepare(&self, next: Loaded) -> Loaded {
        let start = |mut next: Loaded| {
            self.call(move |state| {
                state.prepare(&mut next);
                next
            })
        };
        let next = start(next).await;
        await_first_polls(&next.feeds, Instant::now() + RELOAD_WAIT).await;
        let next = start(next).await;
        self.await_probes().await;
        next
    }

    /// Waits for the first round of each probe, which the probes' timeouts bound.
    async fn await_probes(&self) {
        while !self.call(|state| state.monitor().is_settled()).await {
            tokio::time::sleep(SETTLE_PERIOD).await;
        }
    }

    /// Adds the shards' latest figures to the state. Those of a slow shard are added when they come.
    pub async fn collect_figures(&self) {
        let mut reports = self.call(|state| state.request_figures()).await;
        let handle = self.clone();
        let adding = tokio::spawn(async move {
            while let Some(report) = reports.recv().await {
                handle.call(|state| state.add_figures(report)).await;
            }
        });
        let _ = tokio::time::timeout(SHARD_WAIT, adding).await;
    }
}

async fn await_first_polls(feeds: &Feeds, deadline: Instant) {
    while !feeds.are_settled() && Instant::now() < deadline {
        tokio::time::sleep(SETTLE_PERIOD).await;
    }
}

/// The waits for first polls are short, because a peer that is silent must stop nothing.
const START_WAIT: Duration = Duration::from_secs(5);
const RELOAD_WAIT: Duration = Duration::from_secs(2);
const SETTLE_PERIOD: Duration = Duration::from_millis(5);
const SHARD_WAIT: Duration = Duration::from_millis(500);
