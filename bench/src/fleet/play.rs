//! This module plays a scenario in real time. Viewers come when they are due, whatever has become
//! of those before them.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Context;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::audience::{self, OBJECTS, Viewer};
use super::deployment::Deployment;
use super::layout::Edge;
use super::options::{Door, Options};
use super::readings::{self, Monitor};
use super::record::{Outcome, Record, Visit};
use super::scenario::{Phase, Scenario};
use super::viewer::Clients;

/// The viewers and the timeline of one run share this.
struct Run {
    start: Instant,
    interval: Duration,
    clients: Clients,
    monitor: RefCell<Monitor>,
    visits: RefCell<Vec<Visit>>,
}

pub async fn play(
    deployment: &mut Deployment,
    door: Door,
    scenario: Scenario,
    options: &Options,
) -> anyhow::Result<Record> {
    let phases = scenario.phases(options);
    let viewers = audience::draw(&phases, options.capacity, options.seed);
    let clients = Clients::new(door, options.resolvers);
    let homes = if door == Door::Http && scenario == Scenario::Crowd {
        Some(homes(&clients).await?)
    } else {
        None
    };
    let run = Rc::new(Run {
        visits: RefCell::new(Vec::with_capacity(viewers.len())),
        monitor: RefCell::new(Monitor::new(options)),
        clients,
        interval: options.interval,
        start: Instant::now(),
    });
    tokio::try_join!(run.keep_time(deployment, &phases), run.admit(&viewers))?;
    deployment.check()?;
    let mut visits = run.visits.take();
    visits.sort_by(|one, other| one.due.total_cmp(&other.due));
    Ok(Record {
        visits,
        homes,
        intervals: phases.iter().map(|phase| phase.intervals).sum(),
        capacity: options.capacity,
    })
}

/// Asks where each object belongs, while no edge has any load.
async fn homes(clients: &Clients) -> anyhow::Result<HashMap<u32, Edge>> {
    let mut homes = HashMap::new();
    for object in 1..=OBJECTS {
        let viewer = Viewer {
            object,
            ..Viewer::default()
        };
        let edge = clients.route(&viewer).await;
        homes.insert(object, edge.context("the idle router names no edge")?);
    }
    Ok(homes)
}

impl Run {
    /// Kills edges when their time comes, and publishes a report after each interval.
    async fn keep_time(&self, deployment: &mut Deployment, phases: &[Phase]) -> anyhow::Result<()> {
        let mut end = self.start;
        for phase in phases {
            for &edge in &phase.deaths {
                deployment.kill(edge);
                self.monitor.borrow_mut().forget(edge);
            }
            for _ in 0..phase.intervals {
                end += self.interval;
                sleep_until(end).await;
                let report = self.monitor.borrow_mut().end_interval();
                readings::publish(&deployment.readings_file(), &report)?;
            }
        }
        Ok(())
    }

    async fn admit(self: &Rc<Self>, viewers: &[Viewer]) -> anyhow::Result<()> {
        let mut visiting = JoinSet::new();
        for &viewer in viewers {
            let due = self.start + self.interval.mul_f64(viewer.due);
            if Instant::now() < due {
                sleep_until(due).await;
            }
            visiting.spawn_local(self.clone().visit(viewer, due));
            while let Some(ended) = visiting.try_join_next() {
                ended?;
            }
        }
        visiting.join_all().await;
        Ok(())
    }

    async fn visit(self: Rc<Self>, viewer: Viewer, due: Instant) {
        let edge = self.clients.route(&viewer).await;
        let mut outcome = Outcome::Failed;
        if let Some(edge) = edge {
            outcome = self.clients.fetch(&viewer, edge).await;
            self.monitor.borrow_mut().count(edge, outcome);
        }
        self.visits.borrow_mut().push(Visit {
            due: viewer.due,
            took: due.elapsed().div_duration_f64(self.interval),
            object: viewer.object,
            edge,
            outcome,
        });
    }
}
