//! `cdni-router demo`, and the files that it runs.

mod run;

pub use run::run;
