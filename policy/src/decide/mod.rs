//! The routing decision.

mod downstream;
mod steps;

use crate::client::Client;
use crate::health::Heed;
use crate::ri::{Answers, Question};
use crate::{
    Addresses, Decision, Gate, HttpTarget, Original, Protocol, Redirect, Refusal, Request, Scheme,
    Scope, Server, Site, Step, Target,
};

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

/// Routes `request` along the route of `site`. It does no I/O, and allocates only to ask.
pub fn decide<'a>(site: &'a Site, request: &Request<'a>, context: &Context<'a>) -> Decision<'a> {
    decide_several(site, request, context, 1, &mut |_| {})
}

/// As [`decide`], and shows `further` the redirects of later steps, up to `most` with the first. For
/// those, no CDN is asked. If the route ends in our own pools, the last place is kept for them.
#[inline(never)] // Profiles and instruction counts tell the stages of a request apart by function.
pub fn decide_several<'a>(
    site: &'a Site,
    request: &Request<'a>,
    context: &Context<'a>,
    most: usize,
    further: &mut dyn FnMut(&Redirect<'a>),
) -> Decision<'a> {
    let routed = match request.protocol {
        Protocol::Dns(_) => site.by_dns,
        Protocol::Http(_) => site.by_http,
    };
    if !routed {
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
    let client = Client::of(request, site);
    let mut walk = Walk {
        site,
        request,
        context,
        client,
        lifetime: u32::MAX,
        fallback: site.fallback.as_ref(),
        questions: Vec::new(),
        may_ask: true,
        heed: Heed::All,
        saw_outage: false,
    };
    walk.client.narrow(site.widest_scope.of(client.address));
    let mut steps = site.route_for(&request.protocol).iter();
    match walk
        .admit()
        .inspect_err(|&refusal| walk.trace("access", "", Some(refusal)))
        .and_then(|()| walk.route(&mut steps))
    {
        Ok(redirect) => {
            if most > 1 {
                walk.alternatives(steps.as_slice(), most - 1, further);
            }
            Decision::Redirect(redirect)
        }
        Err(_) if !walk.questions.is_empty() => Decision::Ask(walk.questions),
        Err(refusal) => walk
            .fall_back(refusal)
            .or_else(|| walk.last_resort())
            .map_or(Decision::Refuse(refusal), Decision::Redirect),
    }
}

/// The first step that covered the client has the most telling reason.
fn more_telling(earlier: Refusal, later: Refusal) -> Refusal {
    if earlier == Refusal::NotCovered {
        later
    } else {
        earlier
    }
}

/// One request's way along a route. Every step narrows the client's scope, those that decline too.
struct Walk<'a, 'r> {
    site: &'a Site,
    request: &'r Request<'a>,
    context: &'r Context<'a>,
    client: Client,
    /// For how many seconds the metadata allows the request.
    lifetime: u32,
    fallback: Option<&'a HttpTarget>,
    /// What must be asked before the present step can accept or decline.
    questions: Vec<Question<'a>>,
    may_ask: bool,
    heed: Heed,
    /// Whether a pool has declined because it is down.
    saw_outage: bool,
}

type Outcome<'a> = Result<Redirect<'a>, Refusal>;

