//! One pool's readings, the shares that follow from them, and the log of both.

use std::collections::{BTreeMap, HashMap};

use super::reading::{Absence, Aliases, Measured};
use super::shedder::{Reading, Shedder};
use crate::config::Pool;

/// What is kept of a pool with `load`, from interval to interval and across reloads.
#[derive(Default)]
pub struct PoolLoad {
    shedder: Shedder,
    /// The surrogates, in the pool's order.
    members: Vec<MemberLoad>,
}

struct MemberLoad {
    host: String,
    aliases: Aliases,
    reading: Measured,
    /// While the log has it as shedding, for how many intervals it has shed nothing.
    calm_intervals: Option<u32>,
}

impl PoolLoad {
    /// Takes up a newly compiled `pool`, and gives it the shares that its surrogates had.
    pub fn adopt(&mut self, pool: &Pool) {
        let earlier = self.members.drain(..);
        let earlier: HashMap<_, _> = earlier.map(|it| (it.host.clone(), it)).collect();
        for member in &pool.members {
            let host = member.names()[0];
            let known = earlier.get(host);
            self.members.push(MemberLoad {
                host: host.into(),
                aliases: Aliases::of(member),
                reading: known.map_or(Err(Absence::Awaited), |it| it.reading),
                calm_intervals: known.and_then(|it| it.calm_intervals),
            });
        }
        self.set_shares(pool);
    }

    pub fn aliases(&self) -> impl Iterator<Item = &Aliases> {
        self.members.iter().map(|member| &member.aliases)
    }

    /// Returns the reading of each surrogate, as of the last interval.
    pub fn readings(&self) -> impl Iterator<Item = Measured> {
        self.members.iter().map(|member| member.reading)
    }

    /// Acts on one interval's `readings`, which are in the pool's order. Unless they `are_new`,
    /// they only keep each share where it is.
    pub fn adjust(&mut self, pool: &Pool, target: f64, readings: &[Measured], are_new: bool) {
        self.record(pool.compiled.name(), readings);
        let mut inputs = Vec::new();
        for (member, health) in self.members.iter().zip(pool.compiled.health()) {
            let reading = match member.reading {
                _ if !health.is_up() => Reading::OutOfService,
                Ok(utilisation) if are_new => Reading::Utilisation(utilisation),
                Ok(_) => Reading::Delayed,
                Err(_) => Reading::Absent,
            };
            inputs.push((member.host.as_str(), reading));
        }
        self.shedder.adjust(target, &inputs);
        self.set_shares(pool);
        self.log_shedding(pool.compiled.name());
    }

    fn set_shares(&self, pool: &Pool) {
        let hosts = self.members.iter().map(|member| &member.host);
        let shares: Vec<_> = hosts.map(|host| self.shedder.admitted(host)).collect();
        pool.compiled.set_admitted(&shares);
    }

    /// Keeps the `readings`, and logs which have gone and which have come back.
    fn record(&mut self, pool: &str, readings: &[Measured]) {
        let mut gone = BTreeMap::<_, Vec<_>>::new();
        let mut back = Vec::new();
        for (member, &reading) in self.members.iter_mut().zip(readings) {
            let earlier = std::mem::replace(&mut member.reading, reading);
            match (earlier, reading) {
                (_, Err(Absence::Awaited)) | (Ok(_) | Err(Absence::Awaited), Ok(_)) => {}
                (Ok(_) | Err(Absence::Awaited), Err(absence)) => {
                    gone.entry(absence).or_default().push(member.host.as_str());
                }
                (Err(_), Ok(_)) => back.push(member.host.as_str()),
                (Err(_), Err(_)) => {}
            }
        }
        for (absence, hosts) in gone {
            let reason = absence.describe();
            tracing::warn!(pool, surrogates = listed(&hosts), reason, "load is absent");
        }
        if !back.is_empty() {
            tracing::info!(pool, surrogates = listed(&back), "load is known again");
        }
    }

    fn log_shedding(&mut self, pool: &str) {
        let mut started = Vec::new();
        let mut stopped = Vec::new();
        for member in &mut self.members {
            let is_shedding = self.shedder.admitted(&member.host) < 1.0;
            member.calm_intervals = match member.calm_intervals {
                None if is_shedding => {
                    started.push(member.host.as_str());
                    Some(0)
                }
                Some(_) if is_shedding => Some(0),
                Some(calm) if calm < CALM_INTERVALS => Some(calm + 1),
                Some(_) => {
                    stopped.push(member.host.as_str());
                    None
                }
                None => None,
            };
        }
        if !started.is_empty() {
            tracing::info!(pool, surrogates = listed(&started), "shedding load");
        }
        if !stopped.is_empty() {
            tracing::info!(pool, surrogates = listed(&stopped), "no longer shedding");
        }
    }
}

/// Names the first few `hosts`, so that a source that fails for a large pool costs one short line.
fn listed(hosts: &[&str]) -> String {
    let (named, others) = hosts.split_at(hosts.len().min(NAMED_HOSTS));
    match others.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

const NAMED_HOSTS: usize = 12;
/// The end of shedding is logged this many intervals late, so that a surrogate that hovers at its
/// target does not fill the log.
const CALM_INTERVALS: u32 = 15;
