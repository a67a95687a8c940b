//! The servers under test, each given the same table.

pub mod floor;
mod gdnsd;
mod haproxy;
mod knot;
pub mod nginx;
pub mod router;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tempfile::TempDir;

use crate::probe;
use crate::process::Process;
use crate::table::{Client, DEFAULT, Table, target_name};
use crate::tools::{self, Cpus};

pub const ZONE: &str = "cdn.example.com";
pub const HOST: &str = "video.cdn.example.com";

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Door {
    Http,
    Dns,
    Ri,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Router {
        shards: usize,
        hosts: usize,
    },
    /// A server that a section has set up by itself, with the door that it is measured at.
    Variant(&'static str, &'static [Door]),
    /// The same, with one target for every client.
    Fixed(&'static str, &'static [Door]),
    /// The router's sockets, with a fixed reply.
    Floor,
    Nginx,
    /// nginx, answering every RI request with one fixed body.
    NginxFixed,
    Haproxy,
    Gdnsd,
    Knot,
}

pub const ROUTER: Kind = Kind::Router {
    shards: 1,
    hosts: 1,
};

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Router { .. } => "cdni-router",
            Self::Floor => "floor",
            Self::Variant(name, _) | Self::Fixed(name, _) => name,
            Self::Nginx => "nginx",
            Self::NginxFixed => "nginx, fixed body",
            Self::Haproxy => "HAProxy",
            Self::Gdnsd => "gdnsd",
            Self::Knot => "Knot",
        }
    }

    pub fn doors(self) -> &'static [Door] {
        match self {
            Self::Router { .. } | Self::Floor => &[Door::Http, Door::Dns, Door::Ri],
            Self::Nginx | Self::Haproxy => &[Door::Http],
            Self::NginxFixed => &[Door::Ri],
            Self::Variant(_, doors) | Self::Fixed(_, doors) => doors,
            Self::Gdnsd | Self::Knot => &[Door::Dns],
        }
    }

    /// Whether it sends every client to the default target.
    pub fn is_fixed(self) -> bool {
        matches!(self, Self::Floor | Self::NginxFixed | Self::Fixed(..))
    }

    pub fn is_peer(self) -> bool {
        !matches!(self, Self::Router { .. } | Self::Floor)
    }

    pub fn is_installed(self) -> bool {
        match self {
            Self::Router { .. } | Self::Floor | Self::Variant(..) | Self::Fixed(..) => true,
            Self::Nginx | Self::NginxFixed => tools::NGINX.is_there(),
            Self::Haproxy => tools::HAPROXY.is_there(),
            Self::Gdnsd => tools::GDNSD.is_there(),
            Self::Knot => tools::KNOT.is_there(),
        }
    }

    /// Writes the server's files, starts it, and checks that it gives each client its target.
    pub fn start(self, table: &Table, clients: &[Client]) -> anyhow::Result<Server> {
        let site = Site::new()?;
        let command = match self {
            Self::Router { shards, hosts } => router::prepare(&site, table, shards, hosts)?,
            Self::Floor => floor::prepare(&site)?,
            Self::Variant(name, _) | Self::Fixed(name, _) => {
                anyhow::bail!("{name} has no settings of its own")
            }
            Self::Nginx => nginx::prepare(&site, table, "")?,
            Self::NginxFixed => nginx::prepare_fixed(&site)?,
            Self::Haproxy => haproxy::prepare(&site, table)?,
            Self::Gdnsd => gdnsd::prepare(&site, table)?,
            Self::Knot => knot::prepare(&site, table)?,
        };
        Server::start(self, site, command, clients)
    }
}

/// A server's folder and addresses.
pub struct Site {
    folder: TempDir,
    /// Those of the doors, then those for HTTPS and the admin listener.
    addresses: [SocketAddr; 5],
}

