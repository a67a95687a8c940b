//! Finding the reading of a surrogate or a limit in a report, or why there is none.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use crate::config::source::Source;
use crate::config::{Config, Load, Member, Pool};
use crate::control::feeds::{Content, Feeds, LoadReport, Sample, SampleName};
use crate::control::health::Monitor;

/// A number that can be acted on, or why there is none.
pub type Measured = Result<f64, Absence>;

/// Why a reading counts as absent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Absence {
    /// The first fetch or probe has not ended yet.
    Awaited,
    SourceFailing,
    NotListed,
    NoNames,
    Ambiguous,
    NotInReply,
    TooOld,
    Negative,
    NotANumber,
}

impl Absence {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Awaited => "the first reading has not come yet",
            Self::SourceFailing => "the source has never been read",
            Self::NotListed => "the source does not list it",
            Self::NoNames => "no reading of the source has a name; check label",
            Self::Ambiguous => "the source has several readings; choose one with name",
            Self::NotInReply => "the probe has brought no utilisation in endpoint-load-metrics",
            Self::TooOld => "the reading is older than max-stale",
            Self::Negative => "the reading is negative",
            Self::NotANumber => "the reading is not a number",
        }
    }
}

/// Returns the reading that the probes have brought for each surrogate of `pool`.
pub fn probed(config: &Config, pool: &Pool, load: &Load, monitor: &Monitor) -> Vec<Measured> {
    let reading = |member| {
        let found = monitor
            .loads(config, pool, member)
            .ok_or(Absence::Awaited)?;
        let judged = found
            .iter()
            .map(|it| judge(it.utilisation, it.time.elapsed(), load.max_stale));
        largest(judged).unwrap_or(Err(Absence::NotInReply))
    };
    pool.members.iter().map(reading).collect()
}

/// Checks a `value` of this `age`.
fn judge(value: f64, age: Duration, max_stale: Duration) -> Measured {
    if age > max_stale {
        Err(Absence::TooOld)
    } else if !value.is_finite() {
        Err(Absence::NotANumber)
    } else if value < 0.0 {
        Err(Absence::Negative)
    } else {
        Ok(value)
    }
}

/// The last good report of a source, with its age.
pub struct Readings {
    report: Arc<LoadReport>,
    age: Duration,
    max_stale: Duration,
}

impl Readings {
    pub fn of(source: &Source, feeds: &Feeds) -> Result<Self, Absence> {
        let status = feeds.get(source).ok_or(Absence::Awaited)?.status();
        match (status.age(), status.content) {
            (Some(age), Some(Content::Load(report))) => Ok(Self {
                report,
                age,
                max_stale: source.max_stale,
            }),
            _ if status.error.is_some() => Err(Absence::SourceFailing),
            _ => Err(Absence::Awaited),
        }
    }

    /// Tells whether the last poll of `source` has failed, or hangs.
    pub fn have_stopped(source: &Source, feeds: &Feeds) -> bool {
        feeds.get(source).is_some_and(|feed| {
            let status = feed.status();
            // A file's age is that of its last change, and says nothing of the polls.
            let is_late = status.age().is_some_and(|age| age > 2 * source.refresh);
            status.error.is_some() || (is_late && source.url().is_some())
        })
    }

    /// Returns the reading of a surrogate. A name with its own port comes first, then one without a
    /// port, and then one with an exporter's port: any that is not `taken` by a surrogate.
    pub fn of_surrogate(&self, aliases: &Aliases, taken: &HashSet<SampleName>) -> Measured {
        let is_free = |host: &String, port| {
            let host = host.clone();
            !taken.contains(&SampleName { host, port })
        };
        self.find(&aliases.hosts, |_, port| {
            port.is_some() && port == aliases.port
        })
        .or_else(|| self.find(&aliases.hosts, |_, port| port.is_none()))
        .or_else(|| self.find(&aliases.hosts, is_free))
        .unwrap_or_else(|| Err(self.why_not_listed()))
    }

    /// Returns the reading that has this `name`.
    pub fn named(&self, name: &str) -> Measured {
        let name = SampleName::new(name);
        self.find(&[name.host], |_, port| {
            name.port.is_none() || port == name.port
        })
        .unwrap_or_else(|| Err(self.why_not_listed()))
    }

    /// Returns the reading of a report that has just one.
    pub fn only(&self) -> Measured {
        let mut samples = self.report.samples();
        match (samples.next(), samples.next()) {
            (Some(sample), None) => self.judge(sample),
            (Some(_), Some(_)) => Err(Absence::Ambiguous),
            (None, _) => Err(Absence::NotListed),
        }
    }

    /// Returns the largest reading of the first of `hosts` that has any on a port that `fits`.
    fn find(
        &self,
        hosts: &[String],
        fits: impl Fn(&String, Option<u16>) -> bool,
    ) -> Option<Measured> {
        hosts.iter().find_map(|host| {
            let samples = self.report.samples_of(host).iter();
            let fitting = samples.filter(|sample| fits(host, sample.port));
            largest(fitting.map(|sample| self.judge(sample)))
        })
    }

    fn judge(&self, sample: &Sample) -> Measured {
        let own_age = sample.time.and_then(|time| time.elapsed().ok());
        let age = self.age.max(own_age.unwrap_or_default());
        judge(sample.value, age, self.max_stale)
    }

    fn why_not_listed(&self) -> Absence {
        if self.report.lacks_names() {
            Absence::NoNames
        } else {
            Absence::NotListed
        }
    }
}

/// Returns the largest of the `readings`. It is absent only if they all are.
fn largest(readings: impl Iterator<Item = Measured>) -> Option<Measured> {
    readings.reduce(|one, other| match (one, other) {
        (Ok(one), Ok(other)) => Ok(one.max(other)),
        _ => one.or(other),
    })
}

/// All that a report may call one surrogate.
pub struct Aliases {
    /// Its host name, its `name` and its addresses, in the order in which they are looked for.
    hosts: Vec<String>,
    /// The port in its `host`.
    port: Option<u16>,
}

impl Aliases {
    pub fn of(member: &Member) -> Self {
        let surrogate = &member.surrogate.value;
        let names = member.names().map(String::from);
        let addresses = surrogate.addresses.iter().map(ToString::to_string);
        let all = names.into_iter().chain(addresses);
        let mut hosts: Vec<_> = all.map(|name| SampleName::new(&name).host).collect();
        hosts.dedup();
        Self {
            hosts,
            port: surrogate.host.port(),
        }
    }

    /// Returns the names with a port that mean one particular surrogate of `config`.
    pub fn taken(config: &Config) -> HashSet<SampleName> {
        let mut taken = HashSet::new();
        for member in config.pools.iter().flat_map(|pool| &pool.members) {
            if member.surrogate.value.host.port().is_some() {
                let Self { hosts, port } = Self::of(member);
                taken.extend(hosts.into_iter().map(|host| SampleName { host, port }));
            }
        }
        taken
    }
}
