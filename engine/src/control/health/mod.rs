//! The health of surrogates: what probes find, what a monitor reports, and what the operator has drained.

mod monitor;
mod probe;

pub use monitor::{Monitor, describe};
pub use probe::ProbeEvent;
