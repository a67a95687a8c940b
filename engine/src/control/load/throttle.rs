//! The control of one surrogate's share.
//!
//! Load is proportional to the share that is admitted, so all sums are done on logarithms. The
//! logarithm of the share is called the *level*: 0 admits everything, and -0.69 half.
//!
//! A reading comes late, and shows the load from before the latest steps. A controller that answered
//! each reading in full would answer one overload several times, and swing. This one first takes off
//! what it has done since the time that the reading is likely to be from.
//!
//! The constants come from a search over modelled crowds, delays and noise. `simulation.rs` holds
//! them to their results.

/// One surrogate's level, and what its readings have shown so far.
#[derive(Debug, Clone, Default)]
pub(super) struct Throttle {
    /// The present level, and those of one, two and three readings ago.
    levels: [f64; 4],
    /// A slow average of the levels. Resolvers' caches and smoothed readings lag as it does.
    lagging_level: f64,
    /// How much the pool has swung lately. Caution makes steps smaller, and looks further back.
    caution: f64,
    utilisation: f64,
    /// The logarithm of the target over the demand. It is negative above the target.
    headroom: f64,
    earlier_headroom: f64,
    repeats: Repeats,
    swing: Swing,
    /// Whether the surrogate seems to get more than its reading can show.
    is_saturated: bool,
    /// The number of readings in a row that were above the target and hardly changed.
    times_stuck: u32,
    /// The number of readings in a row that were far below the target.
    times_idle: u32,
}

/// What a throttle must know of its pool.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub target: f64,
    /// Whether the source has shown that its readings can go above 1.
    pub can_exceed_one: bool,
    /// Whether the pool's requests have nowhere else to go.
    pub is_overloaded: bool,
}

/// How often the source has given the same number. One that is polled more often than it measures,
/// as Prometheus is, repeats each reading a regular number of times.
#[derive(Debug, Clone, Default)]
struct Repeats {
    so_far: u32,
    /// The counts for the two numbers before this one.
    earlier: [u32; 2],
}

/// How far the load has come in a swing: above the target, then below it, then above it again.
#[derive(Debug, Clone, Copy, Default)]
enum Swing {
    #[default]
    None,
    Above,
    Below {
        readings: u32,
        /// The most headroom in those readings.
        depth: f64,
    },
}

impl Throttle {
    pub fn at(level: f64) -> Self {
        Self {
            levels: [level; 4],
            lagging_level: level,
            ..Self::default()
        }
    }

    pub fn level(&self) -> f64 {
        self.levels[0]
    }

    pub fn raise_to(&mut self, level: f64) {
        self.levels[0] = self.level().max(level);
    }

    /// Notes a reading. Returns the size of the swing that it completes, from 0 to 1.
    pub fn read(&mut self, utilisation: f64, setting: Setting) -> f64 {
        let mut headroom = (setting.target / utilisation.abs()).ln();
        headroom = headroom.clamp(-MOST_EXCESS, MOST_HEADROOM);
        self.repeats.count(utilisation == self.utilisation);
        let is_stuck = headroom < -NOISE
            && (utilisation / self.utilisation - 1.0).abs() < STUCK_CHANGE
            && !self.repeats.is_usual();
        self.times_stuck = count_in_a_row(self.times_stuck, is_stuck);
        let is_at_limit = !setting.can_exceed_one && utilisation >= NEARLY_FULL && headroom < 0.0;
        self.is_saturated =
            !setting.is_overloaded && (is_at_limit || self.times_stuck > STUCK_READINGS);
        if self.is_saturated {
            headroom -= HIDDEN_EXCESS;
        }
        self.utilisation = utilisation;
        self.earlier_headroom = std::mem::replace(&mut self.headroom, headroom);
        self.times_idle = count_in_a_row(self.times_idle, headroom > IDLE);
        self.follow_swing()
    }

    /// Moves the level for the last reading. `swings` is how much of a swing that reading has shown.
    pub fn step(&mut self, swings: f64) {
        self.caution = (self.caution * CAUTION_KEPT + swings).min(MOST_CAUTION);
        let [now, previous, two_ago, _] = self.levels;
        self.lagging_level += LAG_RATE * (two_ago - self.lagging_level);
        let error = self.remaining_error();
        let mut gain = if error < 0.0 { GAIN_DOWN } else { GAIN_UP };
        gain /= 1.0 + CAUTION_ON_GAIN * self.caution;
        if self.repeats.is_usual() && !self.is_saturated {
            gain *= REPEAT_GAIN;
        }
        let idle = f64::from(self.times_idle) / (1.0 + CAUTION_ON_GAIN * self.caution);
        let hurry = RETURN_RATE * (idle - IDLE_READINGS).max(0.0);
        let level = (now + gain * error + hurry).min(0.0);
        self.levels = [level, now, previous, two_ago];
    }

