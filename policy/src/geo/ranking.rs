//! Some steps in the order of their latency from each client.
//!
//! A ranking keeps only which step outruns which, and not the latencies. So neighbouring networks
//! whose latencies differ a little share one run, and one scope.

use std::fmt::Write;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use crate::geo::area::Area;
use crate::geo::latencies::{Latencies, Row, micros};
use crate::geo::prefix_map::{Match, PrefixMap};

/// How some steps compare for each client, by a table of [`Latencies`] and a tolerance.
#[derive(Debug)]
pub struct Ranking {
    /// The different lists of standings. In `list_of`, `n` is list `n - 1`, and 0 is none.
    lists: Vec<Box<[Standing]>>,
    list_of: PrefixMap,
    /// The step that wins at each address whenever it accepts, whatever the others do. Value `n`
    /// is step `n - 1`, and 0 is none.
    outright_winner: PrefixMap,
    /// The private address space that the steps' rows name.
    pub(crate) private: PrefixMap,
    selection: Selection,
}

/// How one step compares with the others that have a latency for a client.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Standing {
    /// The step's position in the route's list.
    pub step: u8,
    /// The number of steps that outrun this one.
    rank: u8,
    /// The highest rank among the steps that this one does not outrun.
    reach: u8,
}

/// The part of a table that one ranking uses.
#[derive(Debug)]
struct Selection {
    table: Arc<Latencies>,
    names: Vec<String>,
    /// The position among `names` of each of the table's steps.
    positions: Vec<Option<u8>>,
    /// The tolerance, in microseconds.
    tolerance: u32,
}

impl Ranking {
    /// The most steps that a ranking can have.
    pub const MAX_STEPS: usize = 250;

    /// Ranks the steps with these `names`. Names after the first [`Self::MAX_STEPS`] are left out.
    pub fn new(table: &Arc<Latencies>, names: &[String], tolerance: Duration) -> Self {
        let names = &names[..names.len().min(Self::MAX_STEPS)];
        let selection = Selection {
            table: table.clone(),
            names: names.to_vec(),
            positions: table.positions_in(names),
            tolerance: micros(tolerance),
        };
        let (lists, list_of) = selection.standings_everywhere();
        let winner = |list: &[Standing]| outright_winner(list).map_or(0, |it| u32::from(it) + 1);
        let winners = lists.iter().map(|list| winner(list));
        let winners: Vec<_> = [0].into_iter().chain(winners).collect();
        Self {
            outright_winner: list_of.map(|list| winners[list as usize]),
            private: table.private_space(|row| selection.position(row).is_some()),
            lists,
            list_of,
            selection,
        }
    }

    /// Looks up the step that `client` gets whenever that step accepts.
    #[inline]
    pub(crate) fn outright_winner(&self, client: IpAddr) -> Match {
        self.outright_winner.get(client)
    }

    /// The standings of the steps that have a latency for `client`, in their listed order, and the
    /// scope of those standings.
    pub(crate) fn standings(&self, client: IpAddr) -> (&[Standing], u8) {
        let found = self.list_of.get(client);
        let list = found.index().map_or(&[][..], |at| &self.lists[at]);
        (list, found.scope)
    }

    /// The clients that have a latency for the step at this position.
    pub(crate) fn area(&self, step: usize) -> Area {
        let has_step = |list: &[Standing]| list.iter().any(|it| usize::from(it.step) == step);
        let holds = self.lists.iter().map(|list| u32::from(has_step(list)));
        let holds: Vec<_> = [0].into_iter().chain(holds).collect();
        Area::of(self.list_of.map(|list| holds[list as usize]))
    }

