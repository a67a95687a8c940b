//! This module sets up nginx with its `geo` module.

use std::process::Command;

use super::{Door, HOST, Site};
use crate::table::{DEFAULT, Table, target_name};
use crate::tools::{Cpus, NGINX};

/// Sets up nginx to redirect by `table`. The text of `more` goes into its `server` block.
pub fn prepare(site: &Site, table: &Table, more: &str) -> anyhow::Result<Command> {
    site.write("table.conf", |file| {
        for &(prefix, target) in &table.prefixes {
            writeln!(file, "{prefix} {};", target_name(target))?;
        }
        Ok(())
    })?;
    let http = site.at(Door::Http);
    let default = target_name(DEFAULT);
    command(
        site,
        &format!(
            "geo $target {{ proxy 127.0.0.1; default {default}; include table.conf; }}
            server {{ listen {http} backlog=4096; server_name {HOST}; {more} return 302 http://$target$request_uri; }}"
        ),
    )
}

pub fn prepare_fixed(site: &Site) -> anyhow::Result<Command> {
    let address = site.at(Door::Ri);
    let kind = cdni_policy::ri::RESPONSE_TYPE;
    let body = super::floor::ri_body();
    command(
        site,
        &format!(
            "server {{ listen {address} backlog=4096; types {{ }} default_type '{kind}'; return 200 '{body}'; }}"
        ),
    )
}

/// Sets up one worker, with `servers` in its `http` block and nothing switched on that the job does
/// not need.
pub fn command(site: &Site, servers: &str) -> anyhow::Result<Command> {
    command_on(site, Cpus::Server, "", servers)
}

/// Does the same on `cpus`, with the directives of `main` at the top level.
pub fn command_on(site: &Site, cpus: Cpus, main: &str, servers: &str) -> anyhow::Result<Command> {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|name| format!("{name}_temp_path {name};"))
        .join(" ");
    site.write("nginx.conf", |file| {
        write!(
            file,
            "daemon off; worker_processes 1; pid nginx.pid; error_log stderr; {main}
            events {{ worker_connections 8192; multi_accept on; }}
            http {{ access_log off; server_tokens off; keepalive_requests 1000000000; {folders}
            {servers} }}"
        )
    })?;
    let mut command = site.command(cpus, &NGINX.path()?)?;
    command
        .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
        .arg(site.folder());
    Ok(command)
}
