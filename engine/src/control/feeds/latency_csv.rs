//! Reading rows of `network,step,milliseconds`, however a script or a spreadsheet has saved them.

use std::time::Duration;

use anyhow::anyhow;
use cdni_io::text;
use cdni_policy::{Atlas, LatencyRows, Region, parse_prefix};

use crate::config::footprint;

/// Reads every row of `text`, and returns the rows and their number. One bad row spoils the table,
/// because the text may have been cut off there.
pub fn read(text: &str, atlas: &Atlas) -> anyhow::Result<(LatencyRows, usize)> {
    let mut rows = LatencyRows::default();
    let mut count = 0;
    let mut columns = Columns::PLAIN;
    let mut row = Row::default();
    for (line, entry) in text::entries(text) {
        row.split(entry);
        if row.cells.is_empty() {
            continue;
        }
        if count == 0 && row.is_title() {
            columns = Columns::of_header(&row.cells).unwrap_or(columns);
            continue;
        }
        row.add_to(&mut rows, line, columns, atlas)
            .map_err(|fault| anyhow!("line {line}: {fault}"))?;
        count += 1;
    }
    Ok((rows, count))
}

/// The positions of the three columns that count.
#[derive(Clone, Copy)]
struct Columns {
    network: usize,
    step: usize,
    latency: usize,
    /// The most cells that a row may have.
    width: usize,
}

impl Columns {
    const PLAIN: Self = Self {
        network: 0,
        step: 1,
        latency: 2,
        width: 3,
    };

    /// Finds the columns by their names. If not all three are known, the first three count.
    fn of_header(cells: &[&str]) -> Option<Self> {
        let plain = Self {
            width: cells.len(),
            ..Self::PLAIN
        };
        Self::by_name(cells).or((cells.len() >= Self::PLAIN.width).then_some(plain))
    }

    fn by_name(cells: &[&str]) -> Option<Self> {
        let find = |names: &[&str]| {
            names.iter().find_map(|name| {
                cells.iter().position(|cell| {
                    let mut words = cell.split(|it: char| !it.is_alphanumeric());
                    words.any(|word| word.eq_ignore_ascii_case(name))
                })
            })
        };
        let network = find(&["network", "prefix", "subnet", "cidr"])?;
        let step = find(&["step", "pool", "pop", "cdn", "dcdn"])?;
        let latency = find(&["milliseconds", "ms", "latency", "rtt"])?;
        let are_distinct = network != step && step != latency && latency != network;
        are_distinct.then_some(Self {
            network,
            step,
            latency,
            width: cells.len(),
        })
    }
}

/// One line, cut into cells.
#[derive(Default)]
struct Row<'a> {
    /// The cells without their quotes, up to the last that is not empty.
    cells: Vec<&'a str>,
    separator: u8,
}

impl<'a> Row<'a> {
    /// Cuts `line` at its commas, semicolons or tabs, whichever comes first, or else at its spaces.
    fn split(&mut self, line: &'a str) {
        let separator = line.bytes().find(|it| matches!(it, b',' | b';' | b'\t'));
        self.separator = separator.unwrap_or(b' ');
        self.cells.clear();
        let mut start = 0;
        let mut is_quoted = false;
        for (at, byte) in line.bytes().enumerate() {
            is_quoted ^= byte == b'"';
            if byte == self.separator && !is_quoted && self.cells.len() < MAX_CELLS {
                self.push(&line[start..at]);
                start = at + 1;
            }
        }
        self.push(&line[start..]);
        while self.cells.pop_if(|cell| cell.is_empty()).is_some() {}
    }

    fn push(&mut self, cell: &'a str) {
        let cell = cell.trim_matches(|it: char| it.is_whitespace() || matches!(it, '"' | '\''));
        // Spaces and tabs are repeated to line columns up.
        if !cell.is_empty() || !self.separator.is_ascii_whitespace() {
            self.cells.push(cell);
        }
    }

    /// Whether the row is a title or a header, rather than a measurement with a mistake in it.
    fn is_title(&self) -> bool {
        let has_prefix = self.cells.iter().any(|cell| parse_prefix(cell).is_ok());
        let has_region = self.cells[0].parse::<Region>().is_ok();
        let has_latency = matches!(self.cells[..], [_, _, last] if self.latency(last).is_ok());
        let is_header = Columns::by_name(&self.cells).is_some();
        !has_prefix && !has_latency && (is_header || !has_region)
    }

    fn add_to(
        &self,
        rows: &mut LatencyRows,
        line: usize,
        columns: Columns,
        atlas: &Atlas,
    ) -> Result<(), String> {
        if self.cells.len() > columns.width {
            return Err(format!(
                "it has more than {} columns; write decimals with a point, and name any further \
                 column in a header row",
                columns.width
            ));
        }
        let cell = |at: usize, what: &str| match self.cells.get(at) {
            Some(cell) if cell.len() > MAX_CELL => Err(format!("its {what} is too long")),
            Some(&cell) if !cell.is_empty() => Ok(cell),
            _ => Err(format!(
                "it has no {what}; write each row like: 192.0.2.0/24,ams,12.5"
            )),
        };
        let network = footprint::entry(cell(columns.network, "network")?, atlas)?;
        let step = cell(columns.step, "step")?;
        let latency = self.latency(cell(columns.latency, "latency")?)?;
        rows.add(line as u32, network, step, latency);
        Ok(())
    }

    /// Reads milliseconds, with a decimal point or comma, and with or without the unit.
    fn latency(&self, cell: &str) -> Result<Duration, String> {
        let number = cell.strip_suffix("ms").map_or(cell, str::trim_end);
        let millis = match number.split_once(',') {
            None => number.parse::<f64>(),
            Some((_, decimals)) if decimals.len() == 3 && self.separator != b';' => {
                return Err(format!(
                    "the comma in {cell:?} may mark thousands or decimals; leave it out, or write a point"
                ));
            }
            Some((whole, decimals)) => format!("{whole}.{decimals}").parse(),
        };
        match millis {
            Ok(millis) if millis.is_finite() && millis >= 0.0 => {
                Ok(Duration::from_micros((millis * 1e3).round() as u64))
            }
            _ => Err(format!(
                "{cell:?} is not a latency; write milliseconds, like 12.5"
            )),
        }
    }
}

/// What follows this many cells of a row stays in one.
const MAX_CELLS: usize = 256;
/// The most bytes in a cell that is read. Messages quote such cells.
const MAX_CELL: usize = 255;
