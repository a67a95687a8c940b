//! Drawing DNS answers so that each surrogate's share of the viewers follows its weight.
//!
//! The addresses of one family lie around a wheel, each on an arc as long as its weight. An answer
//! has the addresses under a few pointers that stand at equal distances. A viewer picks one of them
//! at random, and so lands on each point of the wheel equally often.
//!
//! That still holds when some addresses are left out, because the wheel is spun until the first
//! pointer is on one that may be given. A position with two good pointers then comes up twice as
//! often as a position with one, and each of the two gets half of its viewers.

use std::net::IpAddr;

use arrayvec::ArrayVec;

use crate::balance::admission::{Admission, fraction, mix};
use crate::balance::health::HealthFilter;
use crate::balance::member::Member;

/// The most addresses of one family in an answer. More would only make it longer: clients try the
/// first few.
pub(super) const PER_FAMILY: usize = 4;

/// A pool's wheel for each address family.
#[derive(Debug)]
pub(super) struct Wheels {
    ipv4: Wheel,
    ipv6: Wheel,
}

#[derive(Debug)]
pub(super) struct Wheel {
    sectors: Vec<Sector>,
    circumference: u64,
    /// The number of pointers. There are so few that no address can be under two of them.
    pointers: u64,
    /// The distance from one pointer to the next.
    spacing: u64,
    has_every_member: bool,
    /// Whether a member that has only a name is on the wheel.
    has_names: bool,
}

/// The arc of one address, or of a member that has only a name.
#[derive(Debug)]
struct Sector {
    start: u64,
    length: u64,
    /// The member's position in its pool.
    member: usize,
    /// The address's position among the member's.
    position: usize,
    address: Option<IpAddr>,
}

/// What decides whether an address or a name may be given.
#[derive(Clone, Copy)]
pub(super) struct Eligibility<'a> {
    pub members: &'a [Member],
    pub health_filter: HealthFilter,
    pub may_alias: bool,
}

/// What a spin of the wheel gives.
pub(super) enum Drawn<'a> {
    Addresses(ArrayVec<IpAddr, PER_FAMILY>),
    /// A member that has only a name.
    Alias(&'a Member),
}

impl Wheels {
    pub fn new(members: &[Member]) -> Self {
        Self {
            ipv4: Wheel::new(members, false),
            ipv6: Wheel::new(members, true),
        }
    }

    pub fn of_family(&self, ipv6: bool) -> &Wheel {
        if ipv6 { &self.ipv6 } else { &self.ipv4 }
    }
}

impl Wheel {
    fn new(members: &[Member], ipv6: bool) -> Self {
        let weights = members.iter().map(|it| u64::from(it.weight.get()));
        let scale = WEIGHT_SCALE.min(u64::MAX / 2 / weights.sum::<u64>().max(1));
        let mut sectors = Vec::new();
        let mut circumference = 0;
        for (at, member) in members.iter().enumerate() {
            let mut entries: Vec<_> = (member.addresses.iter().copied().map(Some))
                .enumerate()
                .filter(|(_, address)| address.is_some_and(|it| it.is_ipv6() == ipv6))
                .collect();
            if member.alias().is_some() {
                entries.push((0, None));
            }
            let whole = u64::from(member.weight.get()) * scale;
            for &(position, address) in &entries {
                let length = (whole / entries.len() as u64).max(1);
                sectors.push(Sector {
                    start: circumference,
                    length,
                    member: at,
                    position,
                    address,
                });
                circumference += length;
            }
        }
        let addresses = sectors.iter().filter(|it| it.address.is_some());
        let longest = addresses.map(|it| it.length).max();
        let pointers = longest.map_or(1, |it| (circumference / it).min(PER_FAMILY as u64));
        Self {
            has_every_member: sectors.chunk_by(|a, b| a.member == b.member).count()
                == members.len(),
            has_names: sectors.iter().any(|it| it.address.is_none()),
            sectors,
            circumference,
            pointers,
            spacing: circumference / pointers,
        }
    }

    /// Whether every answer has all that is on the wheel.
    pub fn fits_one_answer(&self) -> bool {
        self.sectors.len() <= 1 || (self.sectors.len() as u64 == self.pointers && !self.has_names)
    }

