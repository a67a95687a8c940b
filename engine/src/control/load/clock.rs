//! The tasks that fetch readings, and say once in each interval that it is time to act on them.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedSender;
use tokio::task::JoinHandle;
use tokio::time::MissedTickBehavior;

use crate::config::Load;
use crate::config::source::Key;
use crate::control::feeds::{Feed, poll_readings};

/// The readings that a clock is for. Pools and limits with the same beat share one clock.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Beat {
    Source(Key),
    /// The readings that probes bring are acted on at this interval.
    Probes(Duration),
}

impl Beat {
    pub fn of(load: &Load) -> Self {
        match &load.source {
            Some(source) => Self::Source(source.key.clone()),
            None => Self::Probes(load.interval),
        }
    }
}

/// A running clock. Dropping it ends the fetching.
pub struct Clock {
    task: JoinHandle<()>,
    feed: Option<Arc<Feed>>,
}

impl Clock {
    /// Starts a clock that polls `feed`, if there is one, and sends `beat` once in each `interval`.
    pub fn start(
        beat: Beat,
        interval: Duration,
        feed: Option<Arc<Feed>>,
        beats: UnboundedSender<Beat>,
    ) -> Self {
        Self {
            task: tokio::spawn(run(beat, interval, feed.clone(), beats)),
            feed,
        }
    }

    /// Tells whether this is the feed that the clock polls. A reload may replace a source's feed.
    pub fn polls(&self, feed: Option<&Arc<Feed>>) -> bool {
        self.feed.as_ref().map(Arc::as_ptr) == feed.map(Arc::as_ptr)
    }
}

impl Drop for Clock {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(
    beat: Beat,
    interval: Duration,
    feed: Option<Arc<Feed>>,
    beats: UnboundedSender<Beat>,
) {
    let mut ticks = tokio::time::interval(interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut running_poll = None;
    loop {
        ticks.tick().await;
        if let Some(feed) = &feed {
            // A poll that outlasts its interval goes on, and no second one starts beside it.
            running_poll.take_if(|poll: &mut JoinHandle<()>| poll.is_finished());
            let poll =
                running_poll.get_or_insert_with(|| tokio::spawn(poll_readings(feed.clone())));
            let _ = tokio::time::timeout(interval.mul_f64(POLL_WAIT), poll).await;
        }
        // Nobody listens once the process is ending.
        let _ = beats.send(beat.clone());
    }
}

/// A beat waits this share of the interval for its poll, and then goes by the readings before.
const POLL_WAIT: f64 = 0.75;
