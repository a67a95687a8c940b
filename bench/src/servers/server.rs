//! A server is started, and its answers are checked, before it is measured.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};

use super::{Kind, Site};
use crate::probe;
use crate::process::Process;
use crate::table::{Client, DEFAULT, target_name};

pub struct Server {
    pub kind: Kind,
    /// The server took this long from its last start to its first right answer.
    pub start_time: Duration,
    /// The server had this many MiB resident at that answer.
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
            for client in &clients {
                writeln!(file, "{} {}", client.subnet, target_name(client.target))?;
            }
            Ok(())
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
        let log = self.site.folder().join("log");
        let started = Instant::now();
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
            let may_still_start = !process.has_ended() && started.elapsed() < START_TIME;
            ensure!(
                may_still_start,
                "{} did not start: {error}\n{:.2000}",
                self.kind.name(),
                std::fs::read_to_string(&log)?
            );
            std::thread::sleep(Duration::from_millis(2));
        }
        self.start_time = started.elapsed();
        self.memory = process.memory();
        Ok(())
    }

    pub fn process(&self) -> &Process {
        self.process.as_ref().expect("the server has been started")
    }
}

const START_TIME: Duration = Duration::from_secs(90);
