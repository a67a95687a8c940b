//! A table of measured latencies from networks to the steps of routes.

use std::ops::Range;
use std::time::Duration;

use foldhash::HashMap;
use ipnet::IpNet;

use crate::geo::atlas::{Atlas, Layer, Region};
use crate::geo::footprint::{canonical, is_private};
use crate::geo::prefix_map::PrefixMap;

/// The clients that a row of [`Latencies`] speaks of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Network {
    /// The addresses of a prefix.
    Prefix(IpNet),
    /// An autonomous system, a country or a subdivision.
    Region(Region),
}

/// The rows of a table of latencies, before they are compiled.
#[derive(Debug, Default)]
pub struct LatencyRows {
    steps: HashMap<Box<str>, u32>,
    of_prefixes: Vec<(IpNet, Row)>,
    of_regions: HashMap<Region, Vec<Row>>,
}

/// A compiled table of latencies. Each route that uses it makes a [`Ranking`](crate::Ranking) of it.
///
/// For each step, the client's most specific row counts: that of the longest prefix, else of the
/// autonomous system, the subdivision, the country, and last of a prefix of length 0. Of two rows
/// for the same network and step, the later counts.
#[derive(Debug, Default)]
pub struct Latencies {
    /// The number by which rows refer to each step.
    steps: HashMap<Box<str>, u32>,
    rows: Vec<Row>,
    /// The groups. In maps and links, `n` is group `n - 1`, and 0 is none.
    groups: Vec<Group>,
    /// The group of each address's longest prefix.
    pub(crate) by_prefix: PrefixMap,
    /// The group that counts for each address after those of its prefixes.
    pub(crate) by_region: PrefixMap,
    /// The prefixes in private address space, each with its rows.
    private: Vec<(IpNet, Range<u32>)>,
}

/// One measurement.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row {
    pub step: u32,
    pub micros: u32,
    pub line: u32,
}

/// The rows of one network, the last first.
#[derive(Debug)]
struct Group {
    rows: Range<u32>,
    /// The group that counts for the steps that have no row here.
    outer: u32,
}

impl LatencyRows {
    /// Adds the row in this `line` of a table. Rows must be added in the order of their lines.
    pub fn add(&mut self, line: u32, network: Network, step: &str, latency: Duration) {
        let next = self.steps.len() as u32;
        let step = match self.steps.get(step) {
            Some(&known) => known,
            None => *self.steps.entry(step.into()).or_insert(next),
        };
        let row = Row {
            step,
            micros: micros(latency),
            line,
        };
        match network {
            Network::Prefix(prefix) => self.of_prefixes.push((canonical(prefix), row)),
            Network::Region(region) => self.of_regions.entry(region).or_default().push(row),
        }
    }

    /// The regions that the rows name, in no order.
    pub fn regions(&self) -> impl Iterator<Item = Region> {
        self.of_regions.keys().copied()
    }

    /// Compiles the rows. `atlas` says which clients each region has.
    pub fn compile(self, atlas: &Atlas) -> Latencies {
        let mut table = Latencies {
            steps: self.steps,
            rows: Vec::with_capacity(self.of_prefixes.len()),
            ..Latencies::default()
        };
        table.add_prefixes(self.of_prefixes);
        let mut regions = HashMap::default();
        for (region, rows) in self.of_regions {
            regions.insert(region, table.add_rows(rows.into_iter()));
        }
        table.add_regions(&atlas.territories, Vec::as_slice, &regions);
        table.add_regions(&atlas.systems, std::slice::from_ref, &regions);
        table.rows.shrink_to_fit();
        table.groups.shrink_to_fit();
        table
    }
}

impl Latencies {
    /// Whether some row names `step`, in any letter case.
    pub fn has_step(&self, step: &str) -> bool {
        self.steps.keys().any(|it| it.eq_ignore_ascii_case(step))
    }

