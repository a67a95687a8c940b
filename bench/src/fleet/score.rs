//! This module turns the record of a scenario into figures, each with what it must reach.

use std::ops::Range;

use super::layout::{Edge, Pool};
use super::options::Options;
use super::record::{Outcome, Record, Visit, count, percent};
use super::scenario::{self, Lengths, Scenario};

pub struct Figure {
    pub title: String,
    /// The value is infinite for what never came about, and NaN for what was not measured.
    pub value: f64,
    pub unit: Unit,
    pub goal: Option<Goal>,
}

#[derive(Clone, Copy)]
pub enum Unit {
    Count,
    Number,
    Percent,
    Times,
}

#[derive(Clone, Copy)]
pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
}

/// Returns the figures of `record`. `plain` is the same scenario's record without `load`.
pub fn score(
    scenario: Scenario,
    record: &Record,
    plain: Option<&Record>,
    options: &Options,
) -> Vec<Figure> {
    let lengths = Lengths::new(options);
    let event = f64::from(lengths.warm_up)..record.whole().end;
    match scenario {
        Scenario::Steady => steady(record, plain, &event),
        Scenario::Crowd => {
            let leaves = event.start + f64::from(lengths.settle + lengths.watch);
            let mut figures = crowd(record, &(event.start..leaves), &lengths, options.target);
            figures.extend(departure(record, &(leaves..event.end), &lengths));
            figures
        }
        Scenario::PoolDies | Scenario::PartnerDies => death(record, &event, options),
        Scenario::Overload => overload(record, &event, &lengths),
    }
}

/// Returns the percentage of the viewers who fell so far behind their schedule that an edge saw
/// them in a burst, or in the wrong interval.
pub fn late(record: &Record) -> Figure {
    let late = percent(&record.visits, |visit| visit.took > 0.2);
    Figure::new("viewers behind their schedule", late, Unit::Percent).at_most(1.0)
}

fn steady(record: &Record, plain: Option<&Record>, time: &Range<f64>) -> Vec<Figure> {
    let hits = |record: &Record| percent(record.during(time), |it| it.outcome == Outcome::Hit);
    let lost = plain.map_or(f64::NAN, |plain| hits(plain) - hits(record));
    vec![
        Figure::new("served", served(record.during(time)), Unit::Percent),
        Figure::new("cache hits", hits(record), Unit::Percent),
        Figure::new("points of hits below plain hashing", lost, Unit::Number).at_most(1.0),
    ]
}

fn crowd(record: &Record, time: &Range<f64>, lengths: &Lengths, target: f64) -> Vec<Figure> {
    let settled = time.start + f64::from(lengths.settle)..time.end;
    let after = format!("served after {} readings", lengths.settle);
    let worst = record
        .by_interval(&settled)
        .map(served)
        .fold(100.0, f64::min);
    let until = intervals_until(record, time, Visit::is_served);
    let spill = |title, fill| Figure::new(title, spill(record, &settled, fill), Unit::Times);
    vec![
        Figure::new(&after, served(record.during(&settled)), Unit::Percent).at_least(99.0),
        Figure::new(
            "served in the worst interval of those",
            worst,
            Unit::Percent,
        ),
        Figure::new(
            "served from the crowd's start",
            served(record.during(time)),
            Unit::Percent,
        ),
        Figure::new("readings until 99% are served", until, Unit::Count),
        Figure::new("swing", swing(record, &settled), Unit::Percent).at_most(5.0),
        spill("spilled, of what must to keep the target", target).at_most(1.4),
        spill("spilled, of what must to be served at all", 1.0).at_most(1.4),
    ]
}

fn departure(record: &Record, time: &Range<f64>, lengths: &Lengths) -> Vec<Figure> {
    let settled = time.start + f64::from(lengths.settle)..time.end;
    let place = match record.homes {
        Some(_) => "on their own edges",
        None => "in the first pool",
    };
    let is_at_home = |visit: &Visit| record.is_at_home(visit);
    vec![
        Figure::new(
            &format!("{place}, {} readings after it has left", lengths.settle),
            percent(record.during(&settled), is_at_home),
            Unit::Percent,
        )
        .at_least(99.9),
        Figure::new(
            &format!("readings until 99% are {place}"),
            intervals_until(record, time, is_at_home),
            Unit::Count,
        ),
    ]
}

