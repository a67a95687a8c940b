//! Pools in the order of their distance from a client.

use std::net::IpAddr;
use std::sync::Arc;

use crate::geo::area::Area;
use crate::geo::atlas::{Atlas, Coordinates};
use crate::geo::prefix_map::{Match, PrefixMap};

/// The locations of some pools, and which is closest to each client. A tie goes to the first.
#[derive(Debug)]
pub struct Places {
    directions: Vec<[f64; 3]>,
    /// The closest place to each address. Value `n` is place `n - 1`, and 0 is none.
    closest: PrefixMap,
    atlas: Arc<Atlas>,
}

impl Places {
    /// Compiles `places` for the clients that `atlas` can locate.
    pub fn new(places: &[Coordinates], atlas: &Arc<Atlas>) -> Self {
        let mut compiled = Self {
            directions: places.iter().map(|place| place.direction()).collect(),
            closest: PrefixMap::default(),
            atlas: atlas.clone(),
        };
        let closest = atlas.points.values.iter().map(|point| {
            compiled
                .by_distance(*point)
                .next()
                .map_or(0, |at| at as u32 + 1)
        });
        let closest: Vec<_> = [0].into_iter().chain(closest).collect();
        compiled.closest = atlas.points.map.map(|value| closest[value as usize]);
        compiled
    }

    /// Looks up the place that is closest to `client`.
    #[inline]
    pub(crate) fn closest(&self, client: IpAddr) -> Match {
        self.closest.get(client)
    }

    /// The positions of the places other than the closest, closer ones first, and the scope of that
    /// order.
    pub(crate) fn others(&self, client: IpAddr) -> (impl Iterator<Item = usize>, u8) {
        let found = self.atlas.points.map.get(client);
        let point = found.index().map(|at| self.atlas.points.values[at]);
        let others = point
            .into_iter()
            .flat_map(|point| self.by_distance(point).skip(1));
        (others, found.scope)
    }

    /// The clients that can be located.
    pub(crate) fn area(&self) -> Area {
        Area::of(self.closest.map(|value| value.min(1)))
    }

    /// The positions of the places, closest to `point` first. Each is selected in turn, which
    /// allocates nothing and is quick for the first few, all that is usually needed.
    fn by_distance(&self, point: Coordinates) -> impl Iterator<Item = usize> {
        let from = point.direction();
        let squared_chord = move |to: &[f64; 3]| {
            (0..3)
                .map(|axis| (to[axis] - from[axis]).powi(2))
                .sum::<f64>()
        };
        // The chord and the position of the place that was given last.
        let mut last: Option<(f64, usize)> = None;
        std::iter::from_fn(move || {
            let places = self.directions.iter().map(squared_chord).zip(0..);
            let farther = places.filter(|place| Some(*place) > last);
            let (chord, at) = farther.min_by(|(one, _), (other, _)| one.total_cmp(other))?;
            last = Some((chord, at));
            Some(at)
        })
    }
}
