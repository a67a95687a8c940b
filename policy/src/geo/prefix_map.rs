//! The compiled form of footprints: the whole address space cut into runs that each hold one value.
//!
//! Neighbouring runs always differ, and holes are runs too. So the widest prefix around an address
//! that stays inside its run is exactly its scope: safe, and as wide as can be (RFC 7871 §7.2.1).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

/// A map from every IPv4 and IPv6 address to a small number.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct PrefixMap {
    v4: Runs<u32>,
    v6: Runs<u128>,
}

/// The value at an address, and the length of the widest prefix around it that has this value throughout.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Match {
    pub value: u32,
    pub scope: u8,
}

/// The start of a run, and its value. The address fills the top bits of `start`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cut {
    pub start: u128,
    pub value: u32,
}

/// The answer to a yes-or-no question about a client.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Verdict {
    pub holds: bool,
    /// The length of the widest prefix around the client that has the same answer throughout.
    pub scope: u8,
}

impl Verdict {
    /// Yes, for every client.
    pub const ALWAYS: Self = Self {
        holds: true,
        scope: 0,
    };
}

impl Match {
    /// The position that the value stands for, in a map where `n` is item `n - 1` and 0 is none.
    #[inline]
    pub fn index(self) -> Option<usize> {
        (self.value as usize).checked_sub(1)
    }
}

impl PrefixMap {
    pub const CLEAR: u32 = CLEAR;

    /// Compiles prefixes with their values. The longest prefix wins, then the later entry.
    pub fn new(entries: impl IntoIterator<Item = (IpNet, u32)>, background: u32) -> Self {
        let mut v4 = Vec::new();
        let mut v6 = Vec::new();
        for (prefix, value) in entries {
            let length = prefix.prefix_len();
            match prefix.network() {
                IpAddr::V4(start) => v4.push(Entry {
                    start: start.to_bits(),
                    length,
                    value,
                }),
                IpAddr::V6(start) => v6.push(Entry {
                    start: start.to_bits(),
                    length,
                    value,
                }),
            }
        }
        Self {
            v4: Runs::flatten(v4, background),
            v6: Runs::flatten(v6, background),
        }
    }

    /// Compiles the cuts of each family, which are in order. Of two at one address, the later holds.
    pub fn from_cuts(v4: impl IntoIterator<Item = Cut>, v6: impl IntoIterator<Item = Cut>) -> Self {
        Self {
            v4: Runs::from_cuts(v4),
            v6: Runs::from_cuts(v6),
        }
    }

    pub fn v4_cuts(&self) -> impl Iterator<Item = Cut> {
        self.v4.cuts()
    }

    pub fn v6_cuts(&self) -> impl Iterator<Item = Cut> {
        self.v6.cuts()
    }

    /// Compiles a map that has 1 inside `prefixes`, and 0 outside.
    pub fn of(prefixes: impl IntoIterator<Item = IpNet>) -> Self {
        Self::new(prefixes.into_iter().map(|prefix| (prefix, 1)), 0)
    }

    /// Compiles a map to be consulted before `base`, which shows through wherever no entry is.
    ///
    /// Its runs take in the neighbouring runs of `base` that have the same value, so scopes stay as
    /// wide as in one merged map, without a copy of `base` for each overlay.
    pub fn overlay(entries: impl IntoIterator<Item = (IpNet, u32)>, base: &Self) -> Self {
        let map = Self::new(entries, CLEAR);
        Self {
            v4: map.v4.absorb(&base.v4),
            v6: map.v6.absorb(&base.v6),
        }
    }

    /// The map that has, at each address, `join` of this one's value and `other`'s.
    pub fn combine(&self, other: &Self, mut join: impl FnMut(u32, u32) -> u32) -> Self {
        Self {
            v4: self.v4.combine(&other.v4, &mut join),
            v6: self.v6.combine(&other.v6, &mut join),
        }
    }

    pub fn map(&self, mut change: impl FnMut(u32) -> u32) -> Self {
        self.combine(&Self::default(), |value, _| change(value))
    }

    /// The value of each run.
    pub fn values(&self) -> impl Iterator<Item = u32> {
        self.v4.values.iter().chain(&self.v6.values).copied()
    }

    /// The fewest prefixes that make up the runs for whose value `wanted` is true.
    pub fn prefixes(&self, mut wanted: impl FnMut(u32) -> bool) -> Vec<IpNet> {
        let mut prefixes = Vec::new();
        self.v4.prefixes(&mut wanted, |start, length| {
            prefixes.push(IpNet::new_assert(Ipv4Addr::from_bits(start).into(), length))
        });
        self.v6.prefixes(&mut wanted, |start, length| {
            prefixes.push(IpNet::new_assert(Ipv6Addr::from_bits(start).into(), length))
        });
        prefixes
    }

