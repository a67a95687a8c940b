//! A running router's shards and sockets.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Once};

use cdni_io::{DriverKind, Limits, Shard, Sockets};

use super::compile::Loaded;
use super::listener::{self, Listener};
use super::outbound::resolver;
use super::xdp::Xdp;
use crate::config::Config;
use crate::shard::{Command, Doors};
use crate::snapshot::Snapshot;

/// The shards of one router, and the snapshots and sockets that they use.
pub struct Router {
    /// The snapshot in use comes last. The others are kept until no shard has them, so that no
    /// shard has to free one.
    snapshots: Vec<Arc<Snapshot>>,
    shards: Vec<RunningShard>,
    /// The control side's own descriptors of the sockets, which it hands to a successor.
    pub(crate) listeners: Vec<Listener>,
    pub(crate) xdp: Xdp,
}

struct RunningShard {
    thread: Shard,
    commands: Sender<Command>,
}

impl Router {
    /// Serves the configuration file at `path`, without a control thread.
    pub fn start(path: &Path) -> anyhow::Result<Self> {
        let snapshot = Loaded::from_file(path)?.snapshot;
        resolver::resolve(snapshot.remotes.values());
        let listeners = listener::bind_doors(&snapshot.config, &mut Vec::new())?;
        let xdp = Xdp::open(&snapshot.config.listen.xdp, Vec::new());
        let mut router = Self::launch(Arc::new(snapshot), listeners, xdp)?;
        router.xdp.follow_host();
        Ok(router)
    }

    /// Starts the shards, and returns once every shard serves.
    pub(crate) fn launch(
        snapshot: Arc<Snapshot>,
        mut listeners: Vec<Listener>,
        mut xdp: Xdp,
    ) -> anyhow::Result<Self> {
        let config = &snapshot.config;
        let mut sockets: Vec<_> = (0..config.shards).map(|_| Sockets::default()).collect();
        for (listener, &(door, address)) in listeners.iter_mut().zip(&config.listen.doors) {
            listener
                .group
                .grow(config.shards, config.listen.is_dual_stack(address));
            listener.group.deal(&mut sockets, door as usize)?;
        }
        xdp.deal(&mut sockets, config, &listeners);
        let mut router = Self {
            snapshots: vec![snapshot.clone()],
            shards: Vec::new(),
            listeners,
            xdp,
        };
        let limits = socket_limits(config);
        let first_cpu = first_cpu(config.shards);
        for (index, sockets) in sockets.into_iter().enumerate() {
            let snapshot = snapshot.clone();
            let (commands, inbox) = mpsc::channel();
            let doors = move || Doors::new(snapshot, inbox);
            match Shard::start_on(config.io, first_cpu + index, sockets, limits, doors) {
                Ok(thread) => router.shards.push(RunningShard { thread, commands }),
                Err(error) => {
                    // The others may have taken connections that were meant for a predecessor.
                    router.drain();
                    return Err(error.into());
                }
            }
        }
        router.log_fallback();
        Ok(router)
    }

    /// Says, in one line, which shards could not have io_uring, what that costs, and how to mend it.
    fn log_fallback(&self) {
        let causes: Vec<_> = self
            .shards
            .iter()
            .filter_map(|shard| shard.thread.fallback_cause())
            .collect();
        let Some(cause) = causes.first() else {
            return;
        };
        let subject = if causes.len() == self.shards.len() {
            "the router runs".into()
        } else {
            format!("{} of the {} shards run", causes.len(), self.shards.len())
        };
        // The demo has two routers in one process.
        static NOTICE: Once = Once::new();
        NOTICE.call_once(|| {
            tracing::warn!(
                "{subject} on epoll, which takes {EPOLL_COST}: {cause}. \
                 To stay on epoll without this warning, set io = \"epoll\""
            );
        });
    }

    /// Returns the driver of each shard.
    pub(crate) fn drivers(&self) -> impl Iterator<Item = DriverKind> {
        self.shards.iter().map(|shard| shard.thread.driver())
    }

    /// Returns each listener's key in `[listen]`, and its address with the port that it really has.
    pub fn listeners(&self) -> impl Iterator<Item = (&str, SocketAddr)> {
        self.listeners.iter().map(|listener| {
            let address = listener.group.address().unwrap_or(listener.address);
            (listener.door.as_str(), address)
        })
    }

    /// Has the shards answer from `snapshot`.
    pub(crate) fn publish(&mut self, snapshot: Arc<Snapshot>) {
        let limits = socket_limits(&snapshot.config);
        self.tell(|_| Command::Use(snapshot.clone(), limits));
        self.snapshots.push(snapshot);
    }

    /// Frees the snapshots that no shard uses any more.
    pub(crate) fn sweep(&mut self) {
        let kept = self.snapshots.len();
        self.snapshots
            .retain(|snapshot| Arc::strong_count(snapshot) > 1);
        if self.snapshots.len() < kept {
            cdni_io::process::release_memory();
        }
    }

    /// Sends each shard the command that is made for its index.
    pub(crate) fn tell(&self, command: impl Fn(usize) -> Command) {
        for (index, shard) in self.shards.iter().enumerate() {
            // A shard that has ended needs no telling.
            let _ = shard.commands.send(command(index));
            shard.thread.waker().wake();
        }
    }

    /// Lets the requests under way finish, and waits for the shards to end.
    pub fn drain(mut self) {
        self.listeners.clear();
        self.tell(|_| Command::Drain);
        for shard in self.shards {
            shard.thread.join();
        }
    }
}

/// Returns each shard's share of the connections that the descriptors allow.
fn socket_limits(config: &Config) -> Limits {
    let files = usize::try_from(cdni_io::process::raise_limits()).unwrap_or(usize::MAX);
    let probes: usize = config
        .pools
        .iter()
        .filter(|pool| pool.health.check.is_some())
        .map(|pool| 2 * pool.members.len())
        .sum();
    let own_files = RESERVED_FILES
        + probes.min(files / 2)
        + config.shards * (FILES_PER_SHARD + 4 * config.listen.doors.len());
    let limits = config.limits.sockets;
    let share = |count: usize| count.div_ceil(config.shards).max(1);
    Limits {
        connections: share(limits.connections.min(files.saturating_sub(own_files))),
        per_source: share(limits.per_source),
        ..limits
    }
}

/// Chooses the CPU of the first shard. Under a CPU quota a process sees every CPU of the host, and
/// replicas would all crowd onto the first.
fn first_cpu(shards: usize) -> usize {
    let visible = cdni_io::process::cpus().map_or(0, |cpus| cpus.len());
    let has_quota = std::thread::available_parallelism().is_ok_and(|usable| usable.get() < visible);
    if has_quota && shards < visible {
        fastrand::usize(..visible)
    } else {
        0
    }
}

/// What epoll costs beside io_uring, by the figures in `docs/performance.md`.
const EPOLL_COST: &str = "about 5% more CPU than io_uring";
/// So many descriptors are kept from connections, for files and the admin listener.
const RESERVED_FILES: usize = 96;
/// Each shard needs so many descriptors for its rings and events.
const FILES_PER_SHARD: usize = 8;
