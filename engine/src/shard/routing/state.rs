//! What a shard routes with, whichever door a request came through.

use std::cell::RefCell;

use super::rates::Rates;
use crate::shard::delegation::{Delegation, History};
use crate::shard::meter::Meter;
use crate::signing::Verifier;
use crate::snapshot::Snapshot;

/// All that one request is answered from.
#[derive(Clone, Copy)]
pub struct Routing<'a> {
    pub snapshot: &'a Snapshot,
    pub delegation: &'a Delegation,
    pub state: &'a RoutingState,
    /// What dCDNs have told this request. It is `None` the first time that the request comes through its door.
    pub history: Option<&'a History>,
}

impl<'a> Routing<'a> {
    /// Returns the context of a request that has just come in.
    pub fn new(
        snapshot: &'a Snapshot,
        delegation: &'a Delegation,
        state: &'a RoutingState,
    ) -> Self {
        Self {
            snapshot,
            delegation,
            state,
            history: None,
        }
    }
}

/// What a shard keeps from one request to the next.
#[derive(Default)]
pub struct RoutingState {
    pub meter: Meter,
    pub rates: Rates,
    /// Whether the DNS readiness probe is answered with NOERROR.
    pub is_ready: bool,
    pub(super) buffers: RefCell<Buffers>,
    pub(super) verifier: RefCell<Verifier>,
}

/// Strings that are used again for each request, so that none allocates.
#[derive(Default)]
pub(super) struct Buffers {
    /// The request's path and query, without loop marks.
    pub unmarked: String,
    /// The redirect's target, with its token and loop marks.
    pub target: String,
    /// The later entries of `M-Location`.
    pub further: String,
}