fn death(record: &Record, time: &Range<f64>, options: &Options) -> Vec<Figure> {
    let noticed = time.start + scenario::grace(options)..time.end;
    let worst = record
        .by_interval(&noticed)
        .map(served)
        .fold(100.0, f64::min);
    let until = intervals_until(record, time, Visit::is_served);
    vec![
        Figure::new(
            "served after the probes and one TTL",
            served(record.during(&noticed)),
            Unit::Percent,
        )
        .at_least(99.0),
        Figure::new(
            "served in the worst interval of those",
            worst,
            Unit::Percent,
        )
        .at_least(99.0),
        Figure::new("readings until 99% are served", until, Unit::Count),
    ]
}

fn overload(record: &Record, time: &Range<f64>, lengths: &Lengths) -> Vec<Figure> {
    let settled = time.start + f64::from(lengths.settle)..time.end;
    let refused = count(record.during(time), |visit| visit.edge.is_none());
    let loads = || Edge::ours().map(|edge| mean(&record.loads(edge, &settled)));
    let most = loads().fold(0.0, f64::max);
    let least = loads().fold(most, f64::min);
    let after = format!("served after {} readings", lengths.settle);
    vec![
        Figure::new("viewers given no edge", refused, Unit::Count).at_most(0.0),
        Figure::new(
            "idlest edge below the busiest",
            100.0 * (1.0 - least / most),
            Unit::Percent,
        )
        .at_most(15.0),
        Figure::new("swing", swing(record, &settled), Unit::Percent),
        Figure::new(&after, served(record.during(&settled)), Unit::Percent),
    ]
}

fn served(visits: &[Visit]) -> f64 {
    percent(visits, Visit::is_served)
}

/// Returns the intervals that pass before 99% of the viewers pass `test` in every later one.
fn intervals_until(record: &Record, time: &Range<f64>, test: impl Fn(&Visit) -> bool) -> f64 {
    let shares: Vec<_> = record
        .by_interval(time)
        .map(|visits| percent(visits, &test))
        .collect();
    match shares.iter().rposition(|&share| share < 99.0) {
        None => 0.0,
        Some(last) if last + 1 == shares.len() => f64::INFINITY,
        Some(last) => (last + 1) as f64,
    }
}

/// Returns the largest standard deviation of an edge's load, as a percentage of its capacity. The
/// variance that random arrivals have by themselves, which equals their mean, is taken out.
fn swing(record: &Record, time: &Range<f64>) -> f64 {
    let excess_variance = |edge| {
        let loads = record.loads(edge, time);
        let mean = mean(&loads);
        let squares: f64 = loads.iter().map(|load| (load - mean).powi(2)).sum();
        squares / (loads.len() - 1) as f64 - mean / f64::from(record.capacity)
    };
    100.0 * Edge::ours().map(excess_variance).fold(0.0, f64::max).sqrt()
}

