//! Working out from readings of load how much each surrogate of a pool admits.
//!
//! A reading comes late, so it shows the load from before the latest changes. A controller that
//! answered each reading in full would answer one overload several times, and swing. This one takes
//! off what it has already done since the time that the reading is likely to be from.
//!
//! Load is proportional to the share that is admitted, so all sums are done on logarithms. The
//! logarithm of the share is called the *level*: 0 admits everything, and -0.69 half.
//!
//! `simulation.rs` holds the constants against crowds, delays and noise.

use std::collections::HashMap;

/// What is known of one surrogate's load.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reading {
    /// The surrogate's utilisation, where 1 is full.
    Utilisation(f64),
    /// The surrogate has no usable reading, and so admits everything.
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
}

/// The controller's state for one surrogate.
#[derive(Debug, Clone)]
struct Throttle {
    /// The present level, and those of one, two and three readings ago.
    levels: [f64; 4],
    /// A slow average of older levels. Resolvers' caches and smoothed readings lag as it does.
    lagging_level: f64,
    /// How much the surrogate has swung lately. Caution makes steps smaller, and looks further back.
    caution: f64,
    utilisation: f64,
    /// The logarithm of the target over the utilisation. It is negative above the target.
    headroom: f64,
    /// Whether the last reading that was far from the target was above it.
    was_over: bool,
    /// Whether the reading is the very number that the one before was.
    is_repeat: bool,
    /// The number of readings in a row that were about 1.
    times_saturated: u32,
    /// The number of readings in a row that were well below the target.
    times_idle: u32,
}

impl Shedder {
    /// The share of its requests that the surrogate `host` admits. One that is new to the pool
    /// admits as much as the pool does.
    pub fn admitted(&self, host: &str) -> f64 {
        let level = self.throttles.get(host).map(Throttle::level);
        level.unwrap_or(self.pool_level).exp()
    }

    /// Takes in one interval's readings of all the pool's surrogates, each with its host.
    pub fn adjust(&mut self, target: f64, members: &[(&str, Reading)]) {
        let depth = (OVERLOADED_LEVEL - self.pool_level).max(0.0);
        let target = target * (TARGET_RISE * depth).exp();
        let mut earlier = std::mem::take(&mut self.throttles);
        let mut measured = Vec::new();
        let mut swings = 0.0;
        let mut pool_level = None::<f64>;
        for &(host, reading) in members {
            match reading {
                Reading::Utilisation(utilisation) => {
                    let known = earlier.remove(host);
                    let mut throttle = known.unwrap_or_else(|| Throttle::at(self.pool_level));
                    let has_swung = throttle.read(utilisation, target, depth > 0.0);
                    swings += f64::from(has_swung);
                    measured.push((host, throttle, has_swung));
                }
                Reading::Absent => {
                    self.throttles.insert(host.into(), Throttle::at(0.0));
                    pool_level = Some(0.0);
                }
                // It comes back at the pool's level, as a new surrogate does.
                Reading::OutOfService => {}
            }
        }

        let share_that_swung = swings / measured.len() as f64;
        for (_, throttle, has_swung) in &mut measured {
            throttle.grow_cautious(*has_swung, share_that_swung);
            throttle.step();
            pool_level = Some(
                throttle
                    .level()
                    .max(pool_level.unwrap_or(LOWEST_POOL_LEVEL)),
            );
        }
        self.pool_level = pool_level.unwrap_or(0.0);
        for (host, mut throttle, _) in measured {
            throttle.levels[0] = throttle.level().max(self.pool_level - DEEPEST_BELOW_POOL);
            self.throttles.insert(host.into(), throttle);
        }
    }
}

impl Throttle {
    fn at(level: f64) -> Self {
        Self {
            levels: [level; 4],
            lagging_level: level,
            caution: 0.0,
            utilisation: f64::NAN,
            headroom: 0.0,
            was_over: false,
            is_repeat: false,
            times_saturated: 0,
            times_idle: 0,
        }
    }

    fn level(&self) -> f64 {
        self.levels[0]
    }

    /// Notes a reading. Returns whether it shows a swing: from above the target to well below it.
    fn read(&mut self, utilisation: f64, target: f64, is_all_overloaded: bool) -> bool {
        let is_saturated = SATURATED.contains(&utilisation) && utilisation > target;
        self.times_saturated = count_in_a_row(self.times_saturated, is_saturated);
        let demand = if self.times_saturated > SATURATED_READINGS && !is_all_overloaded {
            DEMAND_WHEN_SATURATED
        } else {
            utilisation
        };
        let headroom = (target / demand).ln().clamp(-MOST_EXCESS, MOST_HEADROOM);
        let has_swung = self.was_over && headroom > SWING && self.level() < 0.0;
        if headroom.abs() > SWING {
            self.was_over = headroom < 0.0;
        }
        self.is_repeat = utilisation == self.utilisation;
        self.utilisation = utilisation;
        self.headroom = headroom;
        self.times_idle = count_in_a_row(self.times_idle, headroom > SWING);
        has_swung
    }

    fn grow_cautious(&mut self, has_swung: bool, share_that_swung: f64) {
        let growth = 1.1 * f64::from(has_swung) + 1.9 * share_that_swung;
        self.caution = (self.caution * CAUTION_KEPT + growth).min(MOST_CAUTION);
    }

    fn step(&mut self) {
        let [now, previous, two_ago, three_ago] = self.levels;
        self.lagging_level += 0.115 * (two_ago - self.lagging_level);
        let recent_part = 0.83 / (1.0 + self.caution);
        let recent_level = 0.35 * two_ago + 0.65 * three_ago;
        let measured_level = recent_part * recent_level + (1.0 - recent_part) * self.lagging_level;
        let mut remaining = self.headroom - (now - measured_level);
        if remaining * self.headroom <= 0.0 {
            remaining = 0.0;
        }
        let mut gain = if remaining < 0.0 { GAIN_DOWN } else { GAIN_UP };
        gain /= 1.0 + 0.69 * self.caution;
        if self.is_repeat {
            gain *= 0.25;
        }
        let level = (now + gain * remaining).min(0.0);
        self.levels = [level, now, previous, two_ago];
    }
}

fn count_in_a_row(count: u32, holds: bool) -> u32 {
    if holds { count.saturating_add(1) } else { 0 }
}

const GAIN_DOWN: f64 = 0.39;
const GAIN_UP: f64 = 0.24;
const MOST_HEADROOM: f64 = 0.5;
const MOST_EXCESS: f64 = 3.0;
const SWING: f64 = 0.165;
const CAUTION_KEPT: f64 = 0.998;
const MOST_CAUTION: f64 = 8.0;
const SATURATED: std::ops::RangeInclusive<f64> = 0.95..=1.02;
const SATURATED_READINGS: u32 = 3;
const DEMAND_WHEN_SATURATED: f64 = 1.1;
const OVERLOADED_LEVEL: f64 = -3.5;
const TARGET_RISE: f64 = 0.1;
const LOWEST_POOL_LEVEL: f64 = -30.0;
const DEEPEST_BELOW_POOL: f64 = 7.0;
