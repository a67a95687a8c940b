//! The controller in a closed loop: real pools and decisions, with modelled viewers and edges.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use cdni_policy::{
    Area, Chain, Context, Decision, DnsRequest, Footprint, HttpRequest, Pool, Protocol, Request,
    Scheme, Site, Step, Surrogate, Target, UrlShape, decide,
};

use super::shedder::{Reading, Shedder};

/// The sizes of the first pool and of the spare one. Every edge has the same capacity.
const POOLS: [usize; 2] = [6, 3];
const EDGES: usize = POOLS[0] + POOLS[1];
const TARGET: f64 = 0.8;
/// The requests that stand for one interval's traffic. Their number sets the noise of a reading.
const SAMPLES: usize = 2000;

/// How viewers ask, and how edges are measured.
#[derive(Debug, Clone, Copy)]
struct World {
    by_dns: bool,
    /// The number of intervals by which a reading is late.
    delay: usize,
    /// The number of intervals over which a change reaches all viewers, as with a TTL.
    lag: usize,
    /// Whether an edge reports what it serves, and so never more than 1.
    saturates: bool,
}

const BY_HTTP: World = World {
    by_dns: false,
    delay: 2,
    lag: 1,
    saturates: false,
};
const BY_DNS: World = World {
    by_dns: true,
    lag: 2,
    ..BY_HTTP
};

#[test]
fn a_flash_crowd_is_served_soon_spills_what_it_must_and_goes_home() {
    for (world, most_readings) in [
        (BY_HTTP, 22),
        (
            World {
                saturates: true,
                ..BY_HTTP
            },
            30,
        ),
        (
            World {
                delay: 4,
                ..BY_HTTP
            },
            45,
        ),
        (BY_DNS, 6),
        (
            World {
                saturates: true,
                ..BY_DNS
            },
            6,
        ),
        (World { lag: 15, ..BY_DNS }, 30),
    ] {
        let mut fleet = Fleet::new(world);
        fleet.run(5, 0.5, 0.0);
        assert!(!fleet.is_shedding(), "{world:?}");
        fleet.run(most_readings, 1.1, 0.5);
        let settled = fleet.run(25, 1.1, 0.5);
        let least_served = settled.iter().map(served).fold(1.0, f64::min);
        assert!(least_served > 0.98, "{world:?}: {least_served}");
        assert!(mean(settled.iter().map(served)) > 0.995, "{world:?}");
        let spill = spill_ratio(&settled, 1.1);
        assert!((0.85..1.2).contains(&spill), "{world:?}: {spill}");
        let way_back = fleet.recover();
        assert!(way_back < 30, "{world:?}: {way_back}");
    }
}

#[test]
fn more_than_all_capacity_is_shared_evenly() {
    for world in [BY_HTTP, BY_DNS] {
        let mut fleet = Fleet::new(world);
        fleet.run(30, 1.8, 0.3);
        let imbalance = imbalance(&fleet.run(25, 1.8, 0.3));
        assert!(imbalance < 1.15, "{world:?}: {imbalance}");
        let way_back = fleet.recover();
        assert!(way_back < 30, "{world:?}: {way_back}");
    }
}

#[test]
fn readings_that_are_absent_or_wild_leave_every_share_usable() {
    let mut shedder = Shedder::default();
    let mut adjust = |times: usize, readings: [Reading; 2]| {
        for _ in 0..times {
            shedder.adjust(TARGET, &[("a", readings[0]), ("b", readings[1])]);
        }
        [shedder.admitted("a"), shedder.admitted("b")]
    };
    let load = Reading::Utilisation;
    let [a, b] = adjust(500, [load(f64::MAX), load(0.0)]);
    assert!((1e-4..0.01).contains(&a) && b == 1.0, "{a} {b}");
    assert_eq!(adjust(1, [Reading::Absent, load(-0.0)]), [1.0, 1.0]);
    // Without a reading it keeps its half of the pool's requests, and gets no more.
    let [a, b] = adjust(100, [Reading::Absent, load(3.0)]);
    assert!((a - 0.5).abs() < 1e-9 && b < 0.01, "{a} {b}");
    assert_eq!(adjust(1, [Reading::Absent; 2]), [1.0, 1.0]);
    // A surrogate that is down shows no load, but that is no room.
    let [a, b] = adjust(500, [load(1e9), Reading::OutOfService]);
    assert!(a > 0.0 && a < 0.01 && b == a, "{a} {b}");
    assert_eq!(adjust(40, [load(0.1), load(0.1)]), [1.0, 1.0]);
}

struct Fleet {
    world: World,
    site: Site,
    pools: Vec<(Arc<Pool>, Shedder)>,
    random: u64,
    /// The share of the requests that went to each edge, for the last few intervals.
    routed: VecDeque<[f64; EDGES]>,
    /// The load of each edge in each interval so far.
    loads: Vec<[f64; EDGES]>,
}

