//! Reloading when the operator asks, and when a file changes by itself.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use super::compile::{Cause, Reloaded};
use super::feeds::Change;
use super::outbound::resolver;
use super::state::{Handle, ReloadOutcome};
use super::systemd;
use crate::base::files::{Versions, current_versions};

/// Reloads once any other reload has ended, and logs the outcome.
pub async fn reload(handle: &Handle, cause: Cause) -> ReloadOutcome {
    let _turn = handle.reload_turn().await;
    systemd::reloading();
    let outcome = attempt(handle, cause).await;
    let recorded = outcome.clone();
    handle
        .call(|state| {
            log(&recorded);
            state.record_reload(recorded);
        })
        .await;
    systemd::ready();
    // Once the shards have answered this, they have the new snapshot.
    handle.collect_figures().await;
    outcome
}

/// Reloads whenever a file has changed and has then been left alone for a moment.
pub async fn watch_files(handle: &Handle) {
    let mut seen = Versions::new();
    let mut delays = 0;
    loop {
        tokio::time::sleep(QUIET).await;
        let (tried, documents) = {
            let _turn = handle.reload_turn().await;
            handle.call(|state| state.reloader().watched()).await
        };
        let current = current_versions(tried.keys());
        let (settled, unsettled): (BTreeSet<PathBuf>, _) = current
            .keys()
            .filter(|&path| current[path] != tried[path])
            .cloned()
            .partition(|path| seen.get(path) == current.get(path));
        seen = current;
        // A polled document may be rewritten all the time, so it need not settle.
        let is_due = !settled.is_empty() || current_versions(documents.keys()) != documents;
        if !is_due {
            delays = 0;
        } else if !unsettled.is_empty() && delays < MAX_DELAYS {
            delays += 1;
        } else {
            delays = 0;
            // The outcome has been logged.
            let _ = reload(handle, Cause::FileChanged { unsettled }).await;
        }
    }
}

/// Loads what can be loaded, learns its surrogates' health, and puts it in force.
async fn attempt(handle: &Handle, cause: Cause) -> ReloadOutcome {
    let mut reloader = handle.call(|state| state.reloader().clone()).await;
    let old = handle.config().await;
    let feeds = handle.feeds().await;
    let load = move || {
        let reloaded = reloader.load(&old, &feeds, &cause);
        if let Some(next) = &reloaded.next {
            resolver::resolve(next.snapshot.remotes.values());
        }
        (reloader, reloaded)
    };
    let loading = tokio::task::spawn_blocking(load).await;
    let (reloader, Reloaded { next, error }) = loading.map_err(|error| error.to_string())?;
    handle.call(|state| state.set_reloader(reloader)).await;

    let Some(next) = next else {
        // Loading has polled the files that the old and the new configuration share.
        handle.call(|state| state.refresh(Change::Document)).await;
        return error.map_or(Ok(Vec::new()), Err);
    };
    let warnings: Vec<_> = next.warnings.iter().map(ToString::to_string).collect();
    for warning in &warnings {
        tracing::warn!("{warning}");
    }
    let next = handle.prepare(next).await;
    handle.call(|state| state.adopt(next)).await;
    error.map_or(Ok(warnings), Err)
}

fn log(outcome: &ReloadOutcome) {
    match outcome {
        Ok(_) => tracing::info!("reloaded"),
        Err(errors) => {
            for error in errors.lines() {
                tracing::error!(error, "cannot reload; the old configuration goes on");
            }
        }
    }
}

/// A changed file must stay as it is for this long, so that it is not read half written.
const QUIET: Duration = Duration::from_millis(700);
/// Files are often written in sets. One that has settled waits so many periods for the others.
const MAX_DELAYS: u32 = 2;
