//! These modules send viewers through a small CDN, and score what becomes of them.
//!
//! A [`scenario`] says who comes and what dies. For each one a [`deployment`] is started afresh,
//! [`play`] sends the [`audience`] through it, and [`score`] judges the [`record`] of that.

mod audience;
mod caches;
mod contender;
mod deployment;
mod dns;
mod http;
mod layout;
mod namespace;
mod options;
mod play;
mod plot;
mod readings;
mod record;
mod report;
mod resolvers;
mod run;
mod scenario;
mod score;
mod viewer;

pub use options::Options;
pub use run::run;