    #[inline]
    pub fn get(&self, address: IpAddr) -> Match {
        match address {
            IpAddr::V4(address) => self.v4.get(address.to_bits()),
            IpAddr::V6(address) => self.v6.get(address.to_bits()),
        }
    }

    /// Whether the value at `address` is other than 0.
    #[inline]
    pub fn contains(&self, address: IpAddr) -> Verdict {
        let found = self.get(address);
        Verdict {
            holds: found.value != 0,
            scope: found.scope,
        }
    }

    /// Looks `address` up in this overlay, then in the `base` that it was made for.
    pub fn get_over(&self, base: &Self, address: IpAddr) -> Match {
        let upper = self.get(address);
        if upper.value != CLEAR {
            return upper;
        }
        let lower = base.get(address);
        Match {
            value: lower.value,
            scope: lower.scope.max(upper.scope),
        }
    }
}

impl Default for PrefixMap {
    fn default() -> Self {
        Self::new([], 0)
    }
}

/// The runs of one address family. The first starts at zero.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Runs<A> {
    starts: Vec<A>,
    values: Vec<u32>,
    /// For each value of an address's top 16 bits, how many runs start below it. Empty in small maps.
    index: Vec<u32>,
}

/// A prefix and its value, before they are compiled.
struct Entry<A> {
    start: A,
    length: u8,
    value: u32,
}

impl<A: Address> Runs<A> {
    fn flatten(mut entries: Vec<Entry<A>>, background: u32) -> Self {
        entries.sort_by_key(|entry| (entry.start, entry.length));
        let mut runs = Self::starting_with(background);
        // The prefixes around the sweep's position, outermost first: last address, value.
        let mut open: Vec<(u128, u32)> = Vec::new();
        let close_before = |runs: &mut Self, open: &mut Vec<(u128, u32)>, position: u128| {
            while let Some((last, _)) = open.pop_if(|(last, _)| *last < position) {
                runs.cut(
                    last + 1,
                    open.last().map_or(background, |&(_, value)| value),
                );
            }
        };
        for Entry {
            start,
            length,
            value,
        } in freeing(entries)
        {
            let start = start.widen();
            close_before(&mut runs, &mut open, start);
            runs.cut(start, value);
            let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
            open.push((start | host_bits, value));
        }
        close_before(&mut runs, &mut open, u128::MAX);
        runs.finish()
    }

    fn from_cuts(cuts: impl IntoIterator<Item = Cut>) -> Self {
        let mut runs = Self::starting_with(0);
        for cut in cuts {
            runs.cut(cut.start, cut.value);
        }
        runs.finish()
    }

    fn cuts(&self) -> impl Iterator<Item = Cut> {
        (0..self.values.len()).map(|at| Cut {
            start: self.first(at),
            value: self.values[at],
        })
    }

    fn combine(&self, other: &Self, join: &mut impl FnMut(u32, u32) -> u32) -> Self {
        let mut runs = Self::starting_with(0);
        // The run of each map that holds `start`.
        let mut ours = 0;
        let mut theirs = 0;
        let mut start = 0;
        loop {
            runs.cut(start, join(self.values[ours], other.values[theirs]));
            let our_last = self.last(ours);
            let their_last = other.last(theirs);
            let Some(next) = our_last.min(their_last).checked_add(1) else {
                return runs.finish();
            };
            ours += usize::from(our_last < next);
            theirs += usize::from(their_last < next);
            start = next;
        }
    }

    fn prefixes(&self, wanted: &mut impl FnMut(u32) -> bool, mut take: impl FnMut(A, u8)) {
        for at in (0..self.values.len()).filter(|&at| wanted(self.values[at])) {
            let (mut first, last) = self.bounds(at);
            loop {
                let fits = (last - first).checked_add(1).map_or(128, u128::ilog2);
                let size = first.trailing_zeros().min(fits);
                take(A::narrow(first), 128 - size as u8);
                match 1u128
                    .checked_shl(size)
                    .and_then(|count| first.checked_add(count))
                {
                    Some(next) if next <= last => first = next,
                    _ => break,
                }
            }
        }
    }

    /// Extends this overlay's runs over the neighbouring runs of `base` that have the same value.
    fn absorb(self, base: &Self) -> Self {
        let mut runs = Self::starting_with(CLEAR);
        for (at, &value) in self.values.iter().enumerate() {
            let (first, last) = self.bounds(at);
            runs.cut(first, value);
            if value != CLEAR {
                continue;
            }
            let low = base.find(A::narrow(first));
            let high = base.find(A::narrow(last));
            if at > 0 && self.values[at - 1] == base.values[low] {
                runs.cut(first, base.values[low]);
                if low != high {
                    runs.cut(base.last(low) + 1, CLEAR);
                }
            }
            if self.values.get(at + 1) == Some(&base.values[high]) {
                runs.cut(base.first(high).max(first), base.values[high]);
            }
        }
        runs.finish()
    }

