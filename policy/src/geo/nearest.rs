//! Pools in the order of their distance from a client.

use std::net::IpAddr;
use std::sync::Arc;

use crate::geo::area::Area;
use crate::geo::atlas::{Atlas, Coordinates};
use crate::geo::prefix_map::PrefixMap;

/// Some places, and which of them is closest to each client. Of two that are as close, the first is.
#[derive(Debug)]
pub struct Places {
    directions: Vec<[f64; 3]>,
    /// Value `n` is place `n - 1`.
    closest: PrefixMap,
    atlas: Arc<Atlas>,
}

impl Places {
    /// Compiles them for the clients that `atlas` can locate.
    pub fn new(places: &[Coordinates], atlas: &Arc<Atlas>) -> Self {
        let mut this = Self {
            directions: places.iter().map(|place| place.direction()).collect(),
            closest: PrefixMap::default(),
            atlas: atlas.clone(),
        };
        let closest = atlas
            .points
            .values
            .iter()
            .map(|point| this.in_order(*point).next().map_or(0, |at| at as u32 + 1));
        let closest: Vec<_> = [0].into_iter().chain(closest).collect();
        this.closest = atlas.points.map.map(|value| closest[value as usize]);
        this
    }

    /// The position of the closest, and the scope.
    #[inline]
    pub(crate) fn closest(&self, client: IpAddr) -> (Option<usize>, u8) {
        let found = self.closest.get(client);
        ((found.value as usize).checked_sub(1), found.scope)
    }

    /// The positions of the others, closer ones first, and the scope of that order.
    pub(crate) fn others(&self, client: IpAddr) -> (impl Iterator<Item = usize>, u8) {
        let found = self.atlas.points.map.get(client);
        let point = (found.value as usize)
            .checked_sub(1)
            .map(|at| self.atlas.points.values[at]);
        (
            point
                .into_iter()
                .flat_map(|point| self.in_order(point).skip(1)),
            found.scope,
        )
    }

    /// The clients that can be located.
    pub(crate) fn area(&self) -> Area {
        Area::of(self.closest.map(|value| value.min(1)))
    }

    /// It selects each in turn, since the first few are all that is ever needed, and that allocates nothing.
    fn in_order(&self, point: Coordinates) -> impl Iterator<Item = usize> {
        let from = point.direction();
        let next = move |last: Option<(f64, usize)>| {
            let chords = self.directions.iter().map(|to| {
                (0..3)
                    .map(|axis| (to[axis] - from[axis]).powi(2))
                    .sum::<f64>()
            });
            chords
                .zip(0..)
                .filter(|it| Some(*it) > last)
                .min_by(|one, other| one.0.total_cmp(&other.0))
        };
        let mut last = None;
        std::iter::from_fn(move || {
            next(last)
                .inspect(|&found| last = Some(found))
                .map(|(_, at)| at)
        })
    }
}