impl Fleet {
    fn new(world: World) -> Self {
        let mut edges = 0..EDGES;
        let mut pool = |name: &str, size: usize| {
            let surrogate = |edge: usize| Surrogate {
                host: edge_name(edge).parse().unwrap(),
                addresses: vec![[10, 0, 0, edge as u8].into()],
                weight: 1.try_into().unwrap(),
            };
            let surrogates = edges.by_ref().take(size).map(surrogate).collect();
            let area = Area::new(&Footprint::everywhere());
            Arc::new(Pool::new(name, area, surrogates, &UrlShape::default()))
        };
        let pools = [pool("first", POOLS[0]), pool("spare", POOLS[1])];
        Self {
            world,
            site: Site::new(pools.iter().cloned().map(Step::Pool).collect()),
            pools: pools.map(|pool| (pool, Shedder::default())).into(),
            random: 15,
            routed: VecDeque::new(),
            loads: Vec::new(),
        }
    }

    /// Offers `demand` times the first pool's capacity, of which the share `hot` is for one object.
    /// Returns the edges' loads in each of the intervals.
    fn run(&mut self, intervals: usize, demand: f64, hot: f64) -> Vec<[f64; EDGES]> {
        for _ in 0..intervals {
            let routed = self.route(hot);
            self.routed.push_front(routed);
            self.routed.truncate(self.world.lag);
            let share = |edge: usize| mean(self.routed.iter().map(|it| it[edge]));
            let loads = std::array::from_fn(|edge| share(edge) * demand * POOLS[0] as f64);
            self.loads.push(loads);
            self.feed_back();
        }
        self.loads[self.loads.len() - intervals..].to_vec()
    }

    fn route(&mut self, hot: f64) -> [f64; EDGES] {
        let mut shares = [0.0; EDGES];
        for sample in 0..SAMPLES {
            self.random = self
                .random
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            let [a, b, c, d, ..] = self.random.to_be_bytes();
            let is_hot = (sample as f64) < hot * SAMPLES as f64;
            let path = format!(
                "/{}",
                if is_hot {
                    0
                } else {
                    u16::from_be_bytes([c, d])
                }
            );
            let client = IpAddr::from([32, a, b, 1]);
            let protocol = if self.world.by_dns {
                Protocol::Dns(DnsRequest::default())
            } else {
                Protocol::Http(HttpRequest::get(Scheme::Http, "v.test", &path))
            };
            let request = Request {
                host: "v.test",
                sender: client,
                protocol,
                chain: Chain::default(),
            };
            let mut context = Context::default();
            context.draw = Some(self.random);
            let Decision::Redirect(redirect) = decide(&self.site, &request, &context) else {
                panic!("a viewer was refused");
            };
            let edge = match redirect.target {
                Target::Addresses(all) => match all[usize::from(c) % all.len()] {
                    IpAddr::V4(address) => address.octets()[3],
                    IpAddr::V6(_) => unreachable!("the edges have only IPv4"),
                },
                _ => redirect.surrogate.unwrap().as_bytes()[1] - b'0',
            };
            shares[usize::from(edge)] += 1.0 / SAMPLES as f64;
        }
        shares
    }

    fn feed_back(&mut self) {
        let Some(loads) = self.loads.iter().rev().nth(self.world.delay) else {
            return;
        };
        let most = if self.world.saturates { 1.0 } else { f64::MAX };
        let names: Vec<_> = (0..EDGES).map(edge_name).collect();
        let mut readings = (names.iter().zip(loads))
            .map(|(name, load)| (name.as_str(), Reading::Utilisation(load.min(most))));
        for ((pool, shedder), size) in self.pools.iter_mut().zip(POOLS) {
            let members: Vec<_> = readings.by_ref().take(size).collect();
            shedder.adjust(TARGET, &members);
            let shares: Vec<_> = members.iter().map(|it| shedder.admitted(it.0)).collect();
            pool.set_admitted(&shares);
        }
    }

    fn is_shedding(&self) -> bool {
        let mut shares = self.pools.iter().flat_map(|(pool, _)| pool.admitted());
        shares.any(|share| share < 1.0)
    }

    /// Runs a light load until nothing is shed, and returns the number of intervals that it took.
    fn recover(&mut self) -> usize {
        let start = self.loads.len();
        while self.is_shedding() && self.loads.len() < start + 300 {
            self.run(1, 0.5, 0.0);
        }
        self.loads.len() - start
    }
}

fn edge_name(edge: usize) -> String {
    format!("e{edge}.test")
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

fn served(loads: &[f64; EDGES]) -> f64 {
    loads.iter().map(|load| load.min(1.0)).sum::<f64>() / loads.iter().sum::<f64>()
}

/// What goes to the spare pool, over what must for the first pool to be at its target.
fn spill_ratio(loads: &[[f64; EDGES]], demand: f64) -> f64 {
    let spilled = mean(loads.iter().map(|it| it[POOLS[0]..].iter().sum()));
    spilled / ((demand - TARGET) * POOLS[0] as f64)
}

/// The highest of the edges' mean loads, over the lowest.
fn imbalance(loads: &[[f64; EDGES]]) -> f64 {
    let means = || (0..EDGES).map(|edge| mean(loads.iter().map(|it| it[edge])));
    means().fold(0.0, f64::max) / means().fold(f64::MAX, f64::min)
}
