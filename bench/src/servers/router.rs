//! This module sets up cdni-router, with the table as one advertisement.

use std::io::{self, Write};
use std::process::Command;

use cdni_io::DriverKind;

use super::{Door, HOST, Site, ZONE};
use crate::table::{DEFAULT, TARGETS, Table, target_name};
use crate::tools::{self, Cpus};

pub fn prepare(
    site: &Site,
    table: &Table,
    shards: usize,
    hosts: usize,
    driver: DriverKind,
) -> anyhow::Result<Command> {
    site.write("fci.json", |file| write_advertisement(file, table))?;
    let [http, dns, peers] = [Door::Http, Door::Dns, Door::Ri].map(|door| site.at(door));
    let default = target_name(DEFAULT);
    let admin = site.admin();
    let hosts: Vec<_> = [HOST.into()]
        .into_iter()
        .chain((1..hosts).map(|number| format!("v{number}.{ZONE}")))
        .collect();
    site.write("hosts", |file| writeln!(file, "{}", hosts.join("\n")))?;
    let services: String = hosts
        .iter()
        .map(|host| format!("{{ hosts = \"{host}\", route = [\"table\", \"rest\"] }},\n"))
        .collect();
    site.write("router.toml", |file| {
        write!(
            file,
            r#"provider-id = "AS64500:0"
            shards = {shards}
            io = "{driver}"
            listen = {{ http = "{http}", dns = "{dns}", peers = "{peers}", admin = "{admin}", trusted-proxies = "127.0.0.1" }}
            zone = [{{ name = "{ZONE}", ns = "ns1.{ZONE}" }}]
            service = [{services}]
            ucdn = [{{ provider-id = "AS64496:0", hosts = "{HOST}", route = ["table", "rest"] }}]
            dcdn = [{{ name = "table", fci = "fci.json" }}]
            pool = [{{ name = "rest", surrogates = [{{ host = "{default}" }}] }}]
            "#
        )
    })?;
    let mut command = site.command(
        if shards == 1 {
            Cpus::Server
        } else {
            Cpus::Both
        },
        &tools::workspace_binary("cdni-router")?,
    )?;
    command.args(["run", "-c", "router.toml"]);
    Ok(command)
}

/// Sets up the router with `routes` in its configuration. It has the zone, and a pool `rest` for
/// the default target.
pub fn prepare_custom(
    site: &Site,
    cpus: Cpus,
    as_number: u32,
    routes: &str,
) -> anyhow::Result<Command> {
    let [http, dns, peers] = [Door::Http, Door::Dns, Door::Ri].map(|door| site.at(door));
    let default = target_name(DEFAULT);
    let admin = site.admin();
    let https = if routes.contains("certificate") {
        format!(", https = '{}'", site.https())
    } else {
        String::new()
    };
    site.write("router.toml", |file| {
        write!(
            file,
            r#"provider-id = "AS{as_number}:0"
            shards = 1
            io = "io_uring"
            listen = {{ http = "{http}", dns = "{dns}", peers = "{peers}", admin = "{admin}", trusted-proxies = "127.0.0.1"{https} }}
            zone = [{{ name = "{ZONE}", ns = "ns1.{ZONE}" }}]
            {routes}
            [[pool]]
            name = "rest"
            surrogates = {{ host = "{default}" }}
            "#
        )
    })?;
    let mut command = site.command(cpus, &tools::workspace_binary("cdni-router")?)?;
    command.args(["run", "-c", "router.toml"]);
    Ok(command)
}

pub fn write_advertisement(file: &mut dyn Write, table: &Table) -> io::Result<()> {
    let capability = |target| {
        let family = |kind, ipv6| {
            let prefixes = table
                .prefixes_of(target)
                .filter(|prefix| prefix.addr().is_ipv6() == ipv6)
                .map(|prefix| prefix.to_string());
            serde_json::json!({"footprint-type": kind, "footprint-value": prefixes.collect::<Vec<_>>()})
        };
        let host = serde_json::json!({"host": target_name(target)});
        serde_json::json!({
            "capability-type": "FCI.RedirectTarget",
            "capability-value": {"dns-target": host, "http-target": host},
            "footprints": [{"footprint-type": "footprintunion", "footprint-value": [family("ipv4cidr", false), family("ipv6cidr", true)]}],
        })
    };
    for target in 0..TARGETS {
        write!(
            file,
            "{}{}",
            if target == 0 {
                "{\"capabilities\":["
            } else {
                ","
            },
            capability(target)
        )?;
    }
    write!(file, "]}}")
}
