//! One kind of request to one server, and the drawing of each request.

use std::net::SocketAddr;

use cdni_io::tls::TlsClient;
use rand::Rng;
use rand::rngs::SmallRng;
use rand_distr::{Distribution, Zipf};

use crate::lists::{self, Client};
use crate::options::{CommonOptions, Draw, Load, PathOptions};
use crate::protocol::{Protocol, ri::Ri};

pub struct Workload {
    pub protocol: Protocol,
    pub target: SocketAddr,
    pub tls: Option<TlsClient>,
    pub connections: usize,
    pub keep_alive: bool,
    pub share: f64,
    pub hosts: Vec<String>,
    pub clients: Vec<Client>,
    paths: Vec<String>,
    /// Of hosts, clients and paths.
    samplers: [Sampler; 3],
}

/// A request, as indices into its workload's lists.
#[derive(Clone, Copy)]
pub struct Choice([u32; 3]);

/// A request, spelled out.
pub struct Ask<'a> {
    pub host: &'a str,
    pub client: Option<&'a Client>,
    paths: &'a [String],
    path: usize,
}

impl Workload {
    pub fn new(load: Load) -> anyhow::Result<Self> {
        let (protocol, common, paths, tls): (_, CommonOptions, Option<PathOptions>, _) = match load
        {
            Load::Http(http) => (
                Protocol::Http,
                http.common,
                Some(http.paths),
                Some(http.tls),
            ),
            Load::Dns(dns) => (
                Protocol::Dns {
                    tcp: dns.tcp,
                    kind: dns.kind,
                    depth: dns.depth,
                },
                dns.common,
                None,
                None,
            ),
            Load::Ri(ri) => (
                Protocol::Ri(Ri::new(&ri)?),
                ri.common,
                Some(ri.paths),
                Some(ri.tls),
            ),
        };
        let keep_alive = !common.no_keep_alive;
        anyhow::ensure!(
            keep_alive || !protocol.is_udp(),
            "UDP has no connections; add --tcp, or leave out --no-keep-alive"
        );
        let hosts = [
            common.host,
            lists::read(common.hosts.as_deref(), lists::host)?,
        ]
        .concat();
        let clients = lists::read_clients(common.clients.as_deref())?;
        let (mut paths, objects) = match paths {
            Some(given) => (
                [
                    given.path,
                    lists::read(given.paths.as_deref(), lists::path)?,
                ]
                .concat(),
                given.objects as usize,
            ),
            None => (Vec::new(), 0),
        };
        if paths.len() + objects == 0 {
            paths.push("/".into());
        }
        let samplers =
            [hosts.len(), clients.len(), paths.len() + objects].map(|count| match common.draw {
                Draw::Zipf if count > 1 => Sampler::Zipf(
                    Zipf::new(count as f64, common.zipf_exponent).expect("both are positive"),
                ),
                _ => Sampler::Even(count as u32),
            });
        let name = match protocol {
            Protocol::Http => hosts[0].split(':').next().unwrap_or_default().into(),
            _ => common.target.ip().to_string(),
        };
        let usual = if matches!(protocol, Protocol::Dns { .. }) && keep_alive {
            4
        } else {
            64
        };
        let connections = common.connections.unwrap_or(usual) as usize;
        let tls = tls.filter(|it| it.tls || it.ca.is_some());
        let tls = tls
            .map(|it| crate::tls::client(it, name, connections))
            .transpose()?;
        Ok(Self {
            protocol,
            target: common.target,
            tls,
            connections,
            keep_alive,
            share: common.share,
            hosts,
            clients,
            paths,
            samplers,
        })
    }

    pub fn name(&self) -> String {
        format!("{} to {}", self.protocol.name(), self.target)
    }

    pub fn draw(&self, random: &mut SmallRng) -> Choice {
        Choice(self.samplers.each_ref().map(|sampler| match *sampler {
            Sampler::Even(0 | 1) => 0,
            Sampler::Even(count) => random.random_range(0..count),
            Sampler::Zipf(zipf) => zipf.sample(random) as u32 - 1,
        }))
    }

    pub fn ask(&self, Choice([host, client, path]): Choice) -> Ask<'_> {
        Ask {
            host: &self.hosts[host as usize],
            client: self.clients.get(client as usize),
            paths: &self.paths,
            path: path as usize,
        }
    }
}

impl Ask<'_> {
    /// The host without its port and final dot.
    pub fn name(&self) -> &str {
        self.host
            .split(':')
            .next()
            .unwrap_or_default()
            .trim_end_matches('.')
    }

    pub fn write_path(&self, out: &mut Vec<u8>) {
        match self.paths.get(self.path) {
            Some(path) => out.extend_from_slice(path.as_bytes()),
            None => crate::protocol::append(
                out,
                &["/objects/", itoa::Buffer::new().format(self.path), ".ts"],
            ),
        }
    }
}

enum Sampler {
    Even(u32),
    Zipf(Zipf<f64>),
}
