//! This module sets up one replica of whatever routes the viewers.

use std::net::Ipv4Addr;
use std::process::Command;

use super::caches::{PROBE_PATH, READINGS_FILE};
use super::layout::{Edge, ORIGIN, PARTNER_FOOTPRINT, Pool, REPLICAS};
use super::options::{Door, Options};
use super::scenario::{PROBE_SECONDS, PROBES_TO_FALL, Scenario};
use crate::servers::{HOST, Site, ZONE};
use crate::tools::{self, Cpus, GDNSD};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Contender {
    /// cdni-router with `load`
    Load,
    /// The same without `load`
    Plain,
    /// gdnsd with its health checks, by DNS only
    Gdnsd,
}

impl Contender {
    pub fn title(self) -> &'static str {
        match self {
            Self::Load => "with load",
            Self::Plain => "without load",
            Self::Gdnsd => "gdnsd",
        }
    }

    pub fn has(self, door: Door) -> bool {
        self != Self::Gdnsd || door == Door::Dns
    }

    pub fn replica(
        self,
        site: &Site,
        address: Ipv4Addr,
        scenario: Scenario,
        options: &Options,
    ) -> anyhow::Result<Command> {
        match self {
            Self::Load | Self::Plain => self.router(site, address, scenario, options),
            Self::Gdnsd => gdnsd(site, address, scenario, options),
        }
    }

    fn router(
        self,
        site: &Site,
        address: Ipv4Addr,
        scenario: Scenario,
        options: &Options,
    ) -> anyhow::Result<Command> {
        let ttl = options.ttl;
        let health = format!(
            "health = {{ path = '{PROBE_PATH}', interval = '{PROBE_SECONDS}s', fall = {PROBES_TO_FALL} }}"
        );
        let partner = if scenario.has_partner() {
            "'partner', "
        } else {
            ""
        };
        let mut lines = vec![format!(
            "provider-id = 'AS64500:0'
            shards = 1
            listen = {{ http = '{address}:80', dns = '{address}:53', trusted-proxies = '127.0.0.0/8' }}
            zone = {{ name = '{ZONE}', ns = 'ns1.{ZONE}' }}
            service = {{ hosts = '{HOST}', ttl = {ttl}, route = [{partner}'first', 'spare'] }}"
        )];
        if scenario.has_partner() {
            std::fs::write(site.folder().join("fci.json"), advertisement())?;
            lines.push(format!(
                "dcdn = {{ name = 'partner', fci = 'fci.json', {health} }}"
            ));
        }
        for pool in Pool::OURS {
            let surrogate = |edge: Edge| {
                format!(
                    "{{ name = '{}', host = '{}' }}",
                    edge.name(),
                    edge.address()
                )
            };
            let surrogates: Vec<_> = pool.edges().map(surrogate).collect();
            lines.push(format!("[[pool]]\nname = '{}'\n{health}", pool.name()));
            lines.push(format!("surrogates = [{}]", surrogates.join(", ")));
            if pool == Pool::First && options.min_up > 0.0 {
                lines.push(format!("min-up = {:?}", options.min_up));
            }
            if let Some(hash) = &options.dns_hash {
                lines.push(format!("dns-hash = '{hash}'"));
            }
            if self == Self::Load {
                lines.push(format!(
                    "load = {{ source = 'http://{ORIGIN}/{READINGS_FILE}', target = {:?}, interval = '{}ms' }}",
                    options.target,
                    options.interval.as_millis()
                ));
            }
        }
        std::fs::write(site.folder().join("router.toml"), lines.join("\n"))?;
        let program = match &options.router {
            Some(path) => std::path::absolute(path)?,
            None => tools::workspace_binary("cdni-router")?,
        };
        let mut command = site.command(Cpus::Both, &program)?;
        command.args(["run", "-c", "router.toml"]);
        Ok(command)
    }
}

fn advertisement() -> String {
    let cache = Pool::Partner.edges().next().expect("the partner's cache");
    let target = serde_json::json!({"host": cache.address()});
    serde_json::json!({"capabilities": [{
        "capability-type": "FCI.RedirectTarget",
        "capability-value": {"dns-target": target, "http-target": target},
        "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": [PARTNER_FOOTPRINT]}],
    }]})
    .to_string()
}

/// Sets up gdnsd to answer with every live address of the first pool that has enough of them. That
/// is the most even spread that it has.
fn gdnsd(
    site: &Site,
    address: Ipv4Addr,
    scenario: Scenario,
    options: &Options,
) -> anyhow::Result<Command> {
    let ttl = options.ttl;
    let mut pools = Pool::OURS.to_vec();
    let mut nets = String::from("0.0.0.0/0 => [first, spare]");
    if scenario.has_partner() {
        pools.push(Pool::Partner);
        nets += &format!(", {PARTNER_FOOTPRINT} => [partner, first, spare]");
    }
    let mut names = String::new();
    let mut members = String::new();
    for pool in pools {
        let name = pool.name();
        let least = if pool == Pool::First {
            options.min_up
        } else {
            0.0
        };
        names += &format!("{name}, ");
        members += &format!(
            "{name} => {{ plugin => multifo, up_thresh => {}",
            least.max(ANY_EDGE)
        );
        for edge in pool.edges() {
            members += &format!(", {} => {}", edge.name(), edge.address());
        }
        members += " }\n";
    }
    let folder = site.folder().display();
    site.write("config", |file| {
        write!(
            file,
            "options => {{ listen => {address}, udp_threads => 1, tcp_threads => 1, min_ttl => 1,
                run_dir => {folder}/run, state_dir => {folder}/state }}
            service_types => {{ web => {{ plugin => http_status, url_path => {PROBE_PATH},
                interval => {PROBE_SECONDS}, timeout => 1,
                down_thresh => {PROBES_TO_FALL}, up_thresh => 2, ok_thresh => 1 }} }}
            plugins => {{ geoip => {{
                maps => {{ viewers => {{ datacenters => [{names}], nets => {{ {nets} }} }} }}
                resources => {{ video => {{ map => viewers, service_types => web, dcmap => {{ {members} }} }} }}
            }} }}"
        )
    })?;
    std::fs::create_dir(site.folder().join("zones"))?;
    site.write(&format!("zones/{ZONE}"), |file| {
        writeln!(file, "@ 3600 SOA ns1 hostmaster 1 7200 1800 259200 300")?;
        writeln!(file, "@ 3600 NS ns1")?;
        for replica in REPLICAS {
            writeln!(file, "ns1 3600 A {replica}")?;
        }
        writeln!(file, "{HOST}. {ttl}/{ttl} DYNA geoip!video")
    })?;
    let mut command = site.command(Cpus::Both, &GDNSD.path()?)?;
    command.arg("-c").arg(site.folder()).arg("start");
    Ok(command)
}

/// gdnsd takes no `up_thresh` of 0. With this one, a single edge is enough.
const ANY_EDGE: f64 = 0.01;