    /// Returns the part of the headroom that earlier steps have not yet answered.
    fn remaining_error(&self) -> f64 {
        let [now, _, two_ago, three_ago] = self.levels;
        let recent_level = 0.3 * two_ago + 0.7 * three_ago;
        let recent_part = RECENT_PART / (1.0 + self.caution);
        let measured_level = recent_part * recent_level + (1.0 - recent_part) * self.lagging_level;
        let mut error = self.headroom - (now - measured_level);
        // A load that is still rising, as it is under another surrogate's overflow, is higher by now.
        // A rise of less than `NOISE` is taken for random variation, and is not expected to go on.
        let rise = self.earlier_headroom.min(0.0) - self.headroom - NOISE;
        if rise > 0.0 && !self.is_saturated {
            error -= TREND * rise;
        }
        // No guess at the delay may turn a step against the reading.
        if error * self.headroom > 0.0 {
            error
        } else {
            0.0
        }
    }

    fn follow_swing(&mut self) -> f64 {
        let headroom = self.headroom;
        let is_above = headroom < -NOISE;
        let size = match self.swing {
            Swing::Below { depth, .. } if is_above => (depth / FULL_SWING).powi(2).min(1.0),
            _ => 0.0,
        };
        self.swing = match self.swing {
            _ if is_above => Swing::Above,
            Swing::Above if headroom <= NOISE => Swing::Above,
            Swing::Above if self.level() < 0.0 => Swing::Below {
                readings: 0,
                depth: headroom,
            },
            Swing::Below { readings, depth } if readings < LONGEST_DIP => Swing::Below {
                readings: readings + 1,
                depth: depth.max(headroom),
            },
            _ => Swing::None,
        };
        size
    }
}

impl Repeats {
    fn count(&mut self, is_repeat: bool) {
        if !is_repeat {
            self.earlier = [self.so_far, self.earlier[0]];
        }
        self.so_far = count_in_a_row(self.so_far, is_repeat);
    }

    /// Whether the reading is a repeat that says nothing new. One that lasts longer than usual
    /// says that the load has really stayed the same.
    fn is_usual(&self) -> bool {
        let usual = self.earlier[0].min(self.earlier[1]).min(MOST_USUAL_REPEATS);
        (1..=usual + 1).contains(&self.so_far)
    }
}

fn count_in_a_row(count: u32, holds: bool) -> u32 {
    if holds { count.saturating_add(1) } else { 0 }
}

/// The part of an overload that one step sheds. More swings when readings are late, and less loses viewers.
const GAIN_DOWN: f64 = 0.38;
/// The part of the headroom that one step takes back. It is lower, since headroom harms nobody.
const GAIN_UP: f64 = 0.255;
/// What is left of the gain for a reading that the source only repeats.
const REPEAT_GAIN: f64 = 0.2;
/// How much of a load's last rise is expected again.
const TREND: f64 = 0.8;
/// These bounds keep one wild reading from undoing many good ones.
const MOST_EXCESS: f64 = 2.5;
const MOST_HEADROOM: f64 = 2.0;

/// How much of a reading is taken to be from two or three intervals ago. The rest lags further.
const RECENT_PART: f64 = 0.33;
/// How far the lagging level moves towards the level in one interval.
const LAG_RATE: f64 = 0.2;

/// A load within 11% of the target is no part of a swing, and a rise by less is no trend.
const NOISE: f64 = 0.11;
/// A dip with this much headroom counts as a whole swing. Shallow ones are mostly noise.
const FULL_SWING: f64 = 0.2;
/// An overload after a dip of more readings than this is a new one, and no swing.
const LONGEST_DIP: u32 = 20;
/// Caution halves in 46 readings.
const CAUTION_KEPT: f64 = 0.985;
/// Each unit of caution makes the way to a level this much longer.
const CAUTION_ON_GAIN: f64 = 0.55;
const MOST_CAUTION: f64 = 6.0;

/// A link or a CPU shows about 1, however much more it is offered.
const NEARLY_FULL: f64 = 0.96;
/// A reading that changes by less than this while its surrogate sheds has met some other limit.
const STUCK_CHANGE: f64 = 0.04;
const STUCK_READINGS: u32 = 8;
/// A saturated surrogate is taken to be offered 1.6 times what it shows.
const HIDDEN_EXCESS: f64 = 0.46;
/// This covers a source that measures once a minute and is polled every 2 s.
const MOST_USUAL_REPEATS: u32 = 30;

/// A surrogate below two thirds of its target is idle. After [`IDLE_READINGS`] of that, each step up
/// is longer than the last by [`RETURN_RATE`], so that objects are soon home when a crowd has left.
const IDLE: f64 = 0.45;
const IDLE_READINGS: f64 = 2.0;
const RETURN_RATE: f64 = 0.06;
