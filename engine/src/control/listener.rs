//! The listening sockets, which are inherited from a predecessor or else bound.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::ensure;
use cdni_io::{BindError, Group};

use crate::config::{Config, ListenerKind};

/// The sockets for one address of `[listen]`.
pub struct Listener {
    /// The address's key in `[listen]`.
    pub door: String,
    /// The address as it is configured, so its port may be 0.
    pub address: SocketAddr,
    pub group: Group,
}

/// Returns a listener for every door, in the configuration's order.
pub fn bind_doors(config: &Config, inherited: &mut Vec<Listener>) -> anyhow::Result<Vec<Listener>> {
    cdni_io::process::raise_limits();
    let mut listeners = Vec::new();
    for &(door, address) in &config.listen.doors {
        let dual_stack = config.listen.is_dual_stack(address);
        let group = match inherit(inherited, door.name(), address) {
            Some(group) => {
                let takes_ipv4 = address.is_ipv6() && address.ip().is_unspecified() && dual_stack;
                ensure!(
                    !(takes_ipv4 && is_ipv6_only(&group)),
                    "the running process has {address} for IPv6 only; \
                     keep its IPv4 listener, or stop it first"
                );
                group
            }
            None => {
                let with_udp = door == ListenerKind::Dns;
                once_free(address, || {
                    Group::bind(address, config.shards, with_udp, dual_stack)
                })?
            }
        };
        listeners.push(Listener {
            door: door.name().into(),
            address,
            group,
        });
    }
    Ok(listeners)
}

/// Returns the admin listener, if one is configured.
pub fn bind_admin(
    config: &Config,
    inherited: &mut Vec<Listener>,
) -> anyhow::Result<Option<Listener>> {
    let Some(address) = config.listen.admin else {
        return Ok(None);
    };
    let group = match inherit(inherited, ADMIN, address) {
        Some(group) => group,
        None => Group {
            listeners: vec![once_free(address, || cdni_io::bind_exclusive(address))?],
            ..Group::default()
        },
    };
    Ok(Some(Listener {
        door: ADMIN.into(),
        address,
        group,
    }))
}

/// Takes the sockets for this door and address out of `inherited`.
fn inherit(inherited: &mut Vec<Listener>, door: &str, address: SocketAddr) -> Option<Group> {
    // A port keeps its sockets even if it changes doors, unless they are of another kind.
    let is_http = |door: &str| door != ListenerKind::Dns.name() && door != ADMIN;
    let fits = |old: &Listener| {
        let may_change_doors = address.port() != 0 && is_http(door) && is_http(&old.door);
        old.address == address && (old.door == door || may_change_doors)
    };
    let index = inherited.iter().position(fits)?;
    Some(inherited.remove(index).group)
}

fn is_ipv6_only(group: &Group) -> bool {
    let socket = group.listeners.first();
    socket.is_some_and(|socket| rustix::net::sockopt::ipv6_v6only(socket) == Ok(true))
}

/// Tries `bind` for a while. The rings of a router that was killed outlast it, and hold its ports.
fn once_free<T>(
    address: SocketAddr,
    bind: impl Fn() -> Result<T, BindError>,
) -> Result<T, BindError> {
    let is_in_use =
        |result: &Result<T, BindError>| result.as_ref().is_err_and(BindError::is_in_use);
    let deadline = Instant::now() + PORT_WAIT;
    let mut result = bind();
    if is_in_use(&result) {
        tracing::info!(%address, "waiting for a port that is in use");
    }
    while is_in_use(&result) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(5));
        result = bind();
    }
    result
}

const ADMIN: &str = "admin";
const PORT_WAIT: Duration = Duration::from_secs(3);
