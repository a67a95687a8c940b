//! The one way from any door to a decision: prepare the request, decide, and finish the redirect.

mod accounts;
mod prepare;
mod rates;
mod route;
mod state;

pub use prepare::{Scratch, Signature, Stripped, TokenCheck, prepare};
pub use rates::Account;
pub use route::{Refused, Routed};
pub use state::{Routing, RoutingState};
