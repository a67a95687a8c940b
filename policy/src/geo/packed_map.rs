//! A [`PrefixMap`] of millions of runs, in less than half the memory.
//!
//! The runs of a crowded *block*, which is an IPv4 /16 or an IPv6 /32, share their top bits. So the
//! block is one run of an outline, and its own runs keep only the bits below.

use std::net::IpAddr;

use crate::geo::prefix_map::{Cut, Match, PrefixMap};

/// A map that gives the same values and scopes as the [`PrefixMap`] that it was made from.
#[derive(Debug)]
pub(crate) struct PackedMap {
    /// The value of block `n` of a family is `FIRST_BLOCK + n`. A small map has no blocks.
    outline: PrefixMap,
    v4: Blocks<u16>,
    v6: Blocks<u32>,
}

impl PackedMap {
    /// Packs `map`, whose values must be below 2³¹.
    pub fn new(map: PrefixMap) -> Self {
        if map.values().nth(PACK_FROM).is_some() {
            return Self::pack(&map);
        }
        Self {
            outline: map,
            v4: Blocks::default(),
            v6: Blocks::default(),
        }
    }

    #[inline]
    pub fn get(&self, address: IpAddr) -> Match {
        self.refine(self.outline.get(address), address)
    }

    /// Looks `address` up in an overlay that was made for this map, and then in this map.
    pub fn get_under(&self, overlay: &PrefixMap, address: IpAddr) -> Match {
        self.refine(overlay.get_over(&self.outline, address), address)
    }

    /// As [`PrefixMap::map`].
    pub fn map(&self, change: impl Fn(u32) -> u32) -> PrefixMap {
        let changed = |cut: Cut| Cut {
            value: change(cut.value),
            ..cut
        };
        PrefixMap::from_cuts(
            self.v4.unpack(self.outline.v4_cuts()).map(changed),
            self.v6.unpack(self.outline.v6_cuts()).map(changed),
        )
    }

    /// Each value that some address has, at least once.
    pub fn values(&self) -> impl Iterator<Item = u32> {
        let packed = self.v4.values.iter().chain(&self.v6.values);
        let plain = self.outline.values().filter(|&value| value < FIRST_BLOCK);
        plain.chain(packed.map(|&value| value.into()))
    }

    fn pack(map: &PrefixMap) -> Self {
        let (v4, v4_outline) = Blocks::pack(map.v4_cuts());
        let (v6, v6_outline) = Blocks::pack(map.v6_cuts());
        Self {
            outline: PrefixMap::from_cuts(v4_outline, v6_outline),
            v4,
            v6,
        }
    }

    /// Goes on into the block, if the outline has given one.
    #[inline]
    fn refine(&self, found: Match, address: IpAddr) -> Match {
        if found.value < FIRST_BLOCK {
            return found;
        }
        self.get_in_block(found, address)
    }

    #[inline(never)] // Most maps have no blocks.
    fn get_in_block(&self, found: Match, address: IpAddr) -> Match {
        let block = (found.value - FIRST_BLOCK) as usize;
        let inner = match address {
            IpAddr::V4(address) => self.v4.get(block, address.to_bits() & 0xffff),
            IpAddr::V6(address) => self.v6.get(block, (address.to_bits() >> 64) as u32),
        };
        Match {
            value: inner.value,
            scope: inner.scope.max(found.scope),
        }
    }
}

/// The runs of one family's blocks, one block after another. Each block has at least two.
#[derive(Debug, Default)]
struct Blocks<O> {
    /// The start of each run within its block. A block's first is zero.
    offsets: Vec<O>,
    values: Vec<u16>,
    /// The position of each block's first run, and then the number of runs.
    bounds: Vec<u32>,
}

impl<O: Offset> Blocks<O> {
    /// The bits of a wide address that are below its block's prefix.
    const INSIDE: u128 = u128::MAX >> O::BITS;
    /// How many bits of a wide address are below its offset.
    const SHIFT: u32 = 128 - 2 * O::BITS;

    /// Packs the crowded blocks, and returns them with the cuts of the outline.
    fn pack(cuts: impl Iterator<Item = Cut>) -> (Self, Vec<Cut>) {
        let mut blocks = Self::default();
        blocks.bounds.push(0);
        let mut outline = Vec::new();
        let mut cuts = cuts.peekable();
        let mut runs = Vec::new();
        // The value of the run that reaches into the next block.
        let mut value = 0;
        while let Some(first) = cuts.peek() {
            let start = first.start & !Self::INSIDE;
            let last = start | Self::INSIDE;
            runs.clear();
            if first.start > start {
                runs.push(Cut { start, value });
            }
            while let Some(cut) = cuts.next_if(|cut| cut.start <= last) {
                value = cut.value;
                runs.push(cut);
            }
            let Some(block) = blocks.add(&runs) else {
                outline.extend_from_slice(&runs);
                continue;
            };
            outline.push(Cut {
                start,
                value: FIRST_BLOCK + block,
            });
            if let Some(start) = last.checked_add(1) {
                outline.push(Cut { start, value });
            }
        }
        blocks.offsets.shrink_to_fit();
        blocks.values.shrink_to_fit();
        (blocks, outline)
    }

