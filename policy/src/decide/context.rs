//! What the caller gives a decision beside the request, and the trace that it can get back.

use crate::model::redirect::Scope;
use crate::model::refusal::Refusal;
use crate::ri::question::Answers;

/// What a decision depends on beside the tables and the request.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Context<'a> {
    /// What downstream CDNs have said. Without it, each must be asked.
    pub answers: Option<&'a dyn Answers>,
    /// Seconds since 1970, for time windows.
    pub unix_time: u64,
    /// Is shown each step that is tried.
    pub trace: Option<&'a dyn Fn(Trace<'_>)>,
}

/// One thing that was tried on the way to a decision.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Trace<'a> {
    /// Such as `pool`, `dcdn` or `nearest`. A step that has others comes after those that it tried.
    pub kind: &'static str,
    /// That of a pool or a CDN.
    pub name: &'a str,
    /// Why it declined, if it did.
    pub refusal: Option<Refusal>,
    /// The clients that have come the same way.
    pub scope: Scope,
}
