//! Our own surrogates: pools, their health, and the hashing that chooses among them.

pub(crate) mod hashing;
pub(crate) mod health;
pub(crate) mod pool;
pub(crate) mod rendezvous;
