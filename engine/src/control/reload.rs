//! Reloading: all or nothing.

use std::time::{Duration, SystemTime};

use anyhow::ensure;

use super::{State, systemd};
use crate::base::fault::Files;
use crate::base::lock::locked;
use crate::base::version::Version;
use crate::control::compile::Loaded;
use crate::observe::metrics::Metric;

#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Asked,
    /// The configuration file itself is then not read again: it may be half edited.
    FileChanged,
}

/// The warnings, or why the old state goes on.
pub type Outcome = Result<Vec<String>, String>;

pub async fn reload(state: &State, cause: Cause) -> Outcome {
    let files = &mut *state.files.lock().await;
    systemd::reloading();
    // So that a file that is still bad is not tried again until it changes again.
    *files = current(files);
    let result = attempt(state, cause, files)
        .await
        .map_err(|error| format!("{error:#}"));
    match &result {
        Ok(warnings) => {
            warnings
                .iter()
                .for_each(|warning| tracing::warn!("{warning}"));
            tracing::info!("reloaded");
        }
        Err(error) => {
            error.lines().for_each(|error| {
                tracing::error!(error, "cannot reload; the old configuration goes on")
            });
            // Loading has polled the files that both share.
            state.refresh(true);
        }
    }
    locked(&state.figures).total.count(
        Metric::Reloads,
        &[if result.is_ok() { "ok" } else { "failed" }],
        1.0,
    );
    *locked(&state.last_reload) = Some((SystemTime::now(), result.clone()));
    systemd::ready();
    // Once the shards have answered this, they have the new snapshot.
    state.collect().await;
    result
}

async fn attempt(state: &State, cause: Cause, files: &mut Files) -> anyhow::Result<Vec<String>> {
    let (old, feeds, path) = (
        state.config(),
        locked(&state.feeds).clone(),
        state.path.clone(),
    );
    let load = move || {
        let loaded = Loaded::after(
            &feeds,
            &path,
            (cause == Cause::FileChanged).then(|| old.text.clone()),
        )?;
        let keys = old.fixed_keys_changed(&loaded.snapshot.config);
        ensure!(
            keys.is_empty(),
            "a change of {} needs a new process; use `cdni-router run --replace`",
            keys.join(" and ")
        );
        ensure!(
            loaded.files == current(&loaded.files),
            "a file changed while it was being read; try again"
        );
        crate::control::outbound::resolver::resolve(loaded.snapshot.remotes.values());
        Ok(loaded)
    };
    let mut loaded = tokio::task::spawn_blocking(load).await??;
    state.watch(&loaded.snapshot.config, &mut loaded.feeds);
    state.settle(&loaded.feeds).await;

    (*locked(&state.feeds), *files) = (loaded.feeds, loaded.files);
    locked(&state.monitor).forget_others(&loaded.snapshot.config);
    crate::observe::log::configure(&loaded.snapshot.config.log);
    state.adopt(&loaded.snapshot, true);
    Ok(loaded.warnings.iter().map(ToString::to_string).collect())
}

/// Reloads when a file has changed, and has then been left alone for a moment.
pub async fn watch_files(state: &State) {
    let mut seen = Files::new();
    loop {
        tokio::time::sleep(QUIET).await;
        let loaded = state.files.lock().await.clone();
        let now = current(&loaded);
        if now != loaded && now == seen {
            // It has been logged.
            let _ = reload(state, Cause::FileChanged).await;
        }
        seen = now;
    }
}

fn current(files: &Files) -> Files {
    files
        .keys()
        .map(|path| (path.clone(), Version::of_file(path)))
        .collect()
}

const QUIET: Duration = Duration::from_millis(700);
