//! This module joins two new network namespaces by veth pairs, one for each server.
//!
//! On loopback, a sender's CPU does the receiver's share of the kernel's work too. Here each end of a
//! pair receives in a kernel thread of its own, on the CPU of its side. So each side pays for its own.

use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use anyhow::ensure;
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::process;
use crate::tools::{Cpus, ETHTOOL, IP, UNSHARE};

/// The two namespaces. They end with this value, and with the thread that made it.
pub struct Network {
    servers: File,
    load: File,
}

/// A veth pair. The load's end owns the addresses that queries come from.
pub struct Pair {
    number: u8,
    /// The kernel threads that receive at the server's end.
    receivers: Vec<u32>,
}

impl Network {
    /// Makes the namespaces, and leaves the calling thread in that of the servers.
    pub fn new() -> anyhow::Result<Self> {
        let make = || {
            cdni_io::process::isolate_network()?;
            ip("link set lo up")?;
            anyhow::Ok(File::open("/proc/thread-self/ns/net")?)
        };
        let load = make()?;
        Ok(Self {
            load,
            servers: make()?,
        })
    }

    /// Runs `work` in the namespace of the load.
    pub fn as_load<T>(&self, work: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<T> {
        let enter = |space: &File| {
            move_into_link_name_space(space.as_fd(), Some(LinkNameSpaceType::Network))
        };
        enter(&self.load)?;
        let result = work();
        enter(&self.servers)?;
        result
    }

    pub fn add_pair(&self, number: u8) -> anyhow::Result<Pair> {
        let pair = Pair {
            number,
            receivers: Vec::new(),
        };
        let near = pair.interface();
        let far = pair.far_interface();
        let space = format!("/proc/{}/fd/{}", std::process::id(), self.load.as_raw_fd());
        ip(&format!(
            "link add {near} type veth peer name {far} netns {space}"
        ))?;
        set_up(&near, pair.address())?;
        let gateway = Ipv4Addr::new(10, 0, number, 2);
        let sources = format!("10.{number}.0.0/16");
        ip(&format!("route add {sources} via {gateway}"))?;
        self.as_load(|| {
            set_up(&far, gateway)?;
            ip(&format!("route add local {sources} dev lo"))
        })?;
        Ok(pair)
    }

    /// Has both ends receive in threads. Call this once the server has attached whatever it attaches.
    pub fn start_receivers(&self, pair: &mut Pair) -> anyhow::Result<()> {
        pair.receivers = start_receivers(&pair.interface(), Cpus::Server)?;
        self.as_load(|| start_receivers(&pair.far_interface(), Cpus::Load))?;
        Ok(())
    }
}

impl Pair {
    /// Returns the name of the server's end. It is unique on the host, as its threads' names must be.
    pub fn interface(&self) -> String {
        format!("s{:x}-{}", std::process::id(), self.number)
    }

    pub fn address(&self) -> Ipv4Addr {
        Ipv4Addr::new(10, 0, self.number, 1)
    }

    /// Returns addresses that the load's end owns, each in another /24. With a query in flight from
    /// many more, the queue of a veth end would overflow.
    pub fn sources(&self) -> impl Iterator<Item = Ipv4Addr> {
        (0..128).map(|network| Ipv4Addr::new(10, self.number, network, 1))
    }

    /// Returns the time that the kernel has spent receiving at the server's end.
    pub fn receive_time(&self) -> Duration {
        let threads = self.receivers.iter().map(|id| format!("/proc/{id}").into());
        process::run_time(threads)
    }

    fn far_interface(&self) -> String {
        format!("l{:x}-{}", std::process::id(), self.number)
    }
}

/// A veth end queues what it receives only with GRO on, and if its peer does not segment.
fn set_up(interface: &str, address: Ipv4Addr) -> anyhow::Result<()> {
    process::run(
        ETHTOOL
            .command()?
            .args(["--offload", interface, "gro", "on", "tso", "off"]),
    )?;
    ip(&format!("address add {address}/24 dev {interface}"))?;
    ip(&format!("link set {interface} up"))
}

/// Returns the IDs of the threads.
fn start_receivers(interface: &str, cpus: Cpus) -> anyhow::Result<Vec<u32>> {
    // sysfs shows the interfaces of the namespace in which it was mounted.
    let script =
        format!("mount -t sysfs none /sys && echo 1 > /sys/class/net/{interface}/threaded");
    process::run(UNSHARE.command()?.args(["--mount", "sh", "-c", &script]))?;
    let name = format!("napi/{interface}-");
    let is_receiver = |id: &u32| {
        fs::read_to_string(format!("/proc/{id}/comm")).is_ok_and(|it| it.starts_with(&name))
    };
    let threads: Vec<u32> = process::all_ids().filter(is_receiver).collect();
    ensure!(!threads.is_empty(), "{interface} has no receiving thread");
    for id in &threads {
        let arguments = ["--pid", "--cpu-list", &cpus.list()?, &id.to_string()];
        process::run(std::process::Command::new("taskset").args(arguments))?;
    }
    Ok(threads)
}

fn ip(arguments: &str) -> anyhow::Result<()> {
    process::run(IP.command()?.args(arguments.split(' ')))?;
    Ok(())
}