/// Returns the viewers who were sent to the spare pool, over those who do not fit into the first
/// when each of its edges is filled to the share `fill` of its capacity.
fn spill(record: &Record, time: &Range<f64>, fill: f64) -> f64 {
    let visits = record.during(time);
    let capacity = Pool::First.size() * f64::from(record.capacity) * (time.end - time.start);
    count(visits, |visit| visit.is_in(Pool::Spare)) / (visits.len() as f64 - fill * capacity)
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

impl Figure {
    fn new(title: &str, value: f64, unit: Unit) -> Self {
        Self {
            title: title.to_owned(),
            value,
            unit,
            goal: None,
        }
    }

    fn at_least(self, least: f64) -> Self {
        Self {
            goal: Some(Goal::AtLeast(least)),
            ..self
        }
    }

    fn at_most(self, most: f64) -> Self {
        Self {
            goal: Some(Goal::AtMost(most)),
            ..self
        }
    }

    /// Tells whether the goal is met, if there is a goal and a value.
    pub fn is_met(&self) -> Option<bool> {
        match self.goal? {
            _ if self.value.is_nan() => None,
            Goal::AtLeast(least) => Some(self.value >= least),
            Goal::AtMost(most) => Some(self.value <= most),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes a record in which each of our ten edges serves 100 viewers an interval at most.
    /// `sent` gives the viewers that each is sent in an interval. An object is its edge's place.
    fn record(intervals: u32, sent: impl Fn(u32) -> [u32; 10]) -> Record {
        let mut visits = Vec::new();
        for interval in 0..intervals {
            for (object, (edge, viewers)) in (0..).zip(Edge::ours().zip(sent(interval))) {
                visits.extend((0..viewers).map(|number| Visit {
                    due: f64::from(interval) + 0.5,
                    took: 0.0,
                    object,
                    edge: Some(edge),
                    outcome: if number < 100 {
                        Outcome::Hit
                    } else {
                        Outcome::Full
                    },
                }));
            }
        }
        Record {
            visits,
            homes: None,
            intervals,
            capacity: 100,
        }
    }

    /// Returns the figure whose title starts with `title`, to two decimals, and its verdict.
    fn figure(scenario: Scenario, record: &Record, title: &str) -> (f64, Option<bool>) {
        let figures = score(scenario, record, None, &Options::from_flags(""));
        let figure = figures
            .iter()
            .find(|it| it.title.starts_with(title))
            .unwrap();
        ((figure.value * 100.0).round() / 100.0, figure.is_met())
    }

    const CALM: [u32; 10] = [50, 50, 50, 50, 50, 50, 0, 0, 0, 0];
    const UNSHED: [u32; 10] = [385, 55, 55, 55, 55, 55, 0, 0, 0, 0];
    const SHED: [u32; 10] = [90, 90, 90, 90, 90, 90, 30, 30, 30, 30];
    const OVERSHED: [u32; 10] = [70, 70, 70, 70, 70, 70, 60, 60, 60, 60];

    #[test]
    fn a_crowd_that_is_shed_to_the_target_spills_twice_what_the_hard_limit_demands() {
        let record = record(110, |interval| match interval {
            10..17 => UNSHED,
            17..74 => SHED,
            _ => CALM,
        });
        for (title, want) in [
            ("served after 30", (100.0, Some(true))),
            ("served from", (94.96, None)),
            ("readings until 99% are served", (7.0, None)),
            ("swing", (0.0, Some(true))),
            ("spilled, of what must to keep", (1.0, Some(true))),
            ("spilled, of what must to be", (2.0, Some(false))),
            ("in the first pool", (100.0, Some(true))),
            ("readings until 99% are in", (4.0, None)),
        ] {
            assert_eq!(figure(Scenario::Crowd, &record, title), want, "{title}");
        }
    }

    #[test]
    fn a_crowd_that_is_never_shed_is_never_served() {
        let record = record(110, |_| UNSHED);
        let figure = |title| figure(Scenario::Crowd, &record, title);
        assert_eq!(figure("served after"), (56.82, Some(false)));
        assert_eq!(figure("readings until 99% are served").0, f64::INFINITY);
    }

    #[test]
    fn a_swing_is_seen_although_everyone_is_served() {
        let record = record(110, |interval| [SHED, OVERSHED][interval as usize / 5 % 2]);
        let figure = |title| figure(Scenario::Crowd, &record, title);
        assert_eq!(figure("served after"), (100.0, Some(true)));
        assert_eq!(figure("swing"), (13.7, Some(false)));
        assert_eq!(figure("spilled, of what must to keep"), (1.5, Some(false)));
    }

    #[test]
    fn an_object_on_another_edge_of_its_pool_is_not_at_home() {
        let mut record = record(110, |_| CALM);
        let mut homes: std::collections::HashMap<_, _> = (0..).zip(Edge::ours()).collect();
        homes.insert(0, homes[&1]);
        record.homes = Some(homes);
        assert_eq!(
            figure(Scenario::Crowd, &record, "on their own"),
            (83.33, Some(false))
        );
    }

    #[test]
    fn losses_after_a_death_count_only_past_the_probes_and_one_ttl() {
        for (recovery, is_met) in [(15, true), (16, false)] {
            let record = record(
                26,
                |interval| if interval < recovery { UNSHED } else { CALM },
            );
            let (_, verdict) = figure(Scenario::PoolDies, &record, "served in the worst");
            assert_eq!(verdict, Some(is_met), "{recovery}");
        }
    }

    #[test]
    fn an_overload_must_reach_the_spare_edges_and_refuse_nobody() {
        let mut record = record(70, |_| [130, 130, 130, 130, 130, 130, 104, 104, 104, 104]);
        assert_eq!(
            figure(Scenario::Overload, &record, "idlest"),
            (20.0, Some(false))
        );
        assert_eq!(
            figure(Scenario::Overload, &record, "viewers given"),
            (0.0, Some(true))
        );
        record.visits.last_mut().unwrap().edge = None;
        assert_eq!(
            figure(Scenario::Overload, &record, "viewers given"),
            (1.0, Some(false))
        );
    }

    #[test]
    fn hits_are_judged_only_beside_plain_hashing() {
        let plain = record(40, |_| CALM);
        let mut worse = record(40, |_| CALM);
        for visit in worse.visits.iter_mut().step_by(50) {
            visit.outcome = Outcome::Miss;
        }
        let figures = score(
            Scenario::Steady,
            &worse,
            Some(&plain),
            &Options::from_flags(""),
        );
        assert_eq!(figures[2].value, 2.0);
        assert_eq!(figures[2].is_met(), Some(false));
        assert_eq!(figure(Scenario::Steady, &worse, "points").1, None);
    }
}
