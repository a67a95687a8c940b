//! The task that polls one feed again and again, and reports its changes.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::mpsc::UnboundedSender;

use super::feed::{Feed, Polled};
use crate::config::source::{Kind, Source};

/// What has changed. The later variant needs all that the earlier does, and more.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// Health or load has changed, which takes effect in the snapshot that the shards have.
    Reading,
    /// An advertisement, metadata or a table of latencies has changed, which needs a new snapshot.
    Document,
}

/// Polls `feed` for as long as it is in use, and reports each change.
pub async fn watch(feed: Weak<Feed>, changes: UnboundedSender<Change>) {
    let mut failures = 0;
    while let Some(feed) = feed.upgrade() {
        let source = feed.source();
        let earlier_error = feed.status().error;
        let runtime = Handle::current();
        let Ok(result) = tokio::task::spawn_blocking(move || feed.poll(Some(&runtime))).await
        else {
            return;
        };
        failures = if result.is_ok() { 0 } else { failures + 1 };

        let kind = source.key.kind.name();
        let location = &source.key.location;
        match result {
            Ok(Polled::Changed { warnings }) => {
                for warning in &warnings {
                    tracing::warn!(%kind, source = %location, warning, "in a document");
                }
                let change = match source.key.kind {
                    Kind::Advertisement | Kind::Metadata(_) | Kind::Latencies => Change::Document,
                    Kind::Health | Kind::Telemetry | Kind::Load { .. } => Change::Reading,
                };
                if change == Change::Document {
                    tracing::info!(%kind, source = %location, "updated");
                }
                // Nobody listens once the process is ending.
                let _ = changes.send(change);
            }
            Err(error) if earlier_error.as_ref() != Some(&error) => tracing::warn!(
                %kind,
                source = %location,
                error,
                "cannot update; the last good copy, if any, stays in force"
            ),
            Ok(Polled::Unchanged) | Err(_) => {}
        }
        // Replicas that started together must not go on asking together.
        let jitter = 1.0 + fastrand::f64() / 4.0;
        tokio::time::sleep(pause(&source, failures).mul_f64(jitter)).await;
    }
}

/// Polls a feed of readings once. It logs only when the feed begins or ceases to fail.
pub async fn poll_readings(feed: Arc<Feed>) {
    let source = feed.source();
    let was_failing = feed.status().error.is_some();
    let runtime = Handle::current();
    let is_file = source.url().is_none();
    let poll = move || match feed.poll(Some(&runtime)) {
        // A file that is written in place is empty for a moment.
        Err(_) if is_file && !was_failing => {
            std::thread::sleep(REWRITE_WAIT);
            feed.poll(Some(&runtime))
        }
        result => result,
    };
    let kind = source.key.kind.name();
    let location = &source.key.location;
    match tokio::task::spawn_blocking(poll).await {
        Ok(Err(error)) if !was_failing => tracing::warn!(
            %kind,
            source = %location,
            error,
            "cannot update; the last readings, if any, hold until max-stale"
        ),
        Ok(Ok(_)) if was_failing => tracing::info!(%kind, source = %location, "updated"),
        _ => {}
    }
}

/// Returns the time between two polls that succeed.
pub fn period(source: &Source) -> Duration {
    match source.url() {
        Some(_) => source.refresh,
        None => source.refresh.min(FILE_PERIOD),
    }
}

/// Returns the time until the next poll, after so many `failures` in a row.
fn pause(source: &Source, failures: u32) -> Duration {
    if failures == 0 || source.url().is_none() {
        return period(source);
    }
    let backoff = source.refresh.min(FIRST_RETRY) * (1 << failures.min(12)) / 2;
    backoff
        .min(source.refresh * 4)
        .min(source.refresh.max(LAST_RETRY))
}

/// Looking at a file that has not changed costs one `stat`.
const FILE_PERIOD: Duration = Duration::from_millis(500);
const REWRITE_WAIT: Duration = Duration::from_millis(20);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(30);
