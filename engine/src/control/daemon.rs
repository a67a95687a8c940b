//! A router's life: start, supervision and end.

use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cdni_io::Group;
use tokio::task::JoinHandle;

use super::state::{Phase, State};

use super::takeover::Handover;
use super::{admin, reload, systemd, takeover};
use crate::base::lock::locked;
use crate::control::compile::Loaded;
use crate::control::router::{Listener, Router, once_free};
use crate::observe::{log, sink};

/// Runs `work` on the control thread's executor.
pub fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(128)
        .build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}

/// A router that serves, and must now be looked after.
pub struct Control {
    pub state: Arc<State>,
    admin: Option<JoinHandle<()>>,
    /// Where a successor calls.
    takeover: Option<UnixListener>,
}

impl Control {
    /// With `replace`, it takes the sockets of the process that runs the same file, if there is one.
    pub async fn start(path: &Path, replace: bool) -> anyhow::Result<Self> {
        let loaded = Loaded::from_file(path)?;
        let config = loaded.snapshot.config.clone();
        log::configure(&config.log);
        loaded
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        cdni_io::process::raise_limits();
        crate::control::outbound::resolver::resolve(loaded.snapshot.remotes.values());
        let state = Arc::new(State::new(path.into(), loaded));
        state.watch(&config, &mut locked(&state.feeds));

        let (feeds, mut handover) = (locked(&state.feeds).clone(), None);
        if replace {
            // The old process knows what is up, and what peers say. It serves until we know too.
            state.settle(&feeds).await;
            State::hear_from(&feeds, |_| true).await;
            handover = Handover::claim(path)?;
        }
        let mut inherited = Vec::new();
        if let Some(handover) = &mut handover {
            (inherited, locked(&state.monitor).drained) = (
                std::mem::take(&mut handover.listeners),
                handover.drained.clone(),
            );
            state.refresh(true);
        }
        let listeners = Router::bind(&config, &mut inherited)?;
        let admin = config.listen.admin.map(|address| {
            match Listener::take(&mut inherited, "admin", address) {
                Some(listener) => anyhow::Ok(listener),
                None => Ok(Listener {
                    door: "admin".into(),
                    address,
                    group: Group {
                        listeners: vec![once_free(address, || cdni_io::bind_exclusive(address))?],
                        ..Group::default()
                    },
                }),
            }
        });
        let (admin, mut router) = (
            admin.transpose()?,
            Router::launch(state.snapshot.load_full(), listeners)?,
        );
        let socket = admin
            .iter()
            .flat_map(|it| &it.group.listeners)
            .next()
            .map(|it| it.try_clone())
            .transpose()?;
        router.listeners.extend(admin);
        router
            .listeners()
            .for_each(|(door, address)| tracing::info!(door, %address, "listening"));
        *locked(&state.router) = Some(router);
        let admin = socket
            .map(|socket| admin::serve(socket, state.clone()))
            .transpose()?;

        if handover.is_none() {
            state.settle(&feeds).await;
        }
        state.refresh(false);
        state.enter(Phase::Ready);
        systemd::ready();
        let takeover =
            handover.map_or_else(|| takeover::listen(path), |handover| Ok(handover.dismiss()));
        let takeover = takeover.inspect_err(|error| tracing::warn!(%error, "this process cannot be replaced; does another run the same file?")).ok();
        tracing::info!(shards = config.shards, "ready");
        Ok(Self {
            state,
            admin,
            takeover,
        })
    }

    /// Looks after the router until `stop` or a successor comes, then drains it.
    pub async fn supervise(self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let state = &self.state;
        let replaced = async {
            if let Some(socket) = self.takeover
                && takeover::await_successor(state, socket).await.is_ok()
            {
                return;
            }
            std::future::pending().await
        };
        let stopped = async {
            stop.await;
            systemd::stopping();
            state.enter(Phase::Draining);
            tokio::time::sleep(state.config().shutdown_delay).await;
        };
        tokio::select! {
            () = stopped => tracing::info!("draining"),
            () = replaced => {
                self.admin.iter().for_each(JoinHandle::abort);
                tracing::info!("replaced; draining");
            }
            _ = async { tokio::join!(keep_current(state), keep_figures(state), reload::watch_files(state)) } => {}
        }
        let router = locked(&state.router).take();
        Ok(tokio::task::spawn_blocking(|| router.into_iter().for_each(Router::drain)).await?)
    }
}

async fn keep_current(state: &State) {
    loop {
        let relink = tokio::select! {
            () = state.changes.documents.notified() => true,
            () = state.changes.readings.notified() => false,
            () = tokio::time::sleep(Duration::from_millis(500)) => {
                // Time alone changes only what is stale.
                locked(&state.feeds).measure(&state.config());
                locked(&state.router).iter_mut().for_each(Router::sweep);
                continue;
            }
        };
        state.refresh(relink);
        // When a whole site fails, its surrogates come one by one.
        tokio::time::sleep(Duration::from_millis(10)).await;
        locked(&state.router).iter_mut().for_each(Router::sweep);
    }
}

async fn keep_figures(state: &State) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        state.collect().await;
        let lines = locked(&state.figures).sample().to_owned();
        if state.config().log.latency.is_some() {
            sink::LATENCY.write(lines.into());
        }
    }
}
