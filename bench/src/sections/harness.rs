//! The sections share these servers, and these ways to take a measurement several times.

use std::sync::OnceLock;
use std::time::Duration;

use crate::document::Document;
use crate::load::{self, Traffic};
use crate::progress;
use crate::servers::{Door, HOST, Kind, ROUTER, Server, Site, router};
use crate::table::{Client, Table};
use crate::tools::Cpus;

/// Loads say which server gets which traffic, all at once.
pub(super) type Loads<'a> = Vec<(Traffic, &'a Server)>;

pub struct Bench {
    pub table: Table,
    pub clients: Vec<Client>,
    pub rounds: u8,
    pub time: Duration,
    pub document: Document,
    pub running: OnceLock<Vec<Server>>,
}

impl Bench {
    /// Returns the running servers that have `door`: the router, then the floor, then the installed
    /// peers.
    pub(super) fn servers(&self, door: Door) -> anyhow::Result<Vec<&Server>> {
        if self.running.get().is_none() {
            let kinds = [
                ROUTER,
                Kind::Floor,
                Kind::Nginx,
                Kind::NginxFixed,
                Kind::Haproxy,
                Kind::Gdnsd,
                Kind::Knot,
            ];
            let started = kinds
                .into_iter()
                .filter(|kind| kind.is_installed())
                .map(|kind| kind.start(&self.table, &self.clients));
            let _ = self.running.set(started.collect::<anyhow::Result<_>>()?);
        }
        Ok(self
            .running
            .get()
            .into_iter()
            .flatten()
            .filter(|server| server.kind.doors().contains(&door))
            .collect())
    }

    /// Starts a router with these routes, and the table in `fci.json`. It must give every client
    /// the table's target.
    pub(super) fn start_router(&self, routes: &str) -> anyhow::Result<Server> {
        let site = Site::new()?;
        site.write("fci.json", |file| {
            router::write_advertisement(file, &self.table)
        })?;
        self.start_router_at(site, routes)
    }

    pub(super) fn start_router_at(&self, site: Site, routes: &str) -> anyhow::Result<Server> {
        Self::start_router_for(site, routes, &self.clients)
    }

    /// Starts a router with these routes, which must give each of `clients` its target.
    pub(super) fn start_router_for(
        site: Site,
        routes: &str,
        clients: &[Client],
    ) -> anyhow::Result<Server> {
        let command = router::prepare_custom(&site, Cpus::Server, 64500, routes)?;
        Server::start(
            Kind::Custom {
                name: "cdni-router",
                doors: &[Door::Http],
            },
            site,
            command,
            clients,
        )
    }

    /// Starts a router with these routes, which sends every viewer of the usual host to the
    /// default target.
    pub(super) fn start_fixed_router(
        &self,
        site: Site,
        cpus: Cpus,
        routes: &str,
    ) -> anyhow::Result<Server> {
        let command = router::prepare_custom(
            &site,
            cpus,
            64500,
            &format!("{routes}\n[[service]]\nhosts = '{HOST}'\nroute = 'rest'"),
        )?;
        Server::start(
            Kind::Fixed {
                name: "cdni-router",
                doors: &[Door::Http],
            },
            site,
            command,
            &self.clients,
        )
    }

    /// Returns each server's median p99 of HTTP at 20,000 a second, in microseconds.
    pub(super) fn http_p99s(&self, servers: &[&Server]) -> anyhow::Result<Vec<f64>> {
        self.medians(servers, |server| {
            Ok(
                load::run(&[(load::HTTP, server)], Some(20_000.0), self.time)?
                    .report
                    .total
                    .latency_us
                    .p99,
            )
        })
    }

    /// Measures each of `subjects` once a round, so that changes in the machine's speed touch all
    /// alike.
    pub(super) fn interleave<S, T>(
        &self,
        subjects: &[S],
        mut measure: impl FnMut(&S) -> anyhow::Result<T>,
    ) -> anyhow::Result<Vec<Vec<T>>> {
        let mut results: Vec<_> = subjects.iter().map(|_| Vec::new()).collect();
        for round in 1..=self.rounds {
            progress::step(format_args!("round {round} of {}", self.rounds));
            for (subject, results) in subjects.iter().zip(&mut results) {
                results.push(measure(subject)?);
            }
        }
        Ok(results)
    }

    /// Returns the right answers per CPU-second under each of two loads.
    pub(super) fn efficiency_pair(
        &self,
        loads: [(Traffic, &Server); 2],
    ) -> anyhow::Result<[f64; 2]> {
        let figures = self.efficiencies(&loads.map(|load| vec![load]), None)?;
        Ok([figures[0], figures[1]])
    }

    /// Returns the right answers per CPU-second for each of `candidates`, in each of many short
    /// rounds. The machine's speed drifts from one second to the next, by more than most candidates
    /// differ.
    pub(super) fn short_rounds(
        &self,
        candidates: &[Loads<'_>],
        rate: Option<f64>,
    ) -> anyhow::Result<Vec<Vec<f64>>> {
        self.take_turns(candidates, |loads| self.short_round(loads, rate))
    }

    fn short_round(&self, loads: &Loads<'_>, rate: Option<f64>) -> anyhow::Result<f64> {
        Ok(load::run(loads, rate, self.time / 5)?.efficiency())
    }

    /// Measures each of `subjects` once in each of the short rounds.
    fn take_turns<S>(
        &self,
        subjects: &[S],
        measure: impl Fn(&S) -> anyhow::Result<f64>,
    ) -> anyhow::Result<Vec<Vec<f64>>> {
        let count = 12 * u32::from(self.rounds);
        (1..=count)
            .inspect(|round| progress::step(format_args!("round {round} of {count}")))
            .map(|_| subjects.iter().map(&measure).collect())
            .collect()
    }

    /// Returns the right answers per CPU-second for each of `candidates`, without the drift that
    /// all share in a round.
    pub(super) fn efficiencies(
        &self,
        candidates: &[Loads<'_>],
        rate: Option<f64>,
    ) -> anyhow::Result<Vec<f64>> {
        self.without_drift(candidates, |loads| self.short_round(loads, rate))
    }

    /// Returns what `measure` finds for each of `subjects` in the short rounds, without that drift.
    pub(super) fn without_drift<S>(
        &self,
        subjects: &[S],
        measure: impl Fn(&S) -> anyhow::Result<f64>,
    ) -> anyhow::Result<Vec<f64>> {
        let rounds = self.take_turns(subjects, measure)?;
        let geometric_mean =
            |round: &Vec<f64>| round.iter().product::<f64>().powf(1.0 / round.len() as f64);
        let typical = crate::median(rounds.iter().map(geometric_mean));
        let share =
            |at: usize| crate::median(rounds.iter().map(|round| round[at] / geometric_mean(round)));
        Ok((0..subjects.len()).map(|at| share(at) * typical).collect())
    }

    /// Returns the median figure of each of `subjects`.
    pub(super) fn medians<S>(
        &self,
        subjects: &[S],
        measure: impl FnMut(&S) -> anyhow::Result<f64>,
    ) -> anyhow::Result<Vec<f64>> {
        Ok(self
            .interleave(subjects, measure)?
            .into_iter()
            .map(crate::median)
            .collect())
    }
}
