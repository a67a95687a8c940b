//! The measurements, one module for each part of the performance page.

mod change;
mod delegation;
mod efficiency;
mod generator;
mod geography;
mod growth;
pub mod instructions;
mod latency;
mod logging;
mod overload;
mod reuse;
mod secure;
mod selection;
mod signing;
mod soak;
mod start;
mod updates;

use std::sync::OnceLock;
use std::time::Duration;

use cdni_loadgen::report::{count, time};

use crate::document::Document;
use crate::load::{self, Traffic};
use crate::servers::{Door, HOST, Kind, ROUTER, Server, Site, router};
use crate::table::{Client, Table};
use crate::tools::Cpus;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Section {
    /// Requests per CPU-second, beside the peers and the floor
    Efficiency,
    /// Percentiles at the same rates for every server
    Latency,
    /// The same comparison by wrk and dnsperf, and cdni-loadgen beside those
    Generator,
    /// Memory, and time to ready
    Start,
    /// More prefixes, hosts and shards
    Growth,
    /// Instructions for each stage of each door
    Instructions,
    /// Hits, misses and memory of the scope cache
    Delegation,
    /// The calls that the scope cache saves
    Reuse,
    /// Replacing the advertisement under load
    Updates,
    /// Countries and AS numbers beside plain prefixes
    Geography,
    /// Loop marks, several locations and signed URIs
    Signing,
    /// HTTPS, HTTP/2 and handshakes, beside nginx
    Secure,
    /// Large pools, coverage zones, distance and probes
    Selection,
    /// Reloading and replacing under load, for a minute each
    Change,
    /// What the access log costs
    Logging,
    /// Too many requests, and too many connections
    Overload,
    /// Twenty minutes of mixed load with reloads
    Soak,
}

impl Section {
    pub fn run(self, bench: &Bench) -> anyhow::Result<()> {
        match self {
            Self::Efficiency => efficiency::run(bench),
            Self::Latency => latency::run(bench),
            Self::Generator => generator::run(bench),
            Self::Start => start::run(bench),
            Self::Growth => growth::run(bench),
            Self::Instructions => instructions::run(bench),
            Self::Delegation => delegation::run(bench),
            Self::Reuse => reuse::run(bench),
            Self::Updates => updates::run(bench),
            Self::Geography => geography::run(bench),
            Self::Signing => signing::run(bench),
            Self::Secure => secure::run(bench),
            Self::Selection => selection::run(bench),
            Self::Change => change::run(bench),
            Self::Logging => logging::run(bench),
            Self::Overload => overload::run(bench),
            Self::Soak => soak::run(bench),
        }
    }
}

/// Which server gets which traffic, all at once.
type Loads<'a> = Vec<(Traffic, &'a Server)>;

pub struct Bench {
    pub table: Table,
    pub clients: Vec<Client>,
    pub rounds: u8,
    pub time: Duration,
    pub document: Document,
    pub field: OnceLock<Vec<Server>>,
}

impl Bench {
    /// The router, then the floor and the installed peers: those that have `door`, all running.
    fn servers(&self, door: Door) -> anyhow::Result<Vec<&Server>> {
        if self.field.get().is_none() {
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
            let _ = self.field.set(started.collect::<anyhow::Result<_>>()?);
        }
        Ok(self
            .field
            .get()
            .into_iter()
            .flatten()
            .filter(|server| server.kind.doors().contains(&door))
            .collect())
    }

    /// A router with these routes, and the table in `fci.json`. It must give every client the table's target.
    fn variant(&self, routes: &str) -> anyhow::Result<Server> {
        let site = Site::new()?;
        site.write("fci.json", |file| {
            router::write_advertisement(file, &self.table)
        })?;
        self.variant_at(site, routes)
    }

    fn variant_at(&self, site: Site, routes: &str) -> anyhow::Result<Server> {
        let command = router::variant(&site, Cpus::Server, 64500, routes)?;
        Server::start(
            Kind::Variant("cdni-router", &[Door::Http]),
            site,
            command,
            &self.clients,
        )
    }

