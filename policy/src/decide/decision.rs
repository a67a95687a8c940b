//! The entry points of the routing decision, and its result.

use crate::decide::context::Context;
use crate::decide::walk::Walk;
use crate::model::redirect::{Redirect, Target};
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
    let mut outcome = walk.run(&mut steps);
    if let Err(refusal) = outcome {
        // What takes the place of the whole route has no later steps to list.
        steps = [].iter();
        outcome = walk.without_a_step(refusal);
    }
    if outcome.is_ok() {
        walk.keep_alias_in_family();
        walk.keep_scope_in_family();
    }
    match outcome {
        Ok(()) if most > 1 => {
            let first = walk.redirect.clone();
            walk.alternatives(steps.as_slice(), most - 1, further);
            Decision::Redirect(first)
        }
        Ok(()) => redirecting(walk.redirect),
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

/// Moves only the bytes that the kind of target uses. Those of addresses are most of a redirect.
#[inline(always)]
fn redirecting(redirect: Redirect<'_>) -> Decision<'_> {
    match redirect.target {
        Target::Alias(alias) => Decision::Redirect(Redirect {
            target: Target::Alias(alias),
            ..redirect
        }),
        Target::Location(url) => Decision::Redirect(Redirect {
            target: Target::Location(url),
            ..redirect
        }),
        Target::Addresses(_) => Decision::Redirect(redirect),
    }
}
