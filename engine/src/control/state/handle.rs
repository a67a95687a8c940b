//! The way to the state from other tasks. All waiting is done here, on the caller's task.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::{Mutex, MutexGuard, oneshot};

use super::owner::{Phase, State};
use super::task::{self, Message};
use crate::config::Config;
use crate::config::source::Kind;
use crate::control::compile::{Loaded, Reloader};
use crate::control::feeds::Feeds;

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

    /// Waits for the first word on every surrogate, from the probes and the monitors among `feeds`.
    pub async fn await_health(&self, feeds: &Feeds) {
        feeds.await_first_polls(|kind| *kind == Kind::Health).await;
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

const SETTLE_PERIOD: Duration = Duration::from_millis(5);
const SHARD_WAIT: Duration = Duration::from_millis(500);
