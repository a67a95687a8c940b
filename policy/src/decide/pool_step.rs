//! Trying one of our pools, which may shed load or have too little up.

use crate::balance::admission::{Admission, mix};
use crate::balance::condition::Strain;
use crate::balance::dns_choice::{DnsHash, DnsQuery};
use crate::balance::hashing::Hashing;
use crate::balance::health::{HealthFilter, Viewers};
use crate::balance::http_choice::Spread;
use crate::balance::member::Member;
use crate::balance::pool::Pool;
use crate::balance::rendezvous::{Slot, network_hash};
use crate::decide::context::Trace;
use crate::decide::walk::{Outcome, Walk};
use crate::geo::footprint::PrefixLengths;
use crate::model::redirect::Target;
use crate::model::refusal::Refusal;
use crate::model::request::{DnsRequest, HttpRequest, Protocol};
use crate::syntax::uri::Scheme;

/// The hashes of a request that every pool which sheds needs.
#[derive(Clone, Copy)]
pub(super) struct ShedKeys {
    object: Slot,
    admission: u64,
}

impl<'a> Walk<'a, '_> {
    pub(super) fn pool(&mut self, pool: &'a Pool) -> Outcome {
        let is_covered = self.holds(pool.area().contains(self.client.address));
        let strain = pool.strain();
        // A last resort is taken whatever its load.
        let outcome = if !is_covered {
            Err(Refusal::NotCovered)
        } else if strain.is_none() || self.health_filter != HealthFilter::Healthy {
            self.surrogates(pool, &mut None)
        } else {
            return self.strained_pool(pool, strain);
        };
        let outcome = self.check_pool(pool, outcome);
        self.trace_pool(pool, outcome);
        outcome
    }

    #[inline(never)]
    fn strained_pool(&mut self, pool: &'a Pool, strain: Strain) -> Outcome {
        let mut admission = strain.share().map(|pool_share| Admission {
            key: self.shed_keys().admission,
            pool_share,
        });
        let is_below_min_up = strain.is_below_min_up(self.viewers());
        let may_decline = !self.overflow.is_placing;
        let is_shed =
            |admission: Option<Admission>| admission.is_some_and(|it| !it.stays_in(pool.identity));
        if may_decline && (is_below_min_up || is_shed(admission)) {
            return self.decline(pool, admission, is_below_min_up);
        }
        let outcome = self.surrogates(pool, &mut admission);
        let outcome = self.check_pool(pool, outcome);
        if outcome.is_ok() {
            self.redirect.is_last_resort = is_below_min_up;
            // The surrogates that can serve this request may admit less than the pool does.
            let has_less_room = admission.map(|it| it.pool_share) != strain.share();
            if may_decline && has_less_room && is_shed(admission) {
                return self.decline(pool, admission, false);
            }
        }
        self.trace_pool(pool, outcome);
        outcome
    }

    /// Declines a request, and remembers `pool` in case no other step takes it.
    fn decline(
        &mut self,
        pool: &'a Pool,
        admission: Option<Admission>,
        is_below_min_up: bool,
    ) -> Outcome {
        if is_below_min_up {
            self.has_family_mattered |= pool.is_up();
            self.detail.set("less than min-up is up");
        }
        match admission {
            Some(admission) => self.overflow.enter_shedding(pool, admission),
            None => self.overflow.enter_below_min_up(pool, self.unscoped_key()),
        }
        let outcome = Err(Refusal::OutOfCapacity);
        self.trace_pool(pool, outcome);
        outcome
    }

    /// Chooses the surrogates of `pool`. Only a pool that sheds has an `admission`.
    #[inline(always)]
    fn surrogates(&mut self, pool: &'a Pool, admission: &mut Option<Admission>) -> Outcome {
        match &self.request.protocol {
            Protocol::Dns(dns) => self.by_dns(pool, dns, admission),
            Protocol::Http(http) => {
                let member = self.by_http(pool, http, admission);
                let member = member.ok_or(Refusal::OutOfCapacity)?;
                let url = (member.http).location(http.scheme, self.request.host, http.target);
                self.accept(Target::Location(url), pool.name());
                self.redirect.surrogate = Some(&member.name);
                Ok(())
            }
        }
    }

    #[inline(always)]
    fn by_dns(
        &mut self,
        pool: &'a Pool,
        dns: &DnsRequest,
        admission: &mut Option<Admission>,
    ) -> Outcome {
        let dns_hash = pool.dns_hash();
        let seed = match dns_hash {
            DnsHash::Query => self.context.draw,
            DnsHash::Client => Some(self.network_hash()),
            DnsHash::Name => None,
        };
        let query = DnsQuery {
            name: self.request.host,
            seed,
            wants_ipv6: dns.wants_ipv6,
            wants_both: self.request.chain.is_recursive,
            may_alias: !dns.at_apex,
            health_filter: self.health_filter,
        };
        let choice = pool.dns_choice(&query, admission)?;
        self.accept(choice.target, pool.name());
        self.redirect.surrogate = choice.member.map(|member| &*member.name);
        // An upstream CDN keeps one answer for a whole scope. For as long as it does, all the viewers
        // there would go to the few surrogates of one draw.
        if query.wants_both
            && seed.is_some()
            && self.client.scope < PrefixLengths::NETWORK.of(self.client.address)
            && !pool.fits_one_answer(dns.wants_ipv6)
        {
            self.redirect.max_age = self.redirect.max_age.min(DRAW_MAX_AGE);
        }
        Ok(())
    }

    #[inline(always)]
    fn by_http(
        &mut self,
        pool: &'a Pool,
        http: &HttpRequest<'_>,
        admission: &mut Option<Admission>,
    ) -> Option<&'a Member> {
        let hashing = &self.site.hashing;
        let viewers = Viewers::new(self.client.address.is_ipv6(), http.scheme);
        let mut spread = Spread::NONE;
        if hashing.spread > 1 {
            spread = Spread {
                width: hashing.spread.min(Hashing::MAX_SPREAD).into(),
                draw: (self.network_hash() >> 32) as usize,
            };
        }
        let slot = || hashing.slot(http.target);
        let Some(admission) = admission else {
            return pool.http_member(slot, spread, viewers, self.health_filter);
        };
        pool.admitting_http_member(self.shed_keys().object, spread, viewers, admission)
    }

    /// Returns the hashes that decide whether the request is shed.
    ///
    /// The admission key comes from the object and the client's network, so that the same requests move each time
    /// and caches stay warm. A resolver that sends no subnet may stand for all viewers there are, so
    /// each of its queries is drawn afresh.
    fn shed_keys(&mut self) -> ShedKeys {
        if let Some(keys) = self.shed_keys {
            return keys;
        }
        let object = self.slot();
        let is_resolver =
            matches!(self.request.protocol, Protocol::Dns(_)) && self.client.subnet().is_none();
        let admission = if is_resolver && self.context.draw.is_some() {
            self.unscoped_key()
        } else {
            self.network_hash() ^ mix(object.number().into())
        };
        *self.shed_keys.insert(ShedKeys { object, admission })
    }

    /// Returns a number for a draw that does not depend on the client, and so leaves the scope as it is.
    fn unscoped_key(&self) -> u64 {
        match (&self.request.protocol, self.context.draw) {
            // The wheel is spun with this number too, and the two draws must not go together.
            (Protocol::Dns(_), Some(draw)) => mix(!draw),
            _ => mix(self.slot().number().into()),
        }
    }

    /// Hashes the client's /24 or /56, and narrows the scope to it.
    fn network_hash(&mut self) -> u64 {
        let client = self.client.address;
        self.client.narrow(PrefixLengths::NETWORK.of(client));
        network_hash(client)
    }

    /// The slot of what is asked for: a name, or an object.
    fn slot(&self) -> Slot {
        match &self.request.protocol {
            Protocol::Dns(_) => Slot::of(self.request.host),
            Protocol::Http(http) => self.site.hashing.slot(http.target),
        }
    }

    fn viewers(&self) -> Viewers {
        match &self.request.protocol {
            Protocol::Dns(dns) => Viewers::new(dns.wants_ipv6, Scheme::Http),
            Protocol::Http(http) => Viewers::new(self.client.address.is_ipv6(), http.scheme),
        }
    }

    /// Notes a pool that is down, and refuses a target that is of no use to the request.
    #[inline]
    fn check_pool(&mut self, pool: &Pool, outcome: Outcome) -> Outcome {
        if matches!(outcome, Err(Refusal::OutOfCapacity)) {
            self.saw_pool_down = true;
            self.has_family_mattered |= pool.is_up();
        }
        outcome.and_then(|()| self.require_usable())
    }

    #[inline]
    fn trace_pool(&self, pool: &Pool, outcome: Outcome) {
        if let Some(show) = self.context.trace {
            self.show_pool(show, pool, outcome);
        }
    }

    #[cold]
    fn show_pool(&self, show: &dyn Fn(Trace<'_>), pool: &Pool, outcome: Outcome) {
        let is_last_resort = self.health_filter != HealthFilter::Healthy;
        let refusal = outcome.err();
        let redirect = outcome.is_ok().then_some(&self.redirect);
        let passed_over = match &self.request.protocol {
            _ if is_last_resort || refusal.is_some_and(|it| it != Refusal::OutOfCapacity) => {
                Vec::new()
            }
            Protocol::Dns(dns) => pool.passed_over_by_dns(dns.wants_ipv6, redirect),
            Protocol::Http(_) => {
                let width = self.site.hashing.spread.into();
                pool.passed_over_by_http(self.slot(), width, self.viewers(), redirect)
            }
        };
        let kind = match (is_last_resort, self.overflow.is_placing) {
            (true, _) => "last resort",
            (false, true) => "overflow",
            (false, false) => "pool",
        };
        show(Trace {
            passed_over: &passed_over,
            is_drawn: redirect.is_some()
                && matches!(self.request.protocol, Protocol::Dns(_))
                && self.context.draw.is_some()
                && pool.dns_hash() == DnsHash::Query,
            ..self.trace_of(kind, pool.name(), refusal)
        });
    }
}

/// The seconds for which an upstream CDN may give one draw to all the viewers of a wide scope.
const DRAW_MAX_AGE: u32 = 2;
