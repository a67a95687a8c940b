//! The health of surrogates and dCDNs: what probes find, what a monitor reports, and what the operator
//! has drained.

mod attempt;
mod dcdn;
mod expectation;
mod monitor;
mod orca;
mod probe;
mod reports;
mod subject;

pub use dcdn::DcdnHealth;
pub use monitor::{Monitor, describe};
pub use probe::ProbeEvent;
pub use reports::unknown_name_warnings;
