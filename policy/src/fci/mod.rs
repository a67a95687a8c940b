//! Footprint and capability advertisements (RFC 8008, RFC 8804 §2, RFC 9388, RFC 9808).

pub(crate) mod advertisement;
pub(crate) mod capacity;
pub(crate) mod coverage;
pub(crate) mod needs;
pub(crate) mod outage;
pub(crate) mod targets;
mod withdrawal;

pub use advertisement::{Advertisement, RedirectTarget};
pub use capacity::CapacityLimit;
pub use coverage::Coverage;
pub use needs::Need;
pub use outage::{AdvertisedTarget, Outage};
