//! The entry points of the routing decision, and its result.

use crate::decide::context::Context;
use crate::decide::walk::Walk;
use crate::model::redirect::Redirect;
use crate::model::refusal::Refusal;
use crate::model::request::{Protocol, Request};
use crate::ri::question::Question;
use crate::route::site::{Original, Site};

/// The result of routing one request.
#[derive(Debug, Clone)]
#[expect(
    clippy::large_enum_variant,
    reason = "a box would allocate on every redirect"
)]
pub enum Decision<'a> {
    /// Send the viewer here.
    Redirect(Redirect<'a>),
    /// Ask these downstream CDNs at once. Decide again after each reply, with the reply in the context.
    Ask(Vec<Question<'a>>),
    /// There is nowhere to send the viewer.
    Refuse(Refusal),
}

/// Routes `request` along the route of `site`. It does no I/O, and allocates only to ask.
pub fn decide<'a>(site: &'a Site, request: &Request<'a>, context: &Context<'a>) -> Decision<'a> {
    decide_several(site, request, context, 1, &mut |_| {})
}

/// Routes as [`decide`] does, and gives `further` the redirects of later steps, up to `most` in all
/// with the first. No CDN is asked for those. If the route ends in our own pools, the last place is
/// kept for them.
#[inline(never)] // Profiles and instruction counts tell the stages of a request apart by function.
pub fn decide_several<'a>(
    site: &'a Site,
    request: &Request<'a>,
    context: &Context<'a>,
    most: usize,
    further: &mut dyn FnMut(&Redirect<'a>),
) -> Decision<'a> {
    let is_routed = match request.protocol {
        Protocol::Dns(_) => site.by_dns,
        Protocol::Http(_) => site.by_http,
    };
    if !is_routed {
        return Decision::Refuse(Refusal::RedirectionProtocol);
    }
    let restored;
    let request = match &site.original {
        Original::Host(host) => {
            restored = request.with_host(host.as_str());
            &restored
        }
        Original::Same | Original::Unknown => request,
    };
    let mut walk = Walk::new(site, request, context);
    let mut steps = site.route_for(&request.protocol).iter();
    // A redirect is large, so it is completed where it lies and is moved only once.
    let mut outcome = walk.run(&mut steps);
    if let Err(refusal) = outcome {
        // What takes the place of the whole route has no later steps to list.
        steps = [].iter();
        outcome = walk.without_a_step(refusal);
    }
    if let Ok(redirect) = &mut outcome {
        walk.keep_alias_in_family(redirect);
        walk.keep_scope_in_family(redirect);
        if most > 1 {
            walk.alternatives(steps.as_slice(), most - 1, further);
        }
    }
    match outcome {
        Ok(redirect) => Decision::Redirect(redirect),
        Err(_) if !walk.questions.is_empty() => Decision::Ask(walk.questions),
        Err(refusal) => {
            if let Some(refused) = context.refused {
                let mut scope = walk.client.scope();
                // Scope 0 would reach the clients of the other family too.
                scope.subnet_length = scope
                    .subnet_length
                    .max(walk.client.subnet().is_some().into());
                refused(scope);
            }
            Decision::Refuse(refusal)
        }
    }
}
