//! Capacity limits (RFC 9808 §2.2).

use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::balance::rendezvous::network_draw;
use crate::geo::area::Area;
use crate::geo::footprint::PrefixLengths;
use crate::syntax::document::{DocumentError, Item};

/// How much a downstream CDN takes from one footprint, and how much it has now.
#[derive(Debug)]
pub struct CapacityLimit {
    area: Area,
    soft: u64,
    hard: u64,
    current: AtomicU64,
    metric: Option<(String, String)>,
}

impl CapacityLimit {
    pub(super) fn read(limit: &Item<'_, '_>, area: &Area) -> Result<Self, DocumentError> {
        limit.required("limit-type")?.text()?;
        let hard = limit.required("maximum-hard")?.number()?;
        let optional = |key| limit.optional(key).map(|item| item.number()).transpose();
        let metric = limit.optional("telemetry-source").map(|source| {
            Ok((
                source.required("id")?.text()?.into(),
                source.required("metric")?.text()?.into(),
            ))
        });
        Ok(Self {
            area: area.clone(),
            soft: optional("maximum-soft")?.unwrap_or(hard).min(hard),
            hard,
            current: optional("current")?.unwrap_or(0).into(),
            metric: metric.transpose()?,
        })
    }

    /// The ID of the telemetry source that measures it, and the name of the metric there.
    pub fn metric(&self) -> Option<(&str, &str)> {
        self.metric
            .as_ref()
            .map(|(source, name)| (source.as_str(), name.as_str()))
    }

    /// Records a measurement. Every thread's next decision sees it.
    pub fn set_current(&self, current: u64) {
        self.current.store(current, Ordering::Relaxed);
    }

    /// Whether it leaves room for `client`, and the length of the prefix for which that holds. Between
    /// the two limits ever more networks are shed, always in the same order.
    pub(super) fn admits(&self, client: IpAddr) -> (bool, u8) {
        let current = self.current.load(Ordering::Relaxed);
        if current <= self.soft && current < self.hard {
            return (true, 0);
        }
        match self.area.locate(client) {
            (true, scope) if current < self.hard => {
                let shed = (current - self.soft) as f64 / (self.hard - self.soft) as f64;
                (
                    network_draw(client) >= shed,
                    scope.max(PrefixLengths::NETWORK.of(client)),
                )
            }
            (inside, scope) => (!inside, scope),
        }
    }
}
