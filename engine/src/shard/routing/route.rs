//! Routing one request on a shard: the shared stages, with the dCDNs' answers and the counting.

use std::cell::Cell;

use cdni_policy::ri::{Answers, Question, Recall};
use cdni_policy::{Context, Decision, Protocol, Redirect, Refusal, Request, Scope, Site};

use super::prepare::{Scratch, Stripped, TokenCheck, prepare};
use super::state::Routing;
use crate::shard::request::Pending;

/// A redirect as it goes out.
pub struct Routed<'a> {
    pub redirect: &'a Redirect<'a>,
    pub multi_location: Option<MultiLocation<'a>>,
    /// The `Set-Cookie` value that renews the viewer's token.
    pub cookie: Option<&'a str>,
    pub is_signed: bool,
}

/// A refusal, and the clients that get it too.
#[derive(Clone, Copy)]
pub struct Refused {
    pub refusal: Refusal,
    /// The scope for a query's client subnet.
    pub subnet_scope: u8,
}

/// What `M-Location` and `M-Redirection-Count` are made from.
#[derive(Clone, Copy)]
pub struct MultiLocation<'a> {
    /// The URLs after the first, each after a space.
    pub further: &'a str,
    /// How many CDNs the viewer has passed.
    pub passed: usize,
}

impl Routing<'_> {
    /// Routes and counts `request`, and gives the redirect or the refusal to `render`.
    #[inline]
    pub fn route<T>(
        &self,
        site: &Site,
        request: &Request<'_>,
        stripped: &mut Stripped<'_>,
        render: impl FnOnce(Result<Routed<'_>, Refused>) -> T,
    ) -> Result<T, Pending> {
        let buffers = &mut *self.state.buffers.borrow_mut();
        let check = TokenCheck::Verify {
            verifier: &self.state.verifier,
            unix_time: self.delegation.unix_time,
            is_repeat: self.history.is_some(),
        };
        let mut scratch = Scratch::default();
        let mut changed = None;
        let prepared = prepare(
            self.snapshot,
            site,
            request,
            stripped,
            check,
            &mut buffers.unmarked,
            &mut scratch,
            &mut changed,
        );
        let request = prepared.request;

        let is_http_viewer =
            matches!(request.protocol, Protocol::Http(_)) && !request.chain.is_recursive;
        let locations = if is_http_viewer {
            self.snapshot.settings(site).locations
        } else {
            1
        };
        let subnet_scope = Cell::new(0);
        let note_scope = |scope: Scope| subnet_scope.set(scope.subnet_length);
        let mut context = Context::default();
        context.refused = Some(&note_scope);
        context.answers = Some(self);
        context.unix_time = self.delegation.unix_time;
        context.draw = Some(self.delegation.draws.for_request(self.history));
        buffers.further.clear();
        let mut decision = prepared.decide(&context, locations, &mut buffers.further);
        let redirect = match &mut decision {
            Decision::Redirect(redirect) => redirect,
            &mut Decision::Refuse(refusal) => {
                self.count_refusal(site, request, refusal);
                return Ok(render(Err(Refused {
                    refusal,
                    subnet_scope: subnet_scope.get(),
                })));
            }
            Decision::Ask(questions) => {
                for question in questions {
                    self.delegation.need(self.snapshot, question, self.history);
                }
                return Err(Pending);
            }
        };
        self.count_redirect(site, request, redirect);
        prepared.finish(redirect, &mut buffers.target);

        let multi_location = (locations > 1).then(|| MultiLocation {
            further: &buffers.further,
            passed: request
                .chain
                .cdn_path
                .len()
                .max(self.snapshot.is_upstream(site).into()),
        });
        let cookie = prepared.token.and_then(|token| token.cookie());
        Ok(render(Ok(Routed {
            redirect,
            multi_location,
            cookie: cookie.as_deref(),
            is_signed: prepared.token.is_some(),
        })))
    }
}

impl Answers for Routing<'_> {
    fn recall(&self, question: &Question<'_>) -> Recall<'_> {
        self.delegation
            .recall(self.snapshot, question, self.history)
    }
}