    #[inline]
    fn get(&self, address: A) -> Match {
        let at = self.find(address);
        let bits_to_exclude = |outsider: A| address.shared_bits(outsider) + 1;
        let below = self.starts[at].previous().map_or(0, bits_to_exclude);
        let above = self.starts.get(at + 1).copied().map_or(0, bits_to_exclude);
        Match {
            value: self.values[at],
            scope: below.max(above),
        }
    }

    /// The position of the run that holds `address`.
    #[inline]
    fn find(&self, address: A) -> usize {
        let bucket = bucket(address);
        // The run that reaches into the bucket starts before it.
        let (mut low, mut length) = match self.index.get(bucket..bucket + 2) {
            Some(&[low, high]) => (
                low.saturating_sub(1) as usize,
                (high - low.saturating_sub(1)) as usize,
            ),
            _ => (0, self.starts.len()),
        };
        // The time goes to waiting for memory. These loads overlap, where each of a binary search needs the last.
        while length > 2 * WAYS {
            let step = length / WAYS;
            let passed = (1..WAYS)
                .filter(|way| self.starts[low + way * step] <= address)
                .count();
            low += passed * step;
            length = if passed == WAYS - 1 {
                length - passed * step
            } else {
                step
            };
        }
        // This starts to load the values that the caller is about to read.
        std::hint::black_box(self.values[low + length / 2]);
        low + self.starts[low + 1..low + length]
            .iter()
            .filter(|&&start| start <= address)
            .count()
    }

    /// The first and last address of a run.
    #[inline]
    fn bounds(&self, at: usize) -> (u128, u128) {
        (self.first(at), self.last(at))
    }

    #[inline]
    fn first(&self, at: usize) -> u128 {
        self.starts[at].widen()
    }

    #[inline]
    fn last(&self, at: usize) -> u128 {
        self.starts
            .get(at + 1)
            .map_or(u128::MAX, |next| next.widen() - 1)
    }

    fn starting_with(value: u32) -> Self {
        Self {
            starts: vec![A::narrow(0)],
            values: vec![value],
            index: Vec::new(),
        }
    }

    /// Gives `value` to everything from `start` on. Starts must not decrease.
    fn cut(&mut self, start: u128, value: u32) {
        let start = A::narrow(start);
        if self.starts.last() == Some(&start) {
            self.starts.pop();
            self.values.pop();
        }
        if self.values.last() != Some(&value) {
            self.starts.push(start);
            self.values.push(value);
        }
    }

    fn finish(mut self) -> Self {
        self.starts.shrink_to_fit();
        self.values.shrink_to_fit();
        if self.starts.len() >= INDEX_FROM {
            let below = |top| self.starts.partition_point(|&start| bucket(start) < top) as u32;
            self.index = (0..=1 << 16).map(below).collect();
        }
        self
    }
}

/// Yields `items` in order, and frees their memory on the way, for what is built from them.
fn freeing<T>(mut items: Vec<T>) -> impl Iterator<Item = T> {
    items.reverse();
    std::iter::from_fn(move || {
        if items.len() < items.capacity() / 8 * 7 && items.len() > 1 << 16 {
            items.shrink_to_fit();
        }
        items.pop()
    })
}

fn bucket(address: impl Address) -> usize {
    (address.widen() >> 112) as usize
}

/// An address as stored. Arithmetic is done on the wide form, where the address fills the top bits.
trait Address: Copy + Ord {
    fn widen(self) -> u128;
    fn narrow(wide: u128) -> Self;
    fn previous(self) -> Option<Self>;
    /// The length of the longest prefix that holds both addresses.
    fn shared_bits(self, other: Self) -> u8;
}

impl Address for u32 {
    fn widen(self) -> u128 {
        u128::from(self) << 96
    }

    fn narrow(wide: u128) -> Self {
        (wide >> 96) as u32
    }

    fn previous(self) -> Option<Self> {
        self.checked_sub(1)
    }

    fn shared_bits(self, other: Self) -> u8 {
        (self ^ other).leading_zeros() as u8
    }
}

impl Address for u128 {
    fn widen(self) -> u128 {
        self
    }

    fn narrow(wide: u128) -> Self {
        wide
    }

    fn previous(self) -> Option<Self> {
        self.checked_sub(1)
    }

    fn shared_bits(self, other: Self) -> u8 {
        (self ^ other).leading_zeros() as u8
    }
}

/// The value of an overlay where its base shows through.
const CLEAR: u32 = u32::MAX;

/// The number of parts into which each round of a search cuts what is left.
const WAYS: usize = 8;
/// The fewest runs that get an index. It takes 256 KiB, and with fewer runs the search stays in the
/// cache anyway.
const INDEX_FROM: usize = 16_384;
