//! The one way from any door to a decision: read the marks, check the signature, decide, spell the target.

mod accounts;
mod rates;
mod route;

pub use rates::Account;

pub use route::{Routed, Routing, RoutingState, Stripped, write_target};
