//! A deployment is all the servers of one run. They end when it is dropped.

use std::net::{Ipv4Addr, TcpStream};
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::ensure;
use rustix::process::Signal;

use super::contender::Contender;
use super::layout::{self, Edge, ORIGIN, REPLICAS};
use super::options::{Door, Options};
use super::scenario::Scenario;
use super::{caches, readings, resolvers};
use crate::process::Process;
use crate::servers::Site;

/// The fields are dropped in this order, so that no server loses one that it depends on.
pub struct Deployment {
    resolvers: Vec<Server>,
    replicas: Vec<Server>,
    edges: Vec<Server>,
    origin: Server,
}

struct Server {
    address: Ipv4Addr,
    process: Process,
    site: Site,
}

impl Deployment {
    pub fn start(
        door: Door,
        contender: Contender,
        scenario: Scenario,
        options: &Options,
    ) -> anyhow::Result<Self> {
        let mut deployment = Self {
            resolvers: Vec::new(),
            replicas: Vec::new(),
            edges: Vec::new(),
            origin: Server::start(ORIGIN, 80, caches::origin)?,
        };
        readings::publish(&deployment.readings_file(), &readings::idle())?;
        for edge in scenario.edges() {
            let prepare = |site: &Site| caches::edge(site, edge, options);
            let server = Server::start(edge.address(), 80, prepare)?;
            deployment.edges.push(server);
        }
        for address in REPLICAS {
            let prepare = |site: &Site| contender.replica(site, address, scenario, options);
            let server = Server::start(address, 53, prepare)?;
            deployment.replicas.push(server);
        }
        if door == Door::Dns {
            for address in (0..options.resolvers).map(layout::resolver) {
                let prepare = |site: &Site| resolvers::unbound(site, address);
                let server = Server::start(address, 53, prepare)?;
                deployment.resolvers.push(server);
            }
        }
        Ok(deployment)
    }

    pub fn readings_file(&self) -> PathBuf {
        self.origin.site.folder().join(caches::READINGS_FILE)
    }

    pub fn kill(&mut self, edge: Edge) {
        let is_doomed = |server: &mut Server| server.address == edge.address();
        for server in self.edges.extract_if(.., is_doomed) {
            server.process.signal(Signal::KILL);
        }
    }

    /// Fails if a server has ended without having been killed.
    pub fn check(&mut self) -> anyhow::Result<()> {
        let others = [&mut self.resolvers, &mut self.replicas, &mut self.edges];
        for server in others.into_iter().flatten().chain([&mut self.origin]) {
            server.check()?;
        }
        Ok(())
    }

    pub fn replicas_logs(&self) -> String {
        let headed = |server: &Server| format!("{}:\n{}\n", server.address, server.log());
        self.replicas.iter().map(headed).collect()
    }
}

impl Server {
    /// Starts the command that `prepare` gives, and waits until it accepts connections on `port`.
    fn start(
        address: Ipv4Addr,
        port: u16,
        prepare: impl FnOnce(&Site) -> anyhow::Result<Command>,
    ) -> anyhow::Result<Self> {
        let site = Site::new()?;
        let process = Process::start(&mut prepare(&site)?, &site.folder().join(LOG))?;
        let mut server = Self {
            address,
            process,
            site,
        };
        let deadline = Instant::now() + START_TIME;
        while TcpStream::connect((address, port)).is_err() {
            server.check()?;
            ensure!(
                Instant::now() < deadline,
                "the server at {address} did not start:\n{:.2000}",
                server.log()
            );
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(server)
    }

    fn check(&mut self) -> anyhow::Result<()> {
        ensure!(
            !self.process.has_ended(),
            "the server at {} has ended:\n{:.2000}",
            self.address,
            self.log()
        );
        Ok(())
    }

    fn log(&self) -> String {
        std::fs::read_to_string(self.site.folder().join(LOG)).unwrap_or_default()
    }
}

const LOG: &str = "log";
const START_TIME: Duration = Duration::from_secs(30);