    /// Draws an answer from `seed`. It returns `None` if nothing on the wheel may be given.
    #[inline]
    pub fn spin<'a>(
        &self,
        seed: u64,
        eligibility: Eligibility<'a>,
        admission: &mut Option<Admission>,
    ) -> Option<Drawn<'a>> {
        if self.sectors.is_empty() {
            return None;
        }
        // A member that cannot be in this answer has no room to offer it.
        if let Some(admission) = admission
            && !(self.has_every_member && (eligibility.may_alias || !self.has_names))
        {
            let live = self.sectors.iter().filter(|it| eligibility.is_live(it));
            admission.restrict_to(live.map(|it| &eligibility.members[it.member]));
        }
        let mut draw = seed;
        for _ in 0..MOST_SPINS {
            draw = mix(draw);
            let point = scale_to(draw, self.circumference);
            let sector = self.sector_at(point);
            if eligibility.admits(sector, draw, admission) {
                return Some(self.answer(sector, point, draw, eligibility, admission));
            }
        }
        self.draw_among_few(mix(draw), eligibility, admission)
    }

    /// Draws with the same odds as spinning on would have, in a time that is bounded.
    #[cold]
    fn draw_among_few<'a>(
        &self,
        draw: u64,
        eligibility: Eligibility<'a>,
        admission: &mut Option<Admission>,
    ) -> Option<Drawn<'a>> {
        let member = |sector: &Sector| &eligibility.members[sector.member];
        let live = || self.sectors.iter().filter(|it| eligibility.is_live(it));
        if let Some(admission) = admission {
            admission.restrict_to(live().map(member));
        }
        let odds = |sector: &Sector| {
            let admitted = admission.map_or(1.0, |_| member(sector).admitted());
            sector.length as f64 * f64::from(admitted)
        };
        let mut rest = live().map(odds).sum::<f64>() * f64::from(fraction(draw));
        let mut chosen = None;
        for sector in live() {
            chosen = Some(sector);
            rest -= odds(sector);
            if rest < 0.0 {
                break;
            }
        }
        let sector = chosen?;
        let point = sector.start + scale_to(draw, sector.length);
        Some(self.answer(sector, point, draw, eligibility, admission))
    }

    /// Reads the answer off the wheel, with the first pointer at `point` in `first`.
    #[inline]
    fn answer<'a>(
        &self,
        first: &Sector,
        mut point: u64,
        draw: u64,
        eligibility: Eligibility<'a>,
        admission: &Option<Admission>,
    ) -> Drawn<'a> {
        let Some(address) = first.address else {
            return Drawn::Alias(&eligibility.members[first.member]);
        };
        let mut addresses = ArrayVec::new();
        addresses.push(address);
        for _ in 1..self.pointers {
            point += self.spacing;
            if point >= self.circumference {
                point -= self.circumference;
            }
            let sector = self.sector_at(point);
            if let Some(address) = sector.address
                && eligibility.admits(sector, draw, admission)
            {
                addresses.push(address);
            }
        }
        Drawn::Addresses(addresses)
    }

    #[inline]
    fn sector_at(&self, point: u64) -> &Sector {
        &self.sectors[self.sectors.partition_point(|it| it.start <= point) - 1]
    }
}

impl Eligibility<'_> {
    #[inline]
    fn is_live(&self, sector: &Sector) -> bool {
        let health = self.members[sector.member].health(self.health_filter);
        match sector.address {
            Some(_) => health.is_address_up(sector.position),
            None => self.may_alias && health.serves_as_alias(),
        }
    }

    /// Whether the sector is live, and its member does not shed the answer that `draw` makes.
    #[inline]
    fn admits(&self, sector: &Sector, draw: u64, admission: &Option<Admission>) -> bool {
        self.is_live(sector)
            && admission.is_none_or(|admission| {
                let key = draw.wrapping_add(sector.start) ^ admission.key;
                Admission { key, ..admission }.admits(&self.members[sector.member])
            })
    }
}

/// Maps all 64-bit numbers evenly onto those below `limit`.
#[inline]
fn scale_to(number: u64, limit: u64) -> u64 {
    ((u128::from(number) * u128::from(limit)) >> 64) as u64
}

/// The length of the arc for a weight of 1. Up to 16 addresses can share it without a remainder.
const WEIGHT_SCALE: u64 = 720_720;
/// More spins would slow down a pool that is nearly all down. With fewer, a large pool that is half
/// down would often be searched from end to end.
const MOST_SPINS: usize = 8;