    /// Lists the latencies that count for `client`, each with its line in the table.
    pub(crate) fn describe(&self, client: IpAddr) -> String {
        let Selection { table, names, .. } = &self.selection;
        let groups = [&table.by_prefix, &table.by_region].map(|map| map.get(client).value);
        let mut rows = vec![None; names.len()];
        self.selection.find_rows(groups, &mut rows);
        let millis = |micros: u32| f64::from(micros) / 1e3;
        let mut text = String::new();
        for (name, row) in names.iter().zip(rows) {
            // Writing to a string cannot fail.
            let _ = match row {
                Some(Row { micros, line, .. }) => {
                    write!(text, "{name} {} ms by line {line}, ", millis(micros))
                }
                None => write!(text, "{name} not measured, "),
            };
        }
        text + &format!("tolerance {} ms", millis(self.selection.tolerance))
    }
}

impl Standing {
    /// Whether this step is faster than `other` by more than the tolerance.
    pub fn outruns(self, other: Self) -> bool {
        other.rank > self.reach
    }

    /// Returns the first of `steps` that none of them outruns.
    pub fn favourite(mut steps: impl Iterator<Item = Self> + Clone) -> Option<Self> {
        let fastest = steps.clone().min_by_key(|it| it.reach)?;
        steps.find(|&step| !fastest.outruns(step))
    }
}

/// Returns the favourite, if it outruns every step that is listed before it.
fn outright_winner(list: &[Standing]) -> Option<u8> {
    let favourite = Standing::favourite(list.iter().copied())?;
    let mut earlier = list.iter().take_while(|it| it.step < favourite.step);
    earlier
        .all(|&it| favourite.outruns(it))
        .then_some(favourite.step)
}

impl Selection {
    fn position(&self, row: &Row) -> Option<u8> {
        self.positions[row.step as usize]
    }

    /// Fills `found` with the row that counts for each step, for a client in these `groups`.
    fn find_rows(&self, groups: [u32; 2], found: &mut [Option<Row>]) {
        found.fill(None);
        for row in groups.into_iter().flat_map(|it| self.table.rows_from(it)) {
            if let Some(at) = self.position(row) {
                found[usize::from(at)].get_or_insert(*row);
            }
        }
    }

    /// Returns the different lists of standings, and the map of which list each address has.
    fn standings_everywhere(&self) -> (Vec<Box<[Standing]>>, PrefixMap) {
        let mut numbers: HashMap<Box<[Standing]>, u32> = HashMap::default();
        let mut rows = vec![None; self.names.len()];
        let mut sorted = Vec::new();
        let mut list = Vec::new();
        let mut number_of = |groups| {
            self.find_rows(groups, &mut rows);
            self.compare(&rows, &mut sorted, &mut list);
            if list.is_empty() {
                return 0;
            }
            let next = numbers.len() as u32 + 1;
            match numbers.get(&list[..]) {
                Some(&known) => known,
                None => *numbers.entry(list[..].into()).or_insert(next),
            }
        };
        // A region has many runs, so what holds outside every prefix is worked out once.
        let mut of_regions = HashMap::default();
        let table = &self.table;
        let map = table.by_prefix.combine(&table.by_region, |prefix, region| {
            if prefix == 0 {
                *of_regions
                    .entry(region)
                    .or_insert_with(|| number_of([0, region]))
            } else {
                number_of([prefix, region])
            }
        });
        let mut lists = vec![Box::default(); numbers.len()];
        for (list, number) in numbers {
            lists[number as usize - 1] = list;
        }
        (lists, map)
    }

    /// Fills `list` with the standings of the steps that have one of `rows`. `sorted` is scratch.
    fn compare(&self, rows: &[Option<Row>], sorted: &mut Vec<u32>, list: &mut Vec<Standing>) {
        sorted.clear();
        sorted.extend(rows.iter().flatten().map(|row| row.micros));
        sorted.sort_unstable();
        let limit = |micros: u32| micros.saturating_add(self.tolerance);
        let rank = |micros: u32| sorted.partition_point(|&it| limit(it) < micros) as u8;
        list.clear();
        for (step, row) in rows.iter().enumerate() {
            if let Some(row) = row {
                let within = sorted.partition_point(|&it| it <= limit(row.micros));
                list.push(Standing {
                    step: step as u8,
                    rank: rank(row.micros),
                    reach: rank(sorted[within - 1]),
                });
            }
        }
    }
}
