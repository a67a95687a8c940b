//! This module sets up gdnsd with its `geoip` plugin.

use std::process::Command;

use super::{Door, HOST, Site, ZONE, ZONE_HEAD};
use crate::table::{DEFAULT, Table, target_name};
use crate::tools::{Cpus, GDNSD};

pub fn prepare(site: &Site, table: &Table) -> anyhow::Result<Command> {
    for folder in ["zones", "geoip"] {
        std::fs::create_dir(site.folder().join(folder))?;
    }
    site.write("geoip/nets", |file| {
        for (prefix, target) in &table.prefixes {
            writeln!(file, "{prefix} => [t{target}]")?;
        }
        Ok(())
    })?;
    site.write(&format!("zones/{ZONE}"), |file| {
        writeln!(file, "{ZONE_HEAD}{HOST}. 30 DYNC geoip!video")
    })?;
    // The first datacenter is where gdnsd sends a client that no prefix covers.
    let order = || (0..=DEFAULT).rev();
    let datacenters: Vec<_> = order().map(|target| format!("t{target}")).collect();
    let aliases: Vec<_> = order()
        .map(|target| format!("t{target} => {}.", target_name(target)))
        .collect();
    let datacenters = datacenters.join(", ");
    let aliases = aliases.join(", ");
    let dns = site.at(Door::Dns);
    let folder = site.folder().display();
    site.write("config", |file| {
        write!(
            file,
            "options => {{ listen => {dns}, udp_threads => 1, tcp_threads => 1, udp_rcvbuf => 1048576, udp_sndbuf => 1048576,
                run_dir => {folder}/run, state_dir => {folder}/state }}
            plugins => {{ geoip => {{
                maps => {{ table => {{ datacenters => [{datacenters}], nets => nets }} }}
                resources => {{ video => {{ map => table, dcmap => {{ {aliases} }} }} }}
            }} }}"
        )
    })?;
    let mut command = site.command(Cpus::Server, &GDNSD.path()?)?;
    command.arg("-c").arg(site.folder()).arg("start");
    Ok(command)
}
