//! Our own surrogates: pools, their health and load, and the choice among them.

pub(crate) mod admission;
pub(crate) mod condition;
pub(crate) mod dns_choice;
pub(crate) mod hashing;
pub(crate) mod health;
pub(crate) mod http_choice;
pub(crate) mod member;
pub(crate) mod passed_over;
pub(crate) mod pool;
pub(crate) mod rendezvous;
pub(crate) mod wheel;
