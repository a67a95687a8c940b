//! Capacity limits (RFC 9808 §2.2).

use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::balance::rendezvous::network_draw;
use crate::geo::area::Area;
use crate::geo::footprint::PrefixLengths;
use crate::geo::prefix_map::Verdict;
use crate::syntax::document::{Fault, Item};

/// How much a downstream CDN takes from one footprint, and how much it has now.
#[derive(Debug)]
pub struct CapacityLimit {
    area: Area,
    soft: u64,
    hard: u64,
    /// The load that the advertisement itself states.
    advertised: u64,
    current: AtomicU64,
    metric: Option<Metric>,
}

/// The telemetry metric that measures a limit.
#[derive(Debug)]
struct Metric {
    source_id: String,
    name: String,
}

impl CapacityLimit {
    pub(super) fn read(limit: &Item<'_, '_>, area: &Area) -> Result<Self, Fault> {
        limit.required("limit-type")?.text()?;
        let hard = limit.required("maximum-hard")?.number()?;
        let optional = |key| limit.optional(key).map(|item| item.number()).transpose();
        let metric = limit.optional("telemetry-source").map(|source| {
            Ok(Metric {
                source_id: source.required("id")?.text()?.into(),
                name: source.required("metric")?.text()?.into(),
            })
        });
        let advertised = optional("current")?.unwrap_or(0);
        Ok(Self {
            area: area.clone(),
            soft: optional("maximum-soft")?.unwrap_or(hard).min(hard),
            hard,
            advertised,
            current: advertised.into(),
            metric: metric.transpose()?,
        })
    }

    /// The ID of the telemetry source that measures the limit, and the name of the metric there.
    pub fn metric(&self) -> Option<(&str, &str)> {
        self.metric
            .as_ref()
            .map(|metric| (metric.source_id.as_str(), metric.name.as_str()))
    }

    /// Records a measurement. Every thread's next decision sees it.
    pub fn set_current(&self, current: u64) {
        self.current.store(current, Ordering::Relaxed);
    }

    /// Forgets the last measurement, so that the advertisement's own figure holds again.
    pub fn clear_current(&self) {
        self.set_current(self.advertised);
    }

    /// Whether the limit leaves room for `client`. Between the soft and the hard limit ever more
    /// networks are shed, always in the same order.
    pub(super) fn admits(&self, client: IpAddr) -> Verdict {
        let current = self.current.load(Ordering::Relaxed);
        if current <= self.soft && current < self.hard {
            return Verdict::ALWAYS;
        }
        let inside = self.area.contains(client);
        if !inside.holds || current >= self.hard {
            return Verdict {
                holds: !inside.holds,
                scope: inside.scope,
            };
        }
        let shed_share = (current - self.soft) as f64 / (self.hard - self.soft) as f64;
        Verdict {
            holds: network_draw(client) >= shed_share,
            scope: inside.scope.max(PrefixLengths::NETWORK.of(client)),
        }
    }
}
