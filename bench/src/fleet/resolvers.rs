//! This module sets up unbound, to take client subnets from viewers and pass them to both replicas.

use std::net::Ipv4Addr;
use std::process::Command;

use super::layout::{REPLICAS, SUBNETS};
use crate::servers::{Site, ZONE};
use crate::tools::{Cpus, UNBOUND};

pub fn unbound(site: &Site, address: Ipv4Addr) -> anyhow::Result<Command> {
    let [one, other] = REPLICAS;
    site.write("unbound.conf", |file| {
        writeln!(
            file,
            r#"server:
            interface: {address}
            outgoing-interface: {address}
            do-daemonize: no
            do-ip6: no
            use-syslog: no
            username: ""
            chroot: ""
            directory: ""
            pidfile: ""
            do-not-query-localhost: no
            module-config: "subnetcache iterator"
            send-client-subnet: 127.0.0.0/8
            client-subnet-always-forward: yes
            max-ecs-tree-size-ipv4: {SUBNETS}
            stub-zone:
            name: {ZONE}
            stub-addr: {one}
            stub-addr: {other}"#
        )
    })?;
    let mut command = site.command(Cpus::Both, &UNBOUND.path()?)?;
    command.args(["-c", "unbound.conf"]);
    Ok(command)
}
