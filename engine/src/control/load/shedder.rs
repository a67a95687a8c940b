//! Working out from readings of load how much each surrogate of a pool admits.

use std::collections::HashMap;

use super::throttle::{Setting, Throttle};

/// What is known of one surrogate's load.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reading {
    /// The surrogate's utilisation, where 1 is full.
    Utilisation(f64),
    /// The source has brought nothing new, so the surrogate keeps its share.
    Delayed,
    /// The surrogate has no usable reading.
    Absent,
    /// The surrogate is down or drained, so its load says nothing of what it could take.
    OutOfService,
}

/// The controller of one pool.
#[derive(Debug, Default)]
pub struct Shedder {
    throttles: HashMap<String, Throttle>,
    /// The highest level among the surrogates in service. It is the share that the pool keeps.
    pool_level: f64,
    /// Whether a reading has been clearly above 1.
    can_exceed_one: bool,
}

impl Shedder {
    /// The share of its requests that the surrogate `host` admits. One that is new to the pool,
    /// or has no reading, admits as much as the pool does.
    pub fn admitted(&self, host: &str) -> f64 {
        let level = self.throttles.get(host).map(Throttle::level);
        level.unwrap_or(self.pool_level).exp()
    }

    /// Takes in one interval's readings of all the pool's surrogates, each with its host.
    pub fn adjust(&mut self, target: f64, members: &[(&str, Reading)]) {
        for (_, reading) in members {
            self.can_exceed_one |= matches!(*reading, Reading::Utilisation(it) if it > ABOVE_ONE);
        }
        let setting = self.setting(target);
        let mut earlier = std::mem::take(&mut self.throttles);
        let mut measured = Vec::new();
        let mut absent = 0.0;
        let mut pool_level = None;
        for &(host, reading) in members {
            let mut known = || {
                earlier
                    .remove(host)
                    .unwrap_or_else(|| Throttle::at(self.pool_level))
            };
            match reading {
                Reading::Utilisation(utilisation) => {
                    let mut throttle = known();
                    let swing = throttle.read(utilisation, setting);
                    measured.push((host, throttle, swing));
                }
                Reading::Delayed => {
                    let throttle = known();
                    pool_level = Some(throttle.level().max(pool_level.unwrap_or(LOWEST_LEVEL)));
                    self.throttles.insert(host.into(), throttle);
                }
                // Without a throttle it has the pool's level, and starts from there when it is back.
                Reading::Absent => absent += 1.0,
                Reading::OutOfService => {}
            }
        }

        // A delay that makes one surrogate swing is the same for the others.
        let swings: f64 = measured.iter().map(|(_, _, swings)| swings).sum();
        let pool_swings = POOL_SWING * swings / measured.len() as f64;
        for (_, throttle, swings) in &mut measured {
            throttle.step(OWN_SWING * *swings + pool_swings);
            throttle.raise_to(LOWEST_LEVEL);
            pool_level = Some(throttle.level().max(pool_level.unwrap_or(LOWEST_LEVEL)));
        }
        // A surrogate without a reading is taken to be as full as the least loaded of the others, so
        // that it does not get all that they shed. But the pool keeps enough for its usual share.
        let in_service = absent + (measured.len() + self.throttles.len()) as f64;
        self.pool_level = pool_level.map_or(0.0, |level| level.max((absent / in_service).ln()));
        for (host, mut throttle, _) in measured {
            throttle.raise_to(self.pool_level - DEEPEST_BELOW_POOL);
            self.throttles.insert(host.into(), throttle);
        }
    }

    /// A pool that keeps next to nothing and is still above its target gets back what it sheds,
    /// because no other step has room. Its target then rises as its level sinks, until the load
    /// meets it. Pools that share such a crowd so end at nearly one level, and at one load.
    fn setting(&self, target: f64) -> Setting {
        let depth = (OVERLOADED_LEVEL - self.pool_level).max(0.0);
        Setting {
            target: target * (TARGET_RISE * depth).exp(),
            can_exceed_one: self.can_exceed_one,
            is_overloaded: depth > 0.0,
        }
    }
}

/// A source whose readings stop at 1 may still round to this.
const ABOVE_ONE: f64 = 1.05;
/// The caution that a surrogate gains by a swing of its own, and by one of the whole pool.
const OWN_SWING: f64 = 0.5;
const POOL_SWING: f64 = 7.0;
/// A pool at this level keeps 3% of its requests.
const OVERLOADED_LEVEL: f64 = -3.5;
/// The target rises by a tenth for each unit of level below that. More leaves pools less even, and
/// less takes them deeper, with a longer way back.
const TARGET_RISE: f64 = 0.1;
/// Only a load of more than ten times the target leads this deep.
const LOWEST_LEVEL: f64 = -30.0;
/// A surrogate keeps a thousandth of what the pool's least loaded one does. Less would only make
/// the way back longer.
const DEEPEST_BELOW_POOL: f64 = 7.0;
