//! A schedule says when requests fall due. Those that cannot be sent yet simply stay due, so a
//! stall needs no queue.

use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Exp1;

use crate::options::Arrivals;

pub struct Schedule {
    start: Instant,
    rate: f64,
    /// The next request is due this many mean gaps after `start`.
    position: f64,
    poisson: Option<SmallRng>,
}

impl Schedule {
    /// `phase`, from 0 to 1, keeps the even schedules of several threads from coinciding.
    pub fn new(start: Instant, rate: f64, arrivals: Arrivals, phase: f64, seed: u64) -> Self {
        Self {
            start,
            rate,
            position: phase,
            poisson: (arrivals == Arrivals::Poisson).then(|| SmallRng::seed_from_u64(seed)),
        }
    }

    pub fn next_due(&self) -> Instant {
        self.start + Duration::from_secs_f64((self.position / self.rate).min(NEVER))
    }

    pub fn advance(&mut self) {
        self.position += self
            .poisson
            .as_mut()
            .map_or(1.0, |random| random.sample(Exp1));
    }

    /// Gives up the requests that were due before `time`, and returns how many they were.
    pub fn skip_to(&mut self, time: Instant) -> u64 {
        if self.next_due() >= time {
            return 0;
        }
        let count = ((time - self.start).as_secs_f64() * self.rate - self.position - 1e-6)
            .ceil()
            .max(1.0);
        self.position += count;
        count as u64
    }
}

/// This many seconds lie past the end of any run.
const NEVER: f64 = 1e9;
