//! The admin listener's routes.

mod chart;
mod guard;
mod page;
mod routes;

pub use routes::serve;
