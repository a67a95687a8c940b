//! The values that the other folders exchange: a request, its client, and its redirect or refusal.

pub(crate) mod answer;
pub(crate) mod client;
pub(crate) mod delivery;
pub(crate) mod marks;
pub(crate) mod records;
pub(crate) mod redirect;
pub(crate) mod refusal;
pub(crate) mod request;
pub(crate) mod target;
