//! A router's life: start, supervision and end.

use std::os::unix::net::UnixListener;
use std::path::Path;
use std::time::Duration;

use tokio::task::JoinHandle;

use super::capabilities::Privileged;
use super::compile::Reloader;
use super::feeds::Change;
use super::outbound::resolver;
use super::state::{Handle, Phase};
use super::takeover::Handover;
use super::xdp::Xdp;
use super::{admin, listener, reload, systemd, takeover};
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

/// A router that serves, and must now be supervised.
pub struct Control {
    handle: Handle,
    /// The task that accepts connections to the admin listener.
    admin: Option<JoinHandle<()>>,
    /// The socket at which a successor calls.
    takeover: Option<UnixListener>,
}

impl Control {
    /// Starts a router. With `replace`, it takes the sockets of the process that runs the same
    /// file, if there is one.
    pub async fn start(path: &Path, replace: bool, privileged: Privileged) -> anyhow::Result<Self> {
        let (reloader, loaded) = Reloader::start(path)?;
        let config = loaded.snapshot.config.clone();
        log::configure(&config.log);
        for warning in &loaded.warnings {
            tracing::warn!("{warning}");
        }
        cdni_io::process::raise_limits();
        resolver::resolve(loaded.snapshot.remotes.values());
        let handle = Handle::spawn(reloader, loaded);
        handle.call(|state| state.watch()).await;

        let mut handover = None;
        if replace {
            // The old process knows what is up, and what peers say. It serves until we know too.
            handle.await_first_results().await;
            handover = Handover::claim(path)?;
        }
        let mut inherited = Vec::new();
        let mut interfaces = Vec::new();
        if let Some(handover) = &mut handover {
            inherited = std::mem::take(&mut handover.listeners);
            interfaces = std::mem::take(&mut handover.interfaces);
            let drained = std::mem::take(&mut handover.drained);
            handle
                .call(move |state| {
                    state.set_drained(&drained, true);
                    state.refresh(Change::Document);
                })
                .await;
        }

        let doors = listener::bind_doors(&config, &mut inherited)?;
        let admin_listener = listener::bind_admin(&config, &mut inherited)?;
        let admin_socket = admin_listener
            .as_ref()
            .and_then(|listener| listener.group.listeners.first())
            .map(|socket| socket.try_clone())
            .transpose()?;
        let names = config.listen.xdp.clone();
        let xdp = privileged.run(move || Xdp::open(&names, interfaces));
        handle
            .call(|state| state.launch(doors, admin_listener, xdp))
            .await?;
        let admin = admin_socket
            .map(|socket| admin::serve(socket, handle.clone()))
            .transpose()?;

        // A successor does not wait here, so it is ready before it answers its first `/readyz`.
        if !replace {
            handle.await_first_results().await;
        }
        handle.call(|state| state.enter(Phase::Ready)).await;
        systemd::ready();
        let takeover = takeover_socket(path, handover);
        // Until now, the addresses that AF_XDP takes were the predecessor's to choose.
        handle.call(|state| state.follow_host()).await;
        tracing::info!(shards = config.shards, "ready");
        Ok(Self {
            handle,
            admin,
            takeover,
        })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Supervises the router until `stop` or a successor comes, then drains it.
    pub async fn supervise(self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let handle = &self.handle;
        let replaced = async {
            if let Some(socket) = self.takeover
                && takeover::await_successor(handle, socket).await.is_ok()
            {
                return;
            }
            std::future::pending().await
        };
        let stopped = async {
            stop.await;
            systemd::stopping();
            handle.call(|state| state.enter(Phase::Draining)).await;
            tokio::time::sleep(handle.config().await.shutdown_delay).await;
        };
        tokio::select! {
            () = stopped => tracing::info!("draining"),
            () = replaced => {
                if let Some(admin) = &self.admin {
                    admin.abort();
                }
                tracing::info!("replaced; draining");
            }
            // These three never end.
            () = follow_host(handle) => {}
            () = sample_figures(handle) => {}
            () = reload::watch_files(handle) => {}
        }
        if let Some(router) = handle.call(|state| state.take_router()).await {
            tokio::task::spawn_blocking(|| router.drain()).await?;
        }
        Ok(())
    }
}

/// Returns the socket at which our own successor will call, and dismisses any predecessor.
fn takeover_socket(path: &Path, handover: Option<Handover>) -> Option<UnixListener> {
    if let Some(handover) = handover {
        return Some(handover.dismiss());
    }
    match takeover::listen(path) {
        Ok(socket) => Some(socket),
        Err(error) => {
            tracing::warn!(
                %error,
                "this process cannot be replaced; does another run the same file?"
            );
            None
        }
    }
}

/// Keeps AF_XDP in step with the host's addresses.
async fn follow_host(handle: &Handle) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        handle.call(|state| state.follow_host()).await;
    }
}

/// Samples the shards' figures every second, for the status page and the latency log.
async fn sample_figures(handle: &Handle) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        handle.collect_figures().await;
        let lines = handle.call(|state| state.sample()).await;
        if handle.config().await.log.latency.is_some() {
            sink::LATENCY.write(lines.into());
        }
    }
}
