//! A record says what became of each viewer of a run. Its times are counted in intervals.

use std::collections::HashMap;
use std::ops::Range;

use super::layout::{Edge, Pool};

pub struct Record {
    /// The visits are in the order in which they were due.
    pub visits: Vec<Visit>,
    /// These are the objects' own edges. DNS sees no objects, so it has none.
    pub homes: Option<HashMap<u32, Edge>>,
    pub intervals: u32,
    /// One ordinary edge serves this many requests in an interval.
    pub capacity: u32,
}

pub struct Visit {
    pub due: f64,
    /// The visit ended this long after it was due.
    pub took: f64,
    pub object: u32,
    /// The viewer was sent here. With none, the router refused or did not answer.
    pub edge: Option<Edge>,
    pub outcome: Outcome,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Hit,
    Miss,
    /// The edge answered 503.
    Full,
    /// There was no edge, no response, or a wrong one.
    Failed,
}

impl Outcome {
    pub fn is_served(self) -> bool {
        matches!(self, Self::Hit | Self::Miss)
    }
}

impl Record {
    pub fn during(&self, time: &Range<f64>) -> &[Visit] {
        let place = |time| self.visits.partition_point(|visit| visit.due < time);
        &self.visits[place(time.start)..place(time.end)]
    }

    /// Returns the visits of each whole interval, counted from the start of `time`.
    pub fn by_interval(&self, time: &Range<f64>) -> impl Iterator<Item = &[Visit]> {
        let first = time.start;
        (0..(time.end - first) as u32).map(move |number| {
            let start = first + f64::from(number);
            self.during(&(start..start + 1.0))
        })
    }

    /// Returns the viewers who were sent to `edge` in each interval, over its capacity.
    pub fn loads(&self, edge: Edge, time: &Range<f64>) -> Vec<f64> {
        let capacity = f64::from(self.capacity) * edge.size();
        let load = |visits| count(visits, |visit| visit.edge == Some(edge)) / capacity;
        self.by_interval(time).map(load).collect()
    }

    /// Tells whether the viewer went to the object's own edge, or by DNS to the first pool.
    pub fn is_at_home(&self, visit: &Visit) -> bool {
        match &self.homes {
            Some(homes) => visit.edge == Some(homes[&visit.object]),
            None => visit.is_in(Pool::First),
        }
    }

    pub fn whole(&self) -> Range<f64> {
        0.0..f64::from(self.intervals)
    }
}

impl Visit {
    pub fn is_served(&self) -> bool {
        self.outcome.is_served()
    }

    pub fn is_in(&self, pool: Pool) -> bool {
        self.edge.is_some_and(|edge| edge.pool == pool)
    }
}

pub fn count(visits: &[Visit], test: impl Fn(&Visit) -> bool) -> f64 {
    visits.iter().filter(|visit| test(visit)).count() as f64
}

pub fn percent(visits: &[Visit], test: impl Fn(&Visit) -> bool) -> f64 {
    100.0 * count(visits, test) / visits.len() as f64
}