impl<'a> Walk<'a, '_> {
    /// Whether the viewer may be served at all.
    fn admit(&mut self) -> Result<(), Refusal> {
        for gate in &self.site.gates {
            let is_let_in = match gate {
                Gate::Allow(areas) => areas
                    .iter()
                    .any(|area| self.holds(area.locate(self.client.address))),
                Gate::Deny(area) => !self.holds(area.locate(self.client.address)),
            };
            self.require((is_let_in, 0), Refusal::Denied)?;
        }
        if self.site.is_acquisition && self.request.chain.is_circling {
            return Err(Refusal::Loop);
        }
        if let Some(index) = &self.site.metadata {
            let host = (self.site.original != Original::Unknown).then_some(self.request.host);
            let (rules, verdict) = index.admit(
                host,
                &self.request.protocol,
                &mut self.client,
                self.context.unix_time,
            );
            self.fallback = rules
                .and_then(|rules| rules.fallback.as_deref())
                .or(self.fallback);
            self.lifetime = verdict?;
        }
        match self.request.protocol {
            Protocol::Http(http) if !self.site.delivers[http.scheme as usize] => {
                Err(Refusal::DeliveryProtocol)
            }
            _ => Ok(()),
        }
    }

    fn route(&mut self, steps: &mut std::slice::Iter<'a, Step>) -> Outcome<'a> {
        let chain = self.request.chain;
        let refusal = match chain.max_hops {
            _ if chain.has_returned => Refusal::Loop,
            Some(most) if !chain.is_recursive && chain.cdn_path.len() >= most as usize => {
                Refusal::TooManyHops
            }
            _ => Refusal::NotCovered,
        };
        self.in_turn(steps, Self::step)
            .map_err(|reason| more_telling(refusal, reason))
    }

    fn alternatives(
        &mut self,
        steps: &'a [Step],
        mut room: usize,
        take: &mut dyn FnMut(&Redirect<'a>),
    ) {
        self.may_ask = false;
        let (others, ours) = steps.split_at(
            steps
                .iter()
                .rposition(|step| !step.is_ours())
                .map_or(0, |at| at + 1),
        );
        let mut ours = ours.iter();
        let first_of_ours = self.route(&mut ours).ok();
        room -= usize::from(first_of_ours.is_some());
        let mut list = |steps: &'a [Step], take: &mut dyn FnMut(&Redirect<'a>)| {
            room -= steps
                .iter()
                .filter_map(|step| self.step(step).ok())
                .take(room)
                .inspect(|redirect| take(redirect))
                .count();
        };
        list(others, take);
        first_of_ours.iter().for_each(&mut *take);
        list(ours.as_slice(), take);
    }

    /// RFC 8804 §3. An upstream CDN that is asking has the viewer still, and gets the refusal.
    fn fall_back(&self, refusal: Refusal) -> Option<Redirect<'a>> {
        let to = self
            .fallback
            .filter(|_| !refusal.is_denial() && !self.request.chain.is_recursive)?;
        let target = match (self.request.protocol, to.host.server()) {
            // The viewer would only be sent here again.
            (_, Server::Name(name)) if name.as_str() == self.request.host => return None,
            (Protocol::Http(http), _)
                if http.https_only && to.shape.scheme == Some(Scheme::Http) =>
            {
                return None;
            }
            (Protocol::Http(http), _) => {
                Target::Location(to.location(http.scheme, "", http.target))
            }
            (Protocol::Dns(dns), Server::Name(name)) => {
                (!dns.at_apex).then_some(Target::Alias(name.as_str()))?
            }
            (Protocol::Dns(_), Server::Address(address)) => {
                Target::Addresses(Addresses::from_iter([*address]))
            }
        };
        self.trace("fallback", to.host.authority(), None);
        Some(self.redirect(target, "fallback"))
    }

    /// A broken probe must not stop a service.
    fn last_resort(&mut self) -> Option<Redirect<'a>> {
        let route = self.site.route_for(&self.request.protocol);
        if !(self.saw_outage && self.site.has_last_resort) {
            return None;
        }
        self.may_ask = false;
        let redirect = [Heed::Drains, Heed::Nothing].into_iter().find_map(|heed| {
            self.heed = heed;
            self.route(&mut route.iter()).ok()
        })?;
        Some(Redirect {
            is_last_resort: true,
            ..redirect
        })
    }

    #[inline]
    fn trace(&self, kind: &'static str, name: &str, refusal: Option<Refusal>) {
        if let Some(trace) = self.context.trace {
            trace(Trace {
                kind,
                name,
                refusal,
                scope: self.client.scope(),
            });
        }
    }

    #[inline]
    fn redirect(&self, target: Target<'a>, via: &'a str) -> Redirect<'a> {
        let status = match self.request.protocol {
            Protocol::Dns(_) => 0,
            Protocol::Http(http) => http.redirect_status(self.site.status),
        };
        let ttl = self.site.ttl.min(self.lifetime);
        Redirect {
            target,
            scope: self.client.scope(),
            ttl,
            max_age: ttl,
            status,
            via,
            is_last_resort: false,
            marks: None,
            answer: None,
        }
    }

    /// Takes the result of a look-up, with its scope.
    fn holds(&mut self, (found, scope): (bool, u8)) -> bool {
        self.client.narrow(scope);
        found
    }

    fn require(&mut self, found: (bool, u8), otherwise: Refusal) -> Result<(), Refusal> {
        if self.holds(found) {
            Ok(())
        } else {
            Err(otherwise)
        }
    }

    fn covered<T>(&mut self, found: Option<T>, scope: u8) -> Result<T, Refusal> {
        self.client.narrow(scope);
        found.ok_or(Refusal::NotCovered)
    }
}
