//! A workload is one kind of request to one server. It draws each request from its lists.

use std::net::SocketAddr;

use cdni_io::tls::TlsClient;
use rand::Rng;
use rand::rngs::SmallRng;
use rand_distr::{Distribution, Zipf};

use crate::lists::{self, Client};
use crate::options::{CommonOptions, Draw, Load, PathOptions, TlsOptions};
use crate::protocol::{Protocol, ri::Ri};

pub struct Workload {
    pub protocol: Protocol,
    pub target: SocketAddr,
    pub tls: Option<TlsClient>,
    pub connections: usize,
    pub keep_alive: bool,
    pub share: f64,
    /// The addresses that UDP sockets send from. With none, the kernel chooses.
    pub sources: Vec<std::net::IpAddr>,
    pub hosts: Vec<String>,
    pub clients: Vec<Client>,
    paths: Vec<String>,
    host_sampler: Sampler,
    client_sampler: Sampler,
    path_sampler: Sampler,
}

/// A request in flight is kept as these indices into its workload's lists.
#[derive(Clone, Copy)]
pub struct RequestIndices {
    host: u32,
    client: u32,
    path: u32,
}

/// A request has its host, client and path looked up, ready to be written or checked.
pub struct Request<'a> {
    pub host: &'a str,
    pub client: Option<&'a Client>,
    paths: &'a [String],
    path: usize,
}

impl Workload {
    pub fn new(load: Load) -> anyhow::Result<Self> {
        let sources = match &load {
            Load::Dns(dns) => dns.source.clone(),
            _ => Vec::new(),
        };
        let LoadParts {
            protocol,
            common,
            paths,
            tls,
        } = LoadParts::new(load)?;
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
        let sampler = |count| Sampler::new(count, common.draw, common.zipf_exponent);
        let host_sampler = sampler(hosts.len());
        let client_sampler = sampler(clients.len());
        let path_sampler = sampler(paths.len() + objects);
        let name = match protocol {
            Protocol::Http => hosts[0].split(':').next().unwrap_or_default().into(),
            _ => common.target.ip().to_string(),
        };
        let default_connections = if matches!(protocol, Protocol::Dns { .. }) && keep_alive {
            4
        } else {
            64
        };
        let connections = common.connections.unwrap_or(default_connections) as usize;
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
            sources,
            hosts,
            clients,
            paths,
            host_sampler,
            client_sampler,
            path_sampler,
        })
    }

    pub fn name(&self) -> String {
        format!("{} to {}", self.protocol.name(), self.target)
    }

    pub fn draw(&self, random: &mut SmallRng) -> RequestIndices {
        RequestIndices {
            host: self.host_sampler.sample(random),
            client: self.client_sampler.sample(random),
            path: self.path_sampler.sample(random),
        }
    }

    pub fn request(&self, RequestIndices { host, client, path }: RequestIndices) -> Request<'_> {
        Request {
            host: &self.hosts[host as usize],
            client: self.clients.get(client as usize),
            paths: &self.paths,
            path: path as usize,
        }
    }
}

impl Request<'_> {
    /// Returns the host without its port and final dot.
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

/// The options of a load are sorted here into the groups that its protocol has.
struct LoadParts {
    protocol: Protocol,
    common: CommonOptions,
    paths: Option<PathOptions>,
    tls: Option<TlsOptions>,
}

impl LoadParts {
    fn new(load: Load) -> anyhow::Result<Self> {
        Ok(match load {
            Load::Http(http) => Self {
                protocol: Protocol::Http,
                common: http.common,
                paths: Some(http.paths),
                tls: Some(http.tls),
            },
            Load::Dns(dns) => Self {
                protocol: Protocol::Dns {
                    tcp: dns.tcp,
                    kind: dns.kind,
                    depth: dns.depth,
                },
                common: dns.common,
                paths: None,
                tls: None,
            },
            Load::Ri(ri) => Self {
                protocol: Protocol::Ri(Ri::new(&ri)?),
                common: ri.common,
                paths: Some(ri.paths),
                tls: Some(ri.tls),
            },
        })
    }
}

enum Sampler {
    Even(u32),
    Zipf(Zipf<f64>),
}

impl Sampler {
    fn new(count: usize, draw: Draw, exponent: f64) -> Self {
        match draw {
            Draw::Zipf if count > 1 => {
                Self::Zipf(Zipf::new(count as f64, exponent).expect("both are positive"))
            }
            _ => Self::Even(count as u32),
        }
    }

    fn sample(&self, random: &mut SmallRng) -> u32 {
        match *self {
            Self::Even(0 | 1) => 0,
            Self::Even(count) => random.random_range(0..count),
            Self::Zipf(zipf) => zipf.sample(random) as u32 - 1,
        }
    }
}
