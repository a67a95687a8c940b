//! The routing tables: which site a host belongs to, and the steps of its route.

pub(crate) mod site;
pub(crate) mod step;
pub(crate) mod tables;
