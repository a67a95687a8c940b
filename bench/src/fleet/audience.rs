//! This module draws the viewers of a scenario: when each comes, from where, and for what.

use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, Zipf};

use super::layout::{REPLICAS, SUBNETS};
use super::scenario::Phase;

/// The objects are numbered from 1, by falling popularity.
pub const OBJECTS: u32 = 10_000;
/// A viewer gives up after waiting this long for any one thing.
pub const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Viewer {
    /// The viewer comes this many intervals after the start.
    pub due: f64,
    pub subnet: u16,
    pub object: u32,
    /// This is the replica that the viewer asks for a redirect.
    pub replica: usize,
    /// This number, from 0 to 1, picks among the addresses of a DNS answer.
    pub pick: f64,
}

/// Returns the viewers in order of arrival, which is a Poisson process. `capacity` is what one
/// edge serves in an interval.
pub fn draw(phases: &[Phase], capacity: u32, seed: u64) -> Vec<Viewer> {
    let mut random = SmallRng::seed_from_u64(seed);
    let mut viewers = Vec::new();
    let mut end = 0.0;
    for phase in phases {
        let mut due = end;
        end += f64::from(phase.intervals);
        loop {
            due += random.sample::<f64, _>(Exp1) / (phase.demand * f64::from(capacity));
            if due >= end {
                break;
            }
            viewers.push(Viewer {
                due,
                subnet: random.random_range(0..SUBNETS),
                object: draw_object(phase, &mut random),
                replica: random.random_range(0..REPLICAS.len()),
                pick: random.random(),
            });
        }
    }
    viewers
}

fn draw_object(phase: &Phase, random: &mut SmallRng) -> u32 {
    if phase.hot_share.is_some_and(|hot| random.random_bool(hot)) {
        return HOT;
    }
    let zipf = Zipf::new(f64::from(OBJECTS), EXPONENT).expect("valid constants");
    loop {
        let object = random.sample(zipf) as u32;
        if object != HOT || phase.hot_share.is_none() {
            return object;
        }
    }
}

const HOT: u32 = 1;
const EXPONENT: f64 = 0.8;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fleet::Options;
    use crate::fleet::scenario::Scenario;

    #[test]
    fn the_crowd_is_a_tenth_too_large_and_half_of_it_wants_one_object() {
        let phases = Scenario::Crowd.phases(&Options::from_flags(""));
        let mut crowd = draw(&phases, 100, 1);
        crowd.retain(|viewer| (10.0..70.0).contains(&viewer.due));
        let demand = crowd.len() as f64 / (60.0 * 6.0 * 100.0);
        let hot = crowd.iter().filter(|viewer| viewer.object == HOT).count();
        assert!((demand - 1.1).abs() < 0.02, "{demand}");
        assert!((hot as f64 / crowd.len() as f64 - 0.5).abs() < 0.01);
    }

    #[test]
    fn the_seed_decides_who_comes() {
        let phases = Scenario::Steady.phases(&Options::from_flags(""));
        assert_eq!(draw(&phases, 10, 1), draw(&phases, 10, 1));
        assert_ne!(draw(&phases, 10, 1), draw(&phases, 10, 2));
    }
}
