//! A scenario says how many viewers come in each interval, and which edges die.

use super::layout::{Edge, Pool};
use super::options::Options;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Scenario {
    /// Half of the first pool's capacity
    Steady,
    /// 1.1 times the first pool's capacity, half of it for one object. Then the crowd leaves
    Crowd,
    /// Four of the first pool's six edges die
    PoolDies,
    /// A partner that serves half of the viewers dies
    PartnerDies,
    /// 1.2 times the capacity of both pools
    Overload,
}

pub struct Phase {
    pub intervals: u32,
    /// The viewers of one interval are this multiple of what one edge can serve.
    pub demand: f64,
    /// This share of the viewers wants the most popular object. With none, Zipf's law decides.
    pub hot_share: Option<f64>,
    /// These edges die as the phase begins.
    pub deaths: Vec<Edge>,
}

/// These are the lengths of a scenario's parts, in intervals.
pub struct Lengths {
    /// The caches fill in this time, before the event that the scenario is about.
    pub warm_up: u32,
    /// The router has this long to settle after the demand has changed.
    pub settle: u32,
    /// What it has settled on is then watched for this long.
    pub watch: u32,
    /// What follows a crowd or a death is watched for this long.
    pub aftermath: u32,
}

impl Scenario {
    pub fn phases(self, options: &Options) -> Vec<Phase> {
        let lengths = Lengths::new(options);
        let calm = |intervals| Phase {
            intervals,
            demand: 0.5 * Pool::First.size(),
            hot_share: None,
            deaths: Vec::new(),
        };
        let death = |deaths| Phase {
            deaths,
            ..calm(grace(options).ceil() as u32 + lengths.aftermath)
        };
        let mut phases = vec![calm(lengths.warm_up)];
        match self {
            Self::Steady => phases.push(calm(lengths.watch)),
            Self::Crowd => {
                phases.push(Phase {
                    demand: 1.1 * Pool::First.size(),
                    hot_share: Some(0.5),
                    ..calm(lengths.settle + lengths.watch)
                });
                phases.push(calm(lengths.settle + lengths.aftermath));
            }
            Self::PoolDies => phases.push(death(Pool::First.edges().take(4).collect())),
            Self::PartnerDies => phases.push(death(Pool::Partner.edges().collect())),
            Self::Overload => phases.push(Phase {
                demand: 1.2 * (Pool::First.size() + Pool::Spare.size()),
                ..calm(lengths.settle + lengths.watch)
            }),
        }
        phases
    }

    pub fn has_partner(self) -> bool {
        self == Self::PartnerDies
    }

    pub fn edges(self) -> impl Iterator<Item = Edge> {
        Edge::all().filter(move |edge| edge.pool != Pool::Partner || self.has_partner())
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Steady => "Steady, at half of capacity",
            Self::Crowd => "A flash crowd comes and leaves",
            Self::PoolDies => "Most of a pool dies",
            Self::PartnerDies => "A partner dies",
            Self::Overload => "More than all capacity",
        }
    }
}

impl Lengths {
    pub fn new(options: &Options) -> Self {
        let divisor = if options.quick { 3 } else { 1 };
        Self {
            warm_up: 10 / divisor,
            settle: 30 / divisor,
            watch: 30 / divisor,
            aftermath: 10 / divisor,
        }
    }
}

/// Returns the intervals after a death in which the probes and one TTL pass. The router spaces its
/// probes up to a tenth wider than it is told to.
pub fn grace(options: &Options) -> f64 {
    let probes = 1.1 * f64::from(PROBE_SECONDS * PROBES_TO_FALL);
    (probes + f64::from(options.ttl)) / options.interval.as_secs_f64()
}

/// This is the router's default, and the shortest that gdnsd allows.
pub const PROBE_SECONDS: u32 = 2;
pub const PROBES_TO_FALL: u32 = 2;