impl Site {
    pub fn new() -> anyhow::Result<Self> {
        let reserve = || {
            let listener = TcpListener::bind("127.0.0.1:0").ok()?;
            let address = listener.local_addr().ok()?;
            Some((address, listener, UdpSocket::bind(address).ok()?))
        };
        let held: Vec<_> = (0..20).filter_map(|_| reserve()).take(5).collect();
        let addresses = held
            .iter()
            .map(|(address, ..)| *address)
            .collect::<Vec<_>>()
            .try_into()
            .ok()
            .context("no free port")?;
        Ok(Self {
            folder: tempfile::Builder::new().prefix("cdni-bench-").tempdir()?,
            addresses,
        })
    }

    pub fn at(&self, door: Door) -> SocketAddr {
        self.addresses[door as usize]
    }

    pub fn https(&self) -> SocketAddr {
        self.addresses[3]
    }

    pub fn admin(&self) -> SocketAddr {
        self.addresses[4]
    }

    /// The sum of the router's series that start with `name`.
    pub fn metric(&self, name: &str) -> anyhow::Result<f64> {
        let mut stream = std::net::TcpStream::connect(self.admin())?;
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        let text = io::read_to_string(stream)?;
        Ok(text
            .lines()
            .filter(|line| line.starts_with(name))
            .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
            .sum())
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(
        &self,
        name: &str,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut file = BufWriter::new(File::create(self.folder().join(name))?);
        write(&mut file)?;
        file.flush()
    }

    pub fn command(&self, cpus: Cpus, program: &Path) -> anyhow::Result<Command> {
        let mut command = tools::pinned(cpus, program)?;
        command.current_dir(self.folder());
        Ok(command)
    }
}

pub struct Server {
    pub kind: Kind,
    /// From its last start to its first right answer.
    pub start_time: Duration,
    /// Resident MiB then.
    pub memory: f64,
    process: Option<Process>,
    command: Command,
    clients: Vec<Client>,
    pub site: Site,
}

impl Server {
    pub fn start(
        kind: Kind,
        site: Site,
        command: Command,
        clients: &[Client],
    ) -> anyhow::Result<Self> {
        let expected = |client: &Client| Client {
            target: if kind.is_fixed() {
                DEFAULT
            } else {
                client.target
            },
            ..*client
        };
        let clients: Vec<_> = clients.iter().map(expected).collect();
        site.write("clients", |file| {
            clients.iter().try_for_each(|client| {
                writeln!(file, "{} {}", client.subnet, target_name(client.target))
            })
        })?;
        let mut server = Self {
            kind,
            start_time: Duration::ZERO,
            memory: 0.0,
            process: None,
            command,
            clients,
            site,
        };
        server.restart()?;
        for &door in kind.doors() {
            probe::verify(
                door,
                server.site.at(door),
                &server.clients,
                Duration::from_secs(5),
            )
            .with_context(|| format!("{} at its {door:?} door", kind.name()))?;
        }
        Ok(server)
    }

    pub fn restart(&mut self) -> anyhow::Result<()> {
        self.process = None;
        let (log, started) = (self.site.folder().join("log"), Instant::now());
        let process = self
            .process
            .insert(Process::start(&mut self.command, &log)?);
        let door = self.kind.doors()[0];
        while let Err(error) = probe::verify(
            door,
            self.site.at(door),
            &self.clients[..1],
            Duration::from_millis(20),
        ) {
            let hopeful = !process.has_ended() && started.elapsed() < START_TIME;
            ensure!(
                hopeful,
                "{} did not start: {error}\n{:.2000}",
                self.kind.name(),
                std::fs::read_to_string(&log)?
            );
            std::thread::sleep(Duration::from_millis(2));
        }
        (self.start_time, self.memory) = (started.elapsed(), process.memory());
        Ok(())
    }

    pub fn process(&self) -> &Process {
        self.process.as_ref().expect("the server has been started")
    }
}

/// The SOA and NS records that the DNS peers need written out.
const ZONE_HEAD: &str =
    "$TTL 30\n@ SOA ns1 hostmaster 1 7200 1800 259200 30\n@ NS ns1\nns1 A 127.0.0.1\n";
const START_TIME: Duration = Duration::from_secs(90);
