//! The signals that the router obeys.

use std::io;
use std::path::Path;

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::compile::Cause;
use super::reload::reload;
use super::state::Handle;
use super::takeover::PID_1_REFUSAL;
use crate::observe::log;

/// The signals that are caught. From when this value exists, they no longer kill the process.
pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
    reload: Signal,
    reopen_logs: Signal,
    upgrade: Signal,
}

impl Signals {
    pub fn catch() -> io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            reload: signal(SignalKind::hangup())?,
            reopen_logs: signal(SignalKind::user_defined1())?,
            upgrade: signal(SignalKind::user_defined2())?,
        })
    }

    /// Obeys SIGHUP, SIGUSR1 and SIGUSR2 on behalf of `routers`, until SIGTERM or SIGINT comes.
    pub async fn until_stop(mut self, routers: &[Handle]) {
        let obey = async {
            loop {
                tokio::select! {
                    _ = self.reload.recv() => for router in routers {
                        // The outcome has been logged.
                        let _ = reload(router, Cause::Asked).await;
                    },
                    _ = self.reopen_logs.recv() => for router in routers {
                        router.call(|state| log::configure(&state.config().log)).await;
                    },
                    _ = self.upgrade.recv() => for router in routers {
                        start_successor(&router.call(|state| state.path().to_owned()).await);
                    },
                }
            }
        };
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
            _ = obey => {}
        }
    }
}

/// Starts a process to replace this one. As our child, it has our user, our capabilities and our
/// place under systemd.
fn start_successor(config: &Path) {
    if std::process::id() == 1 {
        return tracing::error!("SIGUSR2 is refused: {PID_1_REFUSAL}");
    }
    // /proc/self/exe would be the old program, even after another has been installed in its place.
    let program = std::env::args_os().next().unwrap_or_default();
    let mut command = std::process::Command::new(program);
    command.args(["run", "--replace", "-c"]).arg(config);
    match command.spawn() {
        Ok(mut child) => drop(tokio::task::spawn_blocking(move || child.wait())),
        Err(error) => tracing::error!(%error, "cannot start a new process"),
    }
}
