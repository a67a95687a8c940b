//! A surrogate as its pool holds it.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use crate::balance::condition::Condition;
use crate::balance::health::{Health, HealthFilter};
use crate::balance::rendezvous::Candidate;
use crate::model::target::{HttpTarget, UrlShape};
use crate::syntax::name::{Endpoint, Server};

/// One server of a pool.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Surrogate {
    /// The surrogate's name in a `Location`, and its identity in the hash.
    pub host: Endpoint,
    /// The addresses in a DNS answer. Without any, the answer is `host`.
    pub addresses: Vec<IpAddr>,
    /// The surrogate's share of the paths and of the DNS answers, relative to the others.
    pub weight: NonZeroU32,
}

#[derive(Debug, Clone)]
pub(crate) struct Member {
    pub name: Box<str>,
    pub candidate: Candidate,
    pub weight: NonZeroU32,
    pub http: HttpTarget,
    pub addresses: Vec<IpAddr>,
    /// The pools that are picked from the member's own pool share this.
    state: Arc<State>,
}

/// What the control side changes while requests are routed.
#[derive(Debug)]
struct State {
    /// The bits of a [`Health`].
    health: AtomicU64,
    /// The bits of the `f32` share of its requests that the member admits.
    admitted: AtomicU32,
    /// The condition of the member's own pool.
    pool: Arc<Condition>,
}

impl Member {
    pub fn new(surrogate: Surrogate, shape: &UrlShape, pool: Arc<Condition>) -> Self {
        let Surrogate {
            host,
            mut addresses,
            weight,
        } = surrogate;
        if addresses.is_empty()
            && let Server::Address(address) = host.server()
        {
            addresses.push(*address);
        }
        Self {
            name: host.authority().into(),
            candidate: Candidate::new(host.authority(), weight),
            weight,
            http: HttpTarget {
                host,
                shape: shape.clone(),
            },
            addresses,
            state: Arc::new(State {
                health: AtomicU64::default(),
                admitted: 1f32.to_bits().into(),
                pool,
            }),
        }
    }

    #[inline]
    pub fn health(&self, health_filter: HealthFilter) -> Health {
        health_filter.apply(Health(self.state.health.load(Ordering::Relaxed)))
    }

    pub fn set_health(&self, health: Health) {
        // A write, even of the same value, would take the line from every reader's cache.
        if self.health(HealthFilter::Healthy) != health {
            let weight = self.weight.get().into();
            let state = &self.state;
            state.pool.set_health(&state.health, weight, health);
        }
    }

    /// The share of its requests that the member admits. It is above 0.
    #[inline]
    pub fn admitted(&self) -> f32 {
        f32::from_bits(self.state.admitted.load(Ordering::Relaxed))
    }

    pub fn set_admitted(&self, share: f64) {
        let share = if share.is_nan() { 1.0 } else { share as f32 };
        let share = share.clamp(LEAST_ADMITTED, 1.0);
        if self.admitted() != share {
            let admitted = &self.state.admitted;
            admitted.store(share.to_bits(), Ordering::Relaxed);
        }
    }

    /// The name that a CNAME to the member has, if it has no addresses to give instead.
    pub fn alias(&self) -> Option<&str> {
        match self.http.host.server() {
            Server::Name(name) if self.addresses.is_empty() => Some(name.as_str()),
            _ => None,
        }
    }

    /// Whether the member may decide between a CNAME and addresses.
    pub fn may_lead_answer(&self, health_filter: HealthFilter) -> bool {
        let health = self.health(health_filter);
        health.serves_as_alias() || (health.is_up() && !self.addresses.is_empty())
    }

    pub fn live_addresses(
        &self,
        ipv6: bool,
        health_filter: HealthFilter,
    ) -> impl Iterator<Item = IpAddr> {
        let health = self.health(health_filter);
        self.addresses
            .iter()
            .enumerate()
            .filter(move |(at, address)| address.is_ipv6() == ipv6 && health.is_address_up(*at))
            .map(|(_, address)| *address)
    }
}

/// Shares are compared by their ratios, so none may be 0.
const LEAST_ADMITTED: f32 = 1e-20;
