//! This module puts results into `performance.md`, each table between its own pair of comments.

use std::path::PathBuf;

use anyhow::Context;
use cdni_loadgen::report::chart::Chart;

pub struct Document {
    /// This is the folder of the docs. Without one, tables are only printed.
    folder: Option<PathBuf>,
}

impl Document {
    pub fn new(is_written: bool) -> Self {
        Self {
            folder: is_written.then(|| concat!(env!("CARGO_MANIFEST_DIR"), "/../docs").into()),
        }
    }

    pub fn table(&self, name: &str, header: &[&str], rows: &[Vec<String>]) -> anyhow::Result<()> {
        let table = markdown_table(header, rows);
        println!("{table}");
        self.replace(name, &table)
    }

    /// Puts `table` in the place that is marked with `name`.
    pub fn replace(&self, name: &str, table: &str) -> anyhow::Result<()> {
        let Some(path) = self
            .folder
            .as_ref()
            .map(|folder| folder.join("performance.md"))
        else {
            return Ok(());
        };
        let text = std::fs::read_to_string(&path)?;
        let open = format!("<!-- {name} -->\n");
        let close = "<!-- end -->";
        let parts = text
            .split_once(&open)
            .and_then(|(before, rest)| Some((before, rest.split_once(close)?.1)));
        let (before, after) = parts
            .with_context(|| format!("{} has no place for the table {name:?}", path.display()))?;
        Ok(std::fs::write(
            path,
            format!("{before}{open}{table}{close}{after}"),
        )?)
    }

    pub fn plot(&self, name: &str, chart: &Chart) -> anyhow::Result<()> {
        let Some(folder) = self.folder.as_ref().map(|folder| folder.join("plots")) else {
            return Ok(());
        };
        std::fs::create_dir_all(&folder)?;
        Ok(std::fs::write(
            folder.join(format!("{name}.svg")),
            chart.to_svg(),
        )?)
    }
}

/// Writes a table in which the columns of figures are set to the right.
pub fn markdown_table(header: &[&str], rows: &[Vec<String>]) -> String {
    let is_words = |cell: &String| cell.starts_with(|it: char| it.is_alphabetic() || it == '`');
    let alignment = |column: usize| {
        let is_text = column == 0 || rows.first().is_some_and(|row| is_words(&row[column]));
        if is_text { "---|" } else { "--:|" }
    };
    let rule: String = (0..header.len()).map(alignment).collect();
    let mut table = format!("| {} |\n|{rule}\n", header.join(" | "));
    table.extend(rows.iter().map(|row| format!("| {} |\n", row.join(" | "))));
    table
}
