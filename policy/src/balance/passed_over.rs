//! The surrogates that a request was not sent to, for a trace.

use crate::balance::health::{Health, HealthFilter, Viewers};
use crate::balance::member::Member;
use crate::balance::pool::Pool;
use crate::balance::rendezvous::Slot;
use crate::model::redirect::{Redirect, Target};

/// A surrogate that could have had the request, and why it did not.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PassedOver<'a> {
    /// The surrogate's host.
    pub host: &'a str,
    /// The reason why it was passed over.
    pub reason: Unavailable,
    /// The share of its requests that it admits, from 0 to 1.
    pub admitted: f64,
}

/// Why a surrogate does not take a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unavailable {
    /// The surrogate is down for this viewer.
    Down,
    /// The operator has drained the surrogate.
    Drained,
    /// The surrogate sheds load.
    Full,
}

impl Unavailable {
    /// The reason as one word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Down => "down",
            Self::Drained => "drained",
            Self::Full => "full",
        }
    }
}

impl Pool {
    /// Lists the unavailable members among those that `slot` ranks in its first `width` places or
    /// ahead of the one that `redirect` leads to.
    pub(crate) fn passed_over_by_http(
        &self,
        slot: Slot,
        width: usize,
        viewers: Viewers,
        redirect: Option<&Redirect<'_>>,
    ) -> Vec<PassedOver<'_>> {
        let mut ranked: Vec<_> = self.members.iter().collect();
        ranked.sort_by(|a, b| slot.cost(&a.candidate).total_cmp(&slot.cost(&b.candidate)));
        let chosen = ranked.iter().position(|it| it.is_in(redirect));
        ranked.truncate(chosen.map_or(usize::MAX, |at| at.max(width)));
        ranked.retain(|it| !it.is_in(redirect));
        let mut passed_over = Vec::new();
        for member in ranked {
            let health = member.health(HealthFilter::Healthy);
            passed_over.extend(member.passed_over(health.serves_viewers(viewers)));
        }
        passed_over
    }

    /// Lists the unavailable members that `redirect` does not name. Any member can be in a DNS answer.
    pub(crate) fn passed_over_by_dns(
        &self,
        wants_ipv6: bool,
        redirect: Option<&Redirect<'_>>,
    ) -> Vec<PassedOver<'_>> {
        let mut passed_over = Vec::new();
        for member in self.members.iter().filter(|it| !it.is_in(redirect)) {
            let health = member.health(HealthFilter::Healthy);
            let is_up = health.serves(wants_ipv6 && member.alias().is_none());
            passed_over.extend(member.passed_over(is_up));
        }
        passed_over
    }
}

impl Member {
    fn is_in(&self, redirect: Option<&Redirect<'_>>) -> bool {
        redirect.is_some_and(|redirect| match &redirect.target {
            Target::Addresses(given) => given.iter().any(|it| self.addresses.contains(it)),
            // Two members may have one name, so it is the very string that counts.
            _ => (redirect.surrogate).is_some_and(|name| std::ptr::eq(name, &*self.name)),
        })
    }

    fn passed_over(&self, is_up: bool) -> Option<PassedOver<'_>> {
        let reason = if self.health(HealthFilter::Healthy) == Health::DRAINED {
            Unavailable::Drained
        } else if !is_up {
            Unavailable::Down
        } else if self.admitted() < 1.0 {
            Unavailable::Full
        } else {
            return None;
        };
        Some(PassedOver {
            host: self.http.host.authority(),
            reason,
            admitted: self.admitted().into(),
        })
    }
}
