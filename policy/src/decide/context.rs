//! What the caller gives a decision beside the request, and the trace that it can get back.

use crate::balance::passed_over::PassedOver;
use crate::model::redirect::Scope;
use crate::model::refusal::Refusal;
use crate::ri::question::Answers;

/// The inputs of a decision other than the site and the request.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Context<'a> {
    /// The answers that downstream CDNs have given. Without them, each CDN must be asked.
    pub answers: Option<&'a dyn Answers>,
    /// The time in seconds since 1970, for time window ACLs.
    pub unix_time: u64,
    /// A number that differs from one request to the next, such as a count. DNS answers are drawn by
    /// weight from it. Without it, every query for a name gets the same surrogates.
    pub draw: Option<u64>,
    /// A function that is shown each step that is tried. A decision with a trace may allocate.
    pub trace: Option<&'a dyn Fn(Trace<'_>)>,
    /// A function that is shown the scope of a refusal: the clients that are refused alike.
    pub refused: Option<&'a dyn Fn(Scope)>,
}

/// One step that was tried on the way to a decision.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Trace<'a> {
    /// The kind of step, such as `pool`, `dcdn` or `nearest`. A compound step is reported after the
    /// steps that it tried.
    pub kind: &'static str,
    /// The name of the pool or CDN, or the fallback's host. It is empty for other kinds.
    pub name: &'a str,
    /// The reason why the step declined, if it did.
    pub refusal: Option<Refusal>,
    /// More about the refusal, such as the type of metadata that is lacking, or the latencies
    /// of a `fastest` step. It may be empty.
    pub detail: &'a str,
    /// The clients for which every step so far has had the same result.
    pub scope: Scope,
    /// The surrogates of a pool that the request could have gone to, had they been available.
    pub passed_over: &'a [PassedOver<'a>],
    /// Whether the pool draws each answer afresh, so that the same query may get other surrogates.
    pub is_drawn: bool,
}