    /// Returns, by the number of each of the table's steps, its position among `names`. A name in
    /// the same letter case is preferred.
    pub(crate) fn positions_in(&self, names: &[String]) -> Vec<Option<u8>> {
        let mut positions = vec![None; self.steps.len()];
        for (step, &number) in &self.steps {
            let exact = names.iter().position(|name| **name == **step);
            let alike = || names.iter().position(|it| it.eq_ignore_ascii_case(step));
            positions[number as usize] = exact.or_else(alike).and_then(|at| at.try_into().ok());
        }
        positions
    }

    /// The rows of `group` and of the groups around it. For each step, the first counts.
    pub(crate) fn rows_from(&self, group: u32) -> impl Iterator<Item = &Row> {
        let numbered = |number: u32| self.groups.get((number as usize).checked_sub(1)?);
        std::iter::successors(numbered(group), move |group| numbered(group.outer))
            .flat_map(|group| self.rows_in(&group.rows))
    }

    /// The prefixes in private address space that have a row for which `is_wanted` holds.
    pub(crate) fn private_space(&self, is_wanted: impl Fn(&Row) -> bool) -> PrefixMap {
        let wanted = self
            .private
            .iter()
            .filter(|(_, rows)| self.rows_in(rows).iter().any(&is_wanted));
        PrefixMap::of(wanted.map(|&(prefix, _)| prefix))
    }

    fn rows_in(&self, range: &Range<u32>) -> &[Row] {
        &self.rows[range.start as usize..range.end as usize]
    }

    fn add_prefixes(&mut self, mut rows: Vec<(IpNet, Row)>) {
        rows.sort_unstable_by_key(|&(prefix, row)| (prefix, row.line));
        let mut defaults = Vec::new();
        let mut entries = Vec::new();
        // The prefixes around the present one with their groups, outermost first.
        let mut around: Vec<(IpNet, u32)> = Vec::new();
        for of_prefix in rows.chunk_by(|(one, _), (other, _)| one == other) {
            let (prefix, _) = of_prefix[0];
            let rows = self.add_rows(of_prefix.iter().map(|&(_, row)| row));
            if prefix.prefix_len() == 0 {
                defaults.push((prefix, self.add_group(rows, 0)));
                continue;
            }
            if is_private(prefix) {
                self.private.push((prefix, rows.clone()));
            }
            while around.pop_if(|(it, _)| !it.contains(&prefix)).is_some() {}
            let group = self.add_group(rows, around.last().map_or(0, |&(_, group)| group));
            around.push((prefix, group));
            entries.push((prefix, group));
        }
        drop(rows);
        self.by_prefix = PrefixMap::new(entries, 0);
        self.by_region = PrefixMap::new(defaults, 0);
    }

    /// Lets the rows of the regions in `layer` count before those that `by_region` has so far.
    /// `regions_of` lists the regions of one of the layer's values, the widest first.
    fn add_regions<T>(
        &mut self,
        layer: &Layer<T>,
        regions_of: impl Fn(&T) -> &[Region],
        rows: &HashMap<Region, Range<u32>>,
    ) {
        let rows_of = |value| regions_of(value).iter().filter_map(|it| rows.get(it));
        if layer.values.iter().flat_map(rows_of).next().is_none() {
            return;
        }
        let mut known = HashMap::default();
        let base = std::mem::take(&mut self.by_region);
        self.by_region = layer.map.combine(&base, |value, mut group| {
            let value = (value as usize).checked_sub(1).map(|at| &layer.values[at]);
            for rows in value.into_iter().flat_map(rows_of) {
                group = *known
                    .entry((rows.start, group))
                    .or_insert_with(|| self.add_group(rows.clone(), group));
            }
            group
        });
    }

    fn add_rows(&mut self, rows: impl DoubleEndedIterator<Item = Row>) -> Range<u32> {
        let start = self.rows.len() as u32;
        self.rows.extend(rows.rev());
        start..self.rows.len() as u32
    }

    fn add_group(&mut self, rows: Range<u32>, outer: u32) -> u32 {
        self.groups.push(Group { rows, outer });
        self.groups.len() as u32
    }
}

/// Returns a time in microseconds. All times above 71 minutes are alike.
pub(crate) fn micros(time: Duration) -> u32 {
    time.as_micros().try_into().unwrap_or(u32::MAX)
}
