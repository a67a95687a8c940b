//! The routing decision.

pub(crate) mod client;
pub(crate) mod context;
pub(crate) mod decision;
pub(crate) mod downstream;
pub(crate) mod family;
mod fastest;
mod overflow;
mod pool_step;
mod steps;
pub(crate) mod walk;