    /// A router with these routes, which sends every viewer of the usual host to the default target.
    fn fixed(&self, site: Site, cpus: Cpus, routes: &str) -> anyhow::Result<Server> {
        let command = router::variant(
            &site,
            cpus,
            64500,
            &format!("{routes}\n[[service]]\nhosts = '{HOST}'\nroute = 'rest'"),
        )?;
        Server::start(
            Kind::Fixed("cdni-router", &[Door::Http]),
            site,
            command,
            &self.clients,
        )
    }

    /// Each server's median p99 of HTTP at 20,000 a second, in microseconds.
    fn tails(&self, servers: &[&Server]) -> anyhow::Result<Vec<f64>> {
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

    /// Measures each of `subjects` once a round, so that the machine's moods touch all alike.
    fn interleave<S, T>(
        &self,
        subjects: &[S],
        mut measure: impl FnMut(&S) -> anyhow::Result<T>,
    ) -> anyhow::Result<Vec<Vec<T>>> {
        let mut results: Vec<_> = subjects.iter().map(|_| Vec::new()).collect();
        for _ in 0..self.rounds {
            for (subject, results) in subjects.iter().zip(&mut results) {
                results.push(measure(subject)?);
            }
        }
        Ok(results)
    }

    /// A row that sets the first load's right answers per CPU-second beside the second's.
    fn versus(&self, title: &str, loads: [(Traffic, &Server); 2]) -> anyhow::Result<Vec<String>> {
        let figures = self.efficiencies(&loads.map(|load| vec![load]), None)?;
        Ok(counts(title, figures[0], figures[1]))
    }

    /// Right answers per CPU-second for each of `entrants`, in each of many short rounds. The machine's speed
    /// drifts from one second to the next, by more than most entrants differ.
    fn sprints(&self, entrants: &[Loads<'_>], rate: Option<f64>) -> anyhow::Result<Vec<Vec<f64>>> {
        let sprint = |loads: &Loads<'_>| Ok(load::run(loads, rate, self.time / 5)?.efficiency());
        (0..12 * u32::from(self.rounds))
            .map(|_| entrants.iter().map(sprint).collect())
            .collect()
    }

    /// Right answers per CPU-second for each of `entrants`, without the drift that all share in a round.
    fn efficiencies(&self, entrants: &[Loads<'_>], rate: Option<f64>) -> anyhow::Result<Vec<f64>> {
        let rounds = self.sprints(entrants, rate)?;
        let pace = |round: &Vec<f64>| round.iter().product::<f64>().powf(1.0 / round.len() as f64);
        let usual = crate::median(rounds.iter().map(pace));
        let share = |at: usize| crate::median(rounds.iter().map(|round| round[at] / pace(round)));
        Ok((0..entrants.len()).map(|at| share(at) * usual).collect())
    }

    /// The median figure of each of `subjects`.
    fn medians<S>(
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

fn ratio(ours: f64, theirs: f64) -> String {
    format!("{:.2} ×", ours / theirs)
}

fn counts(title: &str, this: f64, that: f64) -> Vec<String> {
    vec![title.into(), count(this), count(that), ratio(this, that)]
}

fn times(title: &str, this: f64, that: f64) -> Vec<String> {
    vec![title.into(), time(this), time(that), ratio(this, that)]
}

/// Does `act` once every `period` for as long as `work` takes. Returns what that gives, and how often.
fn meanwhile<T: Send>(
    period: Duration,
    mut act: impl FnMut() -> anyhow::Result<()>,
    work: impl FnOnce() -> anyhow::Result<T> + Send,
) -> anyhow::Result<(T, u32)> {
    std::thread::scope(|scope| {
        let (work, started, mut done) = (scope.spawn(work), std::time::Instant::now(), 0);
        while !work.is_finished() {
            act()?;
            done += 1;
            std::thread::sleep((period * done).saturating_sub(started.elapsed()));
        }
        Ok((
            work.join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
            done,
        ))
    })
}
