//! The signals that the router obeys.

use std::io;
use std::sync::Arc;

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::State;
use super::reload::{Cause, reload};

/// From when this exists, they no longer kill the process.
pub struct Signals([Signal; 5]);

impl Signals {
    pub fn catch() -> io::Result<Self> {
        Ok(Self([
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
            signal(SignalKind::hangup())?,
            signal(SignalKind::user_defined1())?,
            signal(SignalKind::user_defined2())?,
        ]))
    }

    /// Obeys the others on behalf of `routers`, until SIGTERM or SIGINT comes.
    pub async fn until_stop(self, routers: &[Arc<State>]) {
        let [
            mut terminate,
            mut interrupt,
            mut hang_up,
            mut reopen,
            mut upgrade,
        ] = self.0;
        let obey = async {
            loop {
                tokio::select! {
                    _ = hang_up.recv() => for state in routers {
                        // It has been logged.
                        let _ = reload(state, Cause::Asked).await;
                    },
                    _ = reopen.recv() => routers.iter().for_each(|state| crate::observe::log::configure(&state.config().log)),
                    _ = upgrade.recv() => routers.iter().for_each(|state| start_successor(state)),
                }
            }
        };
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = obey => {}
        }
    }
}

/// As our child, it has our user, our capabilities and our place under systemd.
fn start_successor(state: &State) {
    // Not /proc/self/exe: that is the old program, even after another has been installed in its place.
    let mut command = std::process::Command::new(std::env::args_os().next().unwrap_or_default());
    match command
        .args(["run", "--replace", "-c"])
        .arg(&state.path)
        .spawn()
    {
        Ok(mut child) => drop(tokio::task::spawn_blocking(move || child.wait())),
        Err(error) => tracing::error!(%error, "cannot start a new process"),
    }
}
