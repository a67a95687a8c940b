//! Geo data: the autonomous system, the territories and the coordinates of each address.

use std::fmt;
use std::hash::Hash;
use std::str::FromStr;

use arrayvec::ArrayString;
use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use crate::geo::footprint::{Footprint, canonical};
use crate::geo::prefix_map::PrefixMap;

/// A group of clients that only an [`Atlas`] can turn into prefixes (RFC 8006 §4.3.7, §4.3.8; RFC 9388 §2.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Region(RegionName);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum RegionName {
    AutonomousSystem(u32),
    /// A country, or with a hyphen a subdivision, in lower case.
    Code(ArrayString<6>),
}

/// The error for a text that names no [`Region`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is no AS number, country or subdivision; write it like \"as64500\", \"nl\" or \"us-ny\""
)]
pub struct RegionError(String);

impl Region {
    /// An autonomous system.
    pub fn system(number: u32) -> Self {
        Self(RegionName::AutonomousSystem(number))
    }

    /// The region's `footprint-type`.
    pub fn kind(self) -> &'static str {
        match self.0 {
            RegionName::AutonomousSystem(_) => "asn",
            RegionName::Code(code) if code.len() == 2 => "countrycode",
            RegionName::Code(_) => "subdivisioncode",
        }
    }
}

impl FromStr for Region {
    type Err = RegionError;

    fn from_str(text: &str) -> Result<Self, RegionError> {
        let lower = text.to_ascii_lowercase();
        let name = match lower.as_bytes() {
            [b'a', b's', b'0'..=b'9', ..] => {
                lower[2..].parse().ok().map(RegionName::AutonomousSystem)
            }
            [b'a'..=b'z', b'a'..=b'z'] => ArrayString::from(&lower).ok().map(RegionName::Code),
            [b'a'..=b'z', b'a'..=b'z', b'-', rest @ ..]
                if !rest.is_empty() && rest.iter().all(u8::is_ascii_alphanumeric) =>
            {
                ArrayString::from(&lower).ok().map(RegionName::Code)
            }
            _ => None,
        };
        name.map(Self).ok_or_else(|| RegionError(text.into()))
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            RegionName::AutonomousSystem(number) => write!(f, "as{number}"),
            RegionName::Code(code) => f.write_str(&code),
        }
    }
}

/// A point on the globe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Coordinates {
    /// The latitude, in millionths of a degree.
    latitude: i32,
    /// The longitude, in millionths of a degree.
    longitude: i32,
}

impl Coordinates {
    /// Takes degrees, and returns `None` if they are off the globe.
    pub fn new(latitude: f64, longitude: f64) -> Option<Self> {
        let is_on_globe = latitude.abs() <= 90.0 && longitude.abs() <= 180.0;
        is_on_globe.then_some(Self {
            latitude: (latitude * 1e6) as i32,
            longitude: (longitude * 1e6) as i32,
        })
    }

    /// The unit vector from the centre of the globe to the point. The chord between two such
    /// vectors grows with the distance between their points.
    pub(crate) fn direction(self) -> [f64; 3] {
        let radians = |millionths: i32| (f64::from(millionths) / 1e6).to_radians();
        let north = radians(self.latitude);
        let east = radians(self.longitude);
        [
            libm::cos(north) * libm::cos(east),
            libm::cos(north) * libm::sin(east),
            libm::sin(north),
        ]
    }
}

/// Which autonomous system each address belongs to, which territories it lies in, and where.
///
/// Each call that adds a source overrides the earlier ones, wherever the source says anything.
#[derive(Debug, Default, PartialEq)]
pub struct Atlas {
    pub(crate) systems: Layer<Region>,
    pub(crate) territories: Layer<Vec<Region>>,
    pub(crate) points: Layer<Coordinates>,
    known: HashSet<Region>,
}

/// One kind of fact about addresses. Value `n` in the map is `values[n - 1]`, and 0 is nothing.
#[derive(Debug, PartialEq)]
pub(crate) struct Layer<T> {
    pub map: PrefixMap,
    pub values: Vec<T>,
}

impl Atlas {
    /// Adds networks with their AS numbers.
    pub fn add_systems(&mut self, networks: impl IntoIterator<Item = (IpNet, u32)>) {
        self.systems.add(
            networks
                .into_iter()
                .map(|(prefix, number)| (prefix, Region::system(number))),
        );
        self.known.extend(&self.systems.values);
    }

    /// Adds networks, each with its country and its subdivisions. An empty list means "nowhere".
    pub fn add_territories(&mut self, networks: impl IntoIterator<Item = (IpNet, Vec<Region>)>) {
        self.territories.add(networks);
        self.known.extend(self.territories.values.iter().flatten());
    }

    /// Adds networks with their coordinates.
    pub fn add_points(&mut self, networks: impl IntoIterator<Item = (IpNet, Coordinates)>) {
        self.points.add(networks);
    }

    /// Whether some source names `region`.
    pub fn knows(&self, region: Region) -> bool {
        self.known.contains(&region)
    }

    /// Whether some source names any region.
    pub fn has_regions(&self) -> bool {
        !self.known.is_empty()
    }

    /// Whether some source has coordinates.
    pub fn has_points(&self) -> bool {
        !self.points.values.is_empty()
    }

    /// Whether some source has regions of the same kind as `region`, so that its silence means
    /// something.
    pub(crate) fn covers_kind_of(&self, region: Region) -> bool {
        match region.0 {
            RegionName::AutonomousSystem(_) => !self.systems.values.is_empty(),
            RegionName::Code(_) => self
                .territories
                .values
                .iter()
                .flatten()
                .any(|other| other.kind() == region.kind()),
        }
    }

    /// The clients in any of `regions`.
    pub fn footprint(&self, regions: &[Region]) -> Footprint {
        let wanted: HashSet<_> = regions.iter().collect();
        let systems = self.systems.prefixes(|system| wanted.contains(system));
        let territories = self
            .territories
            .prefixes(|regions| regions.iter().any(|region| wanted.contains(region)));
        systems.into_iter().chain(territories).collect()
    }
}

impl<T: Clone + Eq + Hash> Layer<T> {
    fn add(&mut self, networks: impl IntoIterator<Item = (IpNet, T)>) {
        let mut numbers: HashMap<T, u32> = self.values.iter().cloned().zip(1..).collect();
        let numbered = networks.into_iter().map(|(prefix, value)| {
            let number = numbers.entry(value).or_insert_with_key(|value| {
                self.values.push(value.clone());
                self.values.len() as u32
            });
            (canonical(prefix), *number)
        });
        self.map = PrefixMap::new(numbered, 0)
            .combine(&self.map, |new, old| if new == 0 { old } else { new });
    }

    fn prefixes(&self, wanted: impl Fn(&T) -> bool) -> Vec<IpNet> {
        let wanted: Vec<_> = [false]
            .into_iter()
            .chain(self.values.iter().map(wanted))
            .collect();
        if wanted.contains(&true) {
            self.map
                .map(|value| wanted[value as usize].into())
                .prefixes(|value| value == 1)
        } else {
            Vec::new()
        }
    }
}

impl<T> Default for Layer<T> {
    fn default() -> Self {
        Self {
            map: PrefixMap::default(),
            values: Vec::new(),
        }
    }
}
