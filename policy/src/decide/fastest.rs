//! The step that goes by measured latency.
//!
//! The winner is the first listed step that accepts, and that no accepting step outruns by more
//! than the tolerance. Each try narrows the scope and may cost a call, so few steps are tried.

use crate::decide::context::{Context, Trace};
use crate::decide::walk::{Outcome, Walk, more_specific};
use crate::geo::ranking::{Ranking, Standing};
use crate::model::redirect::Target;
use crate::model::refusal::Refusal;
use crate::model::request::{DnsRequest, Protocol, Request};
use crate::ri::question::{Answers, Question, Recall};
use crate::route::step::Step;

/// What is known so far of the steps that have a latency for one client.
struct Contest<'a> {
    standings: &'a [Standing],
    /// The state of each step, by its position in the route's list.
    states: [State; Ranking::MAX_STEPS],
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Untried,
    Accepts,
    /// The step declines, or one that accepts outruns it.
    Out,
}

impl<'a> Walk<'a, '_> {
    /// Tries `steps` by their latency, and traces the step with the latencies that count.
    pub(super) fn fastest(&mut self, ranking: &Ranking, steps: &'a [Option<Step>]) -> Outcome {
        let outcome = self.fastest_accepting(ranking, steps);
        if let Some(trace) = self.context.trace {
            trace(Trace {
                detail: &ranking.describe(self.client.address),
                ..self.trace_of("fastest", "", outcome.err())
            });
        }
        outcome
    }

    /// The standings of all steps have a narrower scope than the outright winner has, so they are
    /// looked up only if there is none, or if it declines.
    fn fastest_accepting(&mut self, ranking: &Ranking, steps: &'a [Option<Step>]) -> Outcome {
        let client = self.client.address;
        let step_at = |at: usize| steps.get(at).and_then(Option::as_ref);
        let mut refusal = Refusal::NotCovered;
        let winner = ranking.outright_winner(client);
        if let Some(step) = winner.index().and_then(step_at) {
            self.client.narrow(winner.scope);
            match self.step(step) {
                Err(reason) if self.questions.is_empty() => refusal = reason,
                outcome => return outcome,
            }
        }

        let (standings, scope) = ranking.standings(client);
        self.client.narrow(scope);
        let mut contest = Contest {
            standings,
            states: [State::Untried; Ranking::MAX_STEPS],
        };
        if let Some(at) = winner.index() {
            contest.states[at] = State::Out;
        }
        for &standing in standings {
            if step_at(standing.step.into()).is_none() {
                contest.record_refusal(standing);
            }
        }
        while let Some(favourite) = Standing::favourite(contest.remaining()) {
            let needs_call =
                |it: Standing| step_at(it.step.into()).is_some_and(|step| self.needs_call(step));
            let preliminary = contest.preliminary(favourite, needs_call);
            let next = preliminary.unwrap_or(favourite);
            let step = step_at(next.step.into()).ok_or(refusal)?;
            match self.step(step) {
                Err(reason) if self.questions.is_empty() => {
                    refusal = more_specific(refusal, reason);
                    contest.record_refusal(next);
                }
                Ok(()) if preliminary.is_some() => {
                    self.has_family_mattered |= self.lacks_other_family(step);
                    contest.record_acceptance(next);
                }
                outcome => return outcome,
            }
        }
        Err(refusal)
    }

    /// Whether `step` can accept or decline only by an answer over the RI.
    fn needs_call(&self, step: &'a Step) -> bool {
        matches!(step, Step::Downstream(it) if it.recursion.is_some())
            && self.dry_run(step, self.request) == Some(Refusal::DownstreamFailed)
    }

    /// Whether `step`, which has just accepted, may decline a query for the other address
    /// family. Another step could then win that query.
    fn lacks_other_family(&self, step: &'a Step) -> bool {
        let (Protocol::Dns(dns), Target::Addresses(_)) =
            (self.request.protocol, &self.redirect.target)
        else {
            return false;
        };
        let wants_ipv6 = !dns.wants_ipv6;
        let request = Request {
            protocol: Protocol::Dns(DnsRequest { wants_ipv6, ..dns }),
            ..*self.request
        };
        self.dry_run(step, &request).is_some()
    }

    /// Returns why `step` would decline `request` if no CDN could be asked. It leaves no mark on
    /// this walk.
    fn dry_run(&self, step: &'a Step, request: &Request<'a>) -> Option<Refusal> {
        let context = Context {
            answers: Some(&AllSuspended),
            trace: None,
            ..*self.context
        };
        let mut walk = Walk::new(self.site, request, &context);
        walk.health_filter = self.health_filter;
        walk.ignores_outages = self.ignores_outages;
        walk.overflow.is_placing = self.overflow.is_placing;
        walk.step(step).err()
    }
}

impl Contest<'_> {
    /// The steps that may still win, in their listed order.
    fn remaining(&self) -> impl Iterator<Item = Standing> + Clone {
        let all = self.standings.iter().copied();
        all.filter(|&it| self.state(it) != State::Out)
    }

    /// Returns a step that must be tried before it is known that `favourite` wins if it accepts.
    ///
    /// A step that is listed earlier, and that the favourite does not outrun, is a contender: it
    /// wins if it accepts and the faster steps all decline. Either it or one of those settles that.
    fn preliminary(
        &self,
        favourite: Standing,
        needs_call: impl Fn(Standing) -> bool,
    ) -> Option<Standing> {
        let contender = self
            .remaining()
            .take_while(|it| it.step < favourite.step)
            .find(|&it| !favourite.outruns(it))?;
        let is_untried = |&it: &Standing| self.state(it) == State::Untried;
        let faster = || self.remaining().filter(move |it| it.outruns(contender));
        let without_call = faster()
            .chain([contender])
            .filter(is_untried)
            .find(|&it| !needs_call(it));
        without_call.or_else(|| faster().find(is_untried))
    }

    fn record_acceptance(&mut self, step: Standing) {
        self.states[usize::from(step.step)] = State::Accepts;
        for other in self.standings.iter().filter(|&&it| step.outruns(it)) {
            self.states[usize::from(other.step)] = State::Out;
        }
    }

    fn record_refusal(&mut self, step: Standing) {
        self.states[usize::from(step.step)] = State::Out;
    }

    fn state(&self, step: Standing) -> State {
        self.states[usize::from(step.step)]
    }
}

/// Stands in for the downstream CDNs in a dry run.
struct AllSuspended;

impl Answers for AllSuspended {
    fn recall(&self, _question: &Question<'_>) -> Recall<'_> {
        Recall::Suspended
    }
}
