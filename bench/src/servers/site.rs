//! Each server gets a temporary folder and free ports on loopback.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::process::Command;

use anyhow::Context;
use tempfile::TempDir;

use super::Door;
use crate::tools::{self, Cpus};

/// A site is a server's folder and addresses.
pub struct Site {
    folder: TempDir,
    http: SocketAddr,
    dns: SocketAddr,
    ri: SocketAddr,
    https: SocketAddr,
    admin: SocketAddr,
}

impl Site {
    pub fn new() -> anyhow::Result<Self> {
        let reserve = || {
            let listener = TcpListener::bind("127.0.0.1:0").ok()?;
            let address = listener.local_addr().ok()?;
            Some((address, listener, UdpSocket::bind(address).ok()?))
        };
        let held: Vec<_> = (0..20).filter_map(|_| reserve()).take(5).collect();
        let [http, dns, ri, https, admin] = held
            .iter()
            .map(|(address, ..)| *address)
            .collect::<Vec<_>>()
            .try_into()
            .ok()
            .context("no free port")?;
        Ok(Self {
            folder: tempfile::Builder::new().prefix("cdni-bench-").tempdir()?,
            http,
            dns,
            ri,
            https,
            admin,
        })
    }

    /// Moves the DNS door to another address.
    pub fn with_dns_at(mut self, address: std::net::IpAddr) -> Self {
        self.dns.set_ip(address);
        self
    }

    pub fn at(&self, door: Door) -> SocketAddr {
        match door {
            Door::Http => self.http,
            Door::Dns => self.dns,
            Door::Ri => self.ri,
        }
    }

    pub fn https(&self) -> SocketAddr {
        self.https
    }

    pub fn admin(&self) -> SocketAddr {
        self.admin
    }

    /// Returns the sum of the router's series that start with `name`.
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
