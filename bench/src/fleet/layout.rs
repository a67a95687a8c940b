//! This module says which servers and viewers there are, and at which addresses.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

pub const ORIGIN: Ipv4Addr = Ipv4Addr::new(127, 0, 1, 1);
pub const REPLICAS: [Ipv4Addr; 2] = [Ipv4Addr::new(127, 0, 2, 1), Ipv4Addr::new(127, 0, 2, 2)];
pub const SUBNETS: u16 = 2048;
/// The partner advertises this prefix, which has half of the subnets.
pub const PARTNER_FOOTPRINT: &str = "100.64.0.0/11";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pool {
    First,
    Spare,
    /// One large cache stands for the whole of another CDN.
    Partner,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Edge {
    pub pool: Pool,
    /// The edges of a pool are numbered from 1.
    pub number: u8,
}

impl Pool {
    pub const OURS: [Self; 2] = [Self::First, Self::Spare];

    pub fn name(self) -> &'static str {
        match self {
            Self::First => "first",
            Self::Spare => "spare",
            Self::Partner => "partner",
        }
    }

    pub fn edges(self) -> impl Iterator<Item = Edge> {
        let count = match self {
            Self::First => 6,
            Self::Spare => 4,
            Self::Partner => 1,
        };
        (1..=count).map(move |number| Edge { pool: self, number })
    }

    /// Returns its capacity, as a multiple of one ordinary edge's.
    pub fn size(self) -> f64 {
        self.edges().map(Edge::size).sum()
    }
}

impl Edge {
    pub fn ours() -> impl Iterator<Item = Self> {
        Pool::OURS.into_iter().flat_map(Pool::edges)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        Self::ours().chain(Pool::Partner.edges())
    }

    pub fn at(address: Ipv4Addr) -> Option<Self> {
        Self::all().find(|edge| edge.address() == address)
    }

    pub fn name(self) -> String {
        format!("{}{}", self.pool.name(), self.number)
    }

    pub fn address(self) -> Ipv4Addr {
        Ipv4Addr::new(127, 1, self.pool as u8, self.number)
    }

    /// Returns its capacity, as a multiple of one ordinary edge's.
    pub fn size(self) -> f64 {
        if self.pool == Pool::Partner { 3.0 } else { 1.0 }
    }
}

pub fn resolver(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(127, 0, 3, number + 1)
}

/// Returns one of the viewers' subnets, which are spread over 100.64.0.0/10. They are only ever
/// named in requests. They are not private, because the router would then route by the resolver.
pub fn subnet(number: u16) -> Ipv4Net {
    let first = Ipv4Addr::new(100, 64, 0, 0).to_bits();
    let step = (1 << 22) / u32::from(SUBNETS);
    Ipv4Net::new_assert(Ipv4Addr::from_bits(first + step * u32::from(number)), 24)
}
