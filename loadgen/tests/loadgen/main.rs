//! The load generator from outside: against a real router, and against servers that misbehave.

mod faults;
mod released;
mod reports;
mod requests;
mod support;
mod tls;
