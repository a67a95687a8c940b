//! A shard's limits on requests a second, in a table of fixed size.

use std::cell::Cell;
use std::hash::BuildHasher;
use std::net::IpAddr;

/// The sender that a request is charged to.
#[derive(Debug, Clone, Copy)]
pub enum Account {
    /// A /24 or /56 over UDP. Anyone can forge the address, so this is kept apart from `Streams`.
    Datagrams(IpAddr),
    /// A /24 or /56 over TCP.
    Streams(IpAddr),
    /// A uCDN, by the position of its site.
    Upstream(usize),
}

/// Each cell has the time at which its accounts will have been paid off, in nanoseconds. Accounts that
/// collide share a limit; the seed keeps anyone from choosing whose.
pub struct Rates {
    cells: Box<[Cell<u64>]>,
    hasher: foldhash::quality::RandomState,
    /// The nanoseconds since the shard started.
    pub now: u64,
}

impl Default for Rates {
    fn default() -> Self {
        Self {
            cells: vec![Cell::new(0); CELLS].into(),
            hasher: Default::default(),
            now: 0,
        }
    }
}

impl Rates {
    /// Whether another request is within `rate`, with a second's worth of burst.
    #[inline]
    pub fn admits(&self, account: Account, rate: u32) -> bool {
        let network = |address: IpAddr| match address.to_canonical() {
            IpAddr::V4(address) => 1 << 56 | u64::from(address.to_bits() >> 8),
            IpAddr::V6(address) => (address.to_bits() >> 72) as u64,
        };
        let key = match account {
            Account::Datagrams(address) => network(address),
            Account::Streams(address) => 1 << 57 | network(address),
            Account::Upstream(at) => 1 << 58 | at as u64,
        };
        let cell = &self.cells[self.hasher.hash_one(key) as usize % CELLS];
        let paid_off = cell.get().max(self.now) + u64::from(SECOND / rate);
        let is_within = paid_off <= self.now + u64::from(SECOND);
        if is_within {
            cell.set(paid_off);
        }
        is_within
    }
}

const CELLS: usize = 1 << 14;
const SECOND: u32 = 1_000_000_000;
