//! This module sets up HAProxy with a `map_ip` table.

use std::process::Command;

use super::{Door, Site};
use crate::table::{DEFAULT, Table, target_name};
use crate::tools::{Cpus, HAPROXY};

pub fn prepare(site: &Site, table: &Table) -> anyhow::Result<Command> {
    site.write("table.map", |file| {
        for &(prefix, target) in &table.prefixes {
            writeln!(file, "{prefix} {}", target_name(target))?;
        }
        Ok(())
    })?;
    let http = site.at(Door::Http);
    let default = target_name(DEFAULT);
    site.write("haproxy.cfg", |file| {
        writeln!(
            file,
            "global
                nbthread 1
                maxconn 4096
            frontend viewers
                mode http
                timeout client 60s
                bind {http}
                http-request redirect location http://%[req.hdr_ip(x-forwarded-for),map_ip(table.map,{default})]%[pathq] code 302"
        )
    })?;
    let mut command = site.command(Cpus::Server, &HAPROXY.path()?)?;
    command.args(["-db", "-f", "haproxy.cfg"]);
    Ok(command)
}
