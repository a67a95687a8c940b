//! Properties of the router, without sockets. The random numbers are seeded.

#[path = "../../fuzz/checks.rs"]
mod checks;
mod doors;
mod explain;
mod support;
