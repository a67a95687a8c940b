//! Load feedback: readings of the surrogates' load, and the shares that they shed.

mod clock;
mod feedback;
mod pool;
mod reading;
mod shedder;
#[cfg(test)]
mod simulation;
mod throttle;

pub use clock::Beat;
pub use feedback::{Feedback, SurrogateLoad};
