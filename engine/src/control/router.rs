//! A running router's shards and sockets.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use cdni_io::{BindError, Group, Limits, Shard, Sockets};

use crate::config::{Config, ListenerKind};
use crate::control::compile::Loaded;
use crate::shard::{Command, Doors};
use crate::snapshot::Snapshot;

pub struct Router {
    /// The snapshot in use comes last. The others are kept until no shard has them, so that none frees one.
    snapshots: Vec<Arc<Snapshot>>,
    shards: Vec<(Shard, Sender<Command>)>,
    /// Descriptors of our own, for a successor.
    pub(crate) listeners: Vec<Listener>,
}

/// One address of `[listen]`.
pub struct Listener {
    pub door: String,
    /// As it is configured.
    pub address: SocketAddr,
    pub group: Group,
}

impl Listener {
    /// Takes the one for this door and address out of `all`.
    pub fn take(all: &mut Vec<Self>, door: &str, address: SocketAddr) -> Option<Self> {
        // A port keeps its sockets even if it changes doors, unless they are of another kind.
        let is_fit = |it: &Self| {
            it.address == address
                && (it.door == door
                    || (address.port() != 0
                        && [door, &it.door]
                            .iter()
                            .all(|door| !["dns", "admin"].contains(door))))
        };
        all.iter().position(is_fit).map(|at| Self {
            door: door.into(),
            ..all.remove(at)
        })
    }
}

impl Router {
    /// Serves the configuration file at `path`, without a control thread.
    pub fn start(path: &Path) -> anyhow::Result<Self> {
        let snapshot = Loaded::from_file(path)?.snapshot;
        crate::control::outbound::resolver::resolve(snapshot.remotes.values());
        let listeners = Self::bind(&snapshot.config, &mut Vec::new())?;
        Self::launch(Arc::new(snapshot), listeners)
    }

    /// The sockets for every door: from `inherited`, or else new.
    pub(crate) fn bind(
        config: &Config,
        inherited: &mut Vec<Listener>,
    ) -> anyhow::Result<Vec<Listener>> {
        cdni_io::process::raise_limits();
        let bind = |&(door, address): &(ListenerKind, SocketAddr)| match Listener::take(
            inherited,
            door.name(),
            address,
        ) {
            Some(listener) => {
                let only_v6 = listener
                    .group
                    .listeners
                    .first()
                    .and_then(|socket| rustix::net::sockopt::ipv6_v6only(socket).ok());
                let takes_ipv4 = address.is_ipv6()
                    && address.ip().is_unspecified()
                    && config.listen.is_dual_stack(address);
                anyhow::ensure!(
                    !takes_ipv4 || only_v6 != Some(true),
                    "the running process has {address} for IPv6 only; keep its IPv4 listener, or stop it first"
                );
                anyhow::Ok(listener)
            }
            None => {
                let dual_stack = config.listen.is_dual_stack(address);
                let group = once_free(address, || {
                    Group::bind(
                        address,
                        config.shards,
                        door == ListenerKind::Dns,
                        dual_stack,
                    )
                })?;
                Ok(Listener {
                    door: door.name().into(),
                    address,
                    group,
                })
            }
        };
        config.listen.doors.iter().map(bind).collect()
    }

    /// Returns once every shard serves.
    pub(crate) fn launch(
        snapshot: Arc<Snapshot>,
        mut listeners: Vec<Listener>,
    ) -> anyhow::Result<Self> {
        let config = &snapshot.config;
        let mut sockets: Vec<_> = (0..config.shards).map(|_| Sockets::default()).collect();
        for (listener, &(door, address)) in listeners.iter_mut().zip(&config.listen.doors) {
            listener
                .group
                .grow(config.shards, config.listen.is_dual_stack(address));
            listener.group.deal(&mut sockets, door as usize)?;
        }
        let mut router = Self {
            snapshots: vec![snapshot.clone()],
            shards: Vec::new(),
            listeners,
        };
        let (limits, first_cpu) = (socket_limits(config), first_cpu(config.shards));
        for (index, sockets) in sockets.into_iter().enumerate() {
            let (snapshot, (commands, inbox)) = (snapshot.clone(), mpsc::channel());
            match Shard::start(first_cpu + index, sockets, limits, move || {
                Doors::new(snapshot, inbox)
            }) {
                Ok(shard) => router.shards.push((shard, commands)),
                Err(error) => {
                    // They may have taken connections that were meant for a predecessor.
                    router.drain();
                    return Err(error.into());
                }
            }
        }
        Ok(router)
    }

    /// Each listener's key in `[listen]`, and its address with the port that it really has.
    pub fn listeners(&self) -> impl Iterator<Item = (&str, SocketAddr)> {
        self.listeners
            .iter()
            .map(|it| (it.door.as_str(), it.group.address().unwrap_or(it.address)))
    }

    /// Has the shards answer from `snapshot`.
    pub(crate) fn publish(&mut self, snapshot: Arc<Snapshot>) {
        let limits = socket_limits(&snapshot.config);
        self.tell(|_| Command::Use(snapshot.clone(), limits));
        self.snapshots.push(snapshot);
    }

    /// Frees the snapshots that no shard uses any more.
    pub(crate) fn sweep(&mut self) {
        if self
            .snapshots
            .extract_if(.., |old| Arc::strong_count(old) == 1)
            .count()
            > 0
        {
            cdni_io::process::release_memory();
        }
    }

    pub(crate) fn tell(&self, command: impl Fn(usize) -> Command) {
        for (index, (shard, commands)) in self.shards.iter().enumerate() {
            // A shard that has ended needs no telling.
            let _ = commands.send(command(index));
            shard.waker().wake();
        }
    }

    /// Lets the requests under way finish, and waits for the shards to end.
    pub fn drain(mut self) {
        self.listeners.clear();
        self.tell(|_| Command::Drain);
        self.shards.into_iter().for_each(|(shard, _)| shard.join());
    }
}

/// Tries `bind` for a while. The rings of a router that was killed outlast it, and hold its ports.
pub(crate) fn once_free<T>(
    address: SocketAddr,
    bind: impl Fn() -> Result<T, BindError>,
) -> Result<T, BindError> {
    let is_in_use =
        |result: &Result<T, BindError>| result.as_ref().is_err_and(BindError::is_in_use);
    let (deadline, mut result) = (Instant::now() + PORT_WAIT, bind());
    if is_in_use(&result) {
        tracing::info!(%address, "waiting for a port that is in use");
    }
    while is_in_use(&result) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(5));
        result = bind();
    }
    result
}

/// Each shard's share of the connections that the descriptors allow.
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

/// Under a CPU quota a process sees every CPU of the host, and replicas would all crowd onto the first.
fn first_cpu(shards: usize) -> usize {
    let visible = cdni_io::process::cpus().map_or(0, |cpus| cpus.len());
    let has_quota = std::thread::available_parallelism().is_ok_and(|usable| usable.get() < visible);
    if has_quota && shards < visible {
        fastrand::usize(..visible)
    } else {
        0
    }
}

const PORT_WAIT: Duration = Duration::from_secs(3);
/// Descriptors kept from connections, for files and the admin listener.
const RESERVED_FILES: usize = 96;
/// Rings and event descriptors.
const FILES_PER_SHARD: usize = 8;
