//! The admin listener: its routes, who may use them, and the status page.

mod chart;
mod guard;
mod page;
mod query;
mod routes;
mod surrogates;

pub use routes::serve;
