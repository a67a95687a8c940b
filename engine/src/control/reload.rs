//! Reloading the configuration: all or nothing.

use std::path::Path;
use std::time::Duration;

use anyhow::ensure;

use super::compile::Loaded;
use super::feeds::{Change, Feeds};
use super::outbound::resolver;
use super::state::{Handle, ReloadOutcome};
use super::systemd;
use crate::base::fault::Files;
use crate::base::version::Version;
use crate::config::Config;

/// What has set a reload off.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    /// The operator has asked for it, by SIGHUP or at the admin listener.
    Asked,
    /// A file that the configuration names has changed. The configuration file itself is not read
    /// again, because it may be half edited.
    FileChanged,
}

/// Reloads once any other reload has ended, and logs the outcome.
pub async fn reload(handle: &Handle, cause: Cause) -> ReloadOutcome {
    let _turn = handle.reload_turn().await;
    systemd::reloading();
    // A file that is still bad is then not tried again until it changes again.
    let files = current_versions(&handle.call(|state| state.files().clone()).await);
    handle.call(|state| state.set_files(files)).await;

    let result = attempt(handle, cause).await;
    let outcome = result.map_err(|error| format!("{error:#}"));
    let recorded = outcome.clone();
    handle
        .call(|state| {
            log(&recorded);
            if recorded.is_err() {
                // Loading has polled the files that the old and the new configuration share.
                state.refresh(Change::Document);
            }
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
    let mut seen = Files::new();
    loop {
        tokio::time::sleep(QUIET).await;
        let loaded = {
            let _turn = handle.reload_turn().await;
            handle.call(|state| state.files().clone()).await
        };
        let current = current_versions(&loaded);
        if current != loaded && current == seen {
            // The outcome has been logged.
            let _ = reload(handle, Cause::FileChanged).await;
        }
        seen = current;
    }
}

/// Loads the new configuration, learns its surrogates' health, and puts it in force.
async fn attempt(handle: &Handle, cause: Cause) -> anyhow::Result<Vec<String>> {
    let path = handle.call(|state| state.path().to_owned()).await;
    let old = handle.config().await;
    let feeds = handle.feeds().await;
    let mut next = tokio::task::spawn_blocking(move || load(&path, &old, &feeds, cause)).await??;
    let warnings = next.warnings.iter().map(ToString::to_string).collect();

    let next = handle
        .call(|state| {
            state.prepare(&mut next);
            next
        })
        .await;
    handle.await_health(&next.feeds).await;
    handle.call(|state| state.adopt(next)).await;
    Ok(warnings)
}

/// Reads and compiles the configuration that is to follow `old`. It blocks.
fn load(path: &Path, old: &Config, feeds: &Feeds, cause: Cause) -> anyhow::Result<Loaded> {
    let text = (cause == Cause::FileChanged).then(|| old.text.clone());
    let loaded = Loaded::after(feeds, path, text)?;
    let keys = old.fixed_keys_changed(&loaded.snapshot.config);
    ensure!(
        keys.is_empty(),
        "a change of {} needs a new process; use `cdni-router run --replace`",
        keys.join(" and ")
    );
    ensure!(
        loaded.files == current_versions(&loaded.files),
        "a file changed while it was being read; try again"
    );
    resolver::resolve(loaded.snapshot.remotes.values());
    Ok(loaded)
}

fn log(outcome: &ReloadOutcome) {
    match outcome {
        Ok(warnings) => {
            for warning in warnings {
                tracing::warn!("{warning}");
            }
            tracing::info!("reloaded");
        }
        Err(errors) => {
            for error in errors.lines() {
                tracing::error!(error, "cannot reload; the old configuration goes on");
            }
        }
    }
}

fn current_versions(files: &Files) -> Files {
    files
        .keys()
        .map(|path| (path.clone(), Version::of_file(path)))
        .collect()
}

/// A changed file must stay as it is for this long, so that it is not read half written.
const QUIET: Duration = Duration::from_millis(700);