    /// Adds a block and returns its number, if it is crowded and all its runs fit.
    fn add(&mut self, runs: &[Cut]) -> Option<u32> {
        let fits =
            |run: &Cut| run.start.trailing_zeros() >= Self::SHIFT && run.value <= u16::MAX.into();
        if runs.len() < CROWDED || !runs.iter().all(fits) {
            return None;
        }
        for run in runs {
            self.offsets.push(O::truncate(run.start >> Self::SHIFT));
            self.values.push(run.value as u16);
        }
        self.bounds.push(self.values.len() as u32);
        Some(self.bounds.len() as u32 - 2)
    }

    /// Looks an offset up. The block has a nearer end of the run than any beyond it, so the scope
    /// needs no other block.
    fn get(&self, block: usize, offset: u32) -> Match {
        let runs = self.runs_of(block);
        let offsets = &self.offsets[runs.clone()];
        let at = offsets.partition_point(|&start| start.into() <= offset) - 1;
        // An offset is as wide as the block's prefix, so it ends at twice its width.
        let bits_to_exclude =
            |outsider: u32| ((outsider ^ offset).leading_zeros() + 2 * O::BITS - 31) as u8;
        let below = offsets[at].into().checked_sub(1).map_or(0, bits_to_exclude);
        let next = offsets.get(at + 1);
        let above = next.map_or(0, |&start| bits_to_exclude(start.into()));
        Match {
            value: self.values[runs.start + at].into(),
            scope: below.max(above),
        }
    }

    /// Puts each block's runs in its place among the cuts of the outline.
    fn unpack(&self, outline: impl Iterator<Item = Cut>) -> impl Iterator<Item = Cut> {
        outline.flat_map(move |cut| {
            let block = cut.value.checked_sub(FIRST_BLOCK);
            let runs = block.map_or(0..0, |block| self.runs_of(block as usize));
            let packed = runs.map(move |at| Cut {
                start: cut.start | u128::from(self.offsets[at].into()) << Self::SHIFT,
                value: self.values[at].into(),
            });
            packed.chain(block.is_none().then_some(cut))
        })
    }

    fn runs_of(&self, block: usize) -> std::ops::Range<usize> {
        self.bounds[block] as usize..self.bounds[block + 1] as usize
    }
}

/// The bits of an address that follow its block's prefix. There are as many as the prefix has.
trait Offset: Copy + Default + Into<u32> {
    const BITS: u32 = 8 * size_of::<Self>() as u32;
    fn truncate(bits: u128) -> Self;
}

impl Offset for u16 {
    fn truncate(bits: u128) -> Self {
        bits as u16
    }
}

impl Offset for u32 {
    fn truncate(bits: u128) -> Self {
        bits as u32
    }
}

const FIRST_BLOCK: u32 = 1 << 31;
/// A map of more runs is packed. A smaller one would save a few MiB, at the cost of a second search.
const PACK_FROM: usize = 1 << 20;
/// The fewest runs of a block. With fewer, its two runs in the outline take up what it saves.
const CROWDED: usize = 6;

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use ipnet::IpNet;
    use proptest::prelude::*;

    use super::*;

    /// Prefixes that crowd into the first, the last and two neighbouring blocks of each family. A
    /// few are too long for a block, or have too large a value.
    fn entries(count: std::ops::Range<usize>) -> impl Strategy<Value = Vec<(IpNet, u32)>> {
        let block = prop::sample::select(vec![0, 6, 7, u32::MAX]);
        let v4 = (block.clone(), any::<u16>(), 14..=32u8).prop_map(|(block, low, length)| {
            let address = Ipv4Addr::from_bits(block << 16 | u32::from(low));
            IpNet::new_assert(address.into(), length)
        });
        let v6 = (block, any::<u128>(), 30..=65u8).prop_map(|(block, low, length)| {
            let address = Ipv6Addr::from_bits(u128::from(block) << 96 | low >> 32);
            IpNet::new_assert(address.into(), length)
        });
        let value = prop_oneof![60 => 0..4u32, 1 => 65_535..65_537u32];
        prop::collection::vec((prop_oneof![v4, v6], value), count)
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(96))]

        #[test]
        fn packing_changes_no_value_and_no_scope(base in entries(80..160), upper in entries(0..8)) {
            let map = PrefixMap::new(base.clone(), 0);
            let overlay = PrefixMap::overlay(upper.clone(), &map);
            let packed = PackedMap::pack(&map);
            prop_assume!(!packed.v4.values.is_empty() && !packed.v6.values.is_empty());
            prop_assert_eq!(&packed.map(|value| value), &map);
            prop_assert_eq!(packed.values().max(), map.values().max());
            for (prefix, _) in base.iter().chain(&upper) {
                for around in std::iter::successors(Some(*prefix), IpNet::supernet) {
                    for address in [around.addr(), around.network(), around.broadcast()] {
                        prop_assert_eq!(packed.get(address), map.get(address), "{}", address);
                        prop_assert_eq!(
                            packed.get_under(&overlay, address),
                            overlay.get_over(&map, address)
                        );
                    }
                }
            }
        }
    }
}
