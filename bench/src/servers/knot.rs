//! This module sets up Knot DNS with its `geoip` module.

use std::process::Command;

use super::{Door, HOST, Site, ZONE, ZONE_HEAD};
use crate::table::{DEFAULT, Table, target_name};
use crate::tools::{Cpus, KNOT};

pub fn prepare(site: &Site, table: &Table) -> anyhow::Result<Command> {
    site.write("geo.conf", |file| {
        writeln!(file, "{HOST}:")?;
        let everywhere =
            ["0.0.0.0/0", "::/0"].map(|prefix| (prefix.parse().expect("a prefix"), DEFAULT));
        for &(prefix, target) in everywhere.iter().chain(&table.prefixes) {
            writeln!(
                file,
                "  - net: {prefix}\n    CNAME: {}.",
                target_name(target)
            )?;
        }
        Ok(())
    })?;
    site.write("zone", |file| write!(file, "{ZONE_HEAD}"))?;
    let port = site.at(Door::Dns).port();
    let folder = site.folder().display();
    site.write("knot.conf", |file| {
        write!(
            file,
            "server:
  listen: 127.0.0.1@{port}
  rundir: {folder}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
  edns-client-subnet: on
database:
  storage: {folder}
mod-geoip:
  - id: table
    config-file: {folder}/geo.conf
    mode: subnet
    ttl: 30
zone:
  - domain: {ZONE}
    file: {folder}/zone
    module: mod-geoip/table
"
        )
    })?;
    let mut command = site.command(Cpus::Server, &KNOT.path()?)?;
    command.args(["-c", "knot.conf"]);
    Ok(command)
}
