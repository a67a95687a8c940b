//! Lists of prefixes, AS numbers, countries and subdivisions, in the configuration or in a file.

use std::path::PathBuf;

use cdni_io::text;
use cdni_policy::{Atlas, Footprint, Network, Region, parse_prefix};

use super::reader::Section;
use crate::base::fault::{Findings, Place, Placed};

/// Returns the clients that the list under `key` and the file under `file_key` name, or `None` if
/// neither is there.
pub(super) fn read(
    section: &Section<'_>,
    key: &'static str,
    file_key: &'static str,
    atlas: &Atlas,
) -> Option<Footprint> {
    read_except(section, key, file_key, atlas, |_| false)
}

/// Reads as [`read`] does, without the entries of the list for which `is_other` is true.
pub(super) fn read_except(
    section: &Section<'_>,
    key: &'static str,
    file_key: &'static str,
    atlas: &Atlas,
    mut is_other: impl FnMut(&str) -> bool,
) -> Option<Footprint> {
    let read_entry = |value: super::reader::Value<'_>| {
        if is_other(value.text()?) {
            None
        } else {
            value.convert(|text| entry(text, atlas))
        }
    };
    let listed = section.get(key).and_then(|list| list.non_empty(read_entry));
    let filed = section
        .get(file_key)
        .and_then(|file| file.path())
        .map(|file| read_file(&file, atlas, &mut section.findings()));
    if filed.is_none() && listed.is_none() {
        return None;
    }
    let mut prefixes = Vec::new();
    let mut regions = Vec::new();
    for entry in filed.into_iter().chain(listed).flatten() {
        if let Network::Prefix(prefix) = entry {
            prefixes.push(prefix);
        } else if let Network::Region(region) = entry {
            regions.push(region);
        }
    }
    if let Some(warning) = unknown_regions(&regions, atlas) {
        section.findings().warn(section.place(), warning);
    }
    Some(Footprint::from_iter(prefixes).union(atlas.footprint(&regions)))
}

/// Returns a warning of the regions that no source knows, if there are any. They are no error,
/// because any update of a database may drop one.
pub fn unknown_regions(regions: &[Region], atlas: &Atlas) -> Option<String> {
    let unknown: Vec<_> = regions.iter().filter(|it| !atlas.knows(**it)).collect();
    if unknown.is_empty() {
        return None;
    }
    let named: Vec<_> = unknown
        .iter()
        .take(MOST_NAMED)
        .map(ToString::to_string)
        .collect();
    let mut list = named.join(", ");
    if unknown.len() > named.len() {
        list += &format!(" and {} more", unknown.len() - named.len());
    }
    Some(format!(
        "no source in [geo] knows {list}; such an entry stands for no client"
    ))
}

/// Reads one entry of a footprint.
pub fn entry(text: &str, atlas: &Atlas) -> Result<Network, String> {
    // Long lists are mostly prefixes, and no region has a slash.
    let region = (!text.contains('/')).then(|| text.parse::<Region>());
    match region {
        Some(Ok(region)) if atlas.has_regions() => Ok(Network::Region(region)),
        Some(Ok(region)) => Err(format!(
            "no source in [geo] knows {region}; add one that does, or remove it"
        )),
        None | Some(Err(_)) => parse_prefix(text)
            .map(Network::Prefix)
            .map_err(|error| error.to_string()),
    }
}

fn read_file(file: &Placed<PathBuf>, atlas: &Atlas, findings: &mut Findings) -> Vec<Network> {
    let Some(text) = findings.read(file, text::Contents::into_list) else {
        return Vec::new();
    };
    let place = Place::file(&file.value);
    // Most likely it is being written, and to obey it would turn every client away.
    if text::rows(&text).next().is_none() {
        findings.error(
            &place,
            "lists no client; start each line with a prefix, AS number or country",
        );
    }
    let read_row = |(line, row)| {
        let mut cells = text::cells(row);
        let first = entry(cells.next().unwrap_or_default(), atlas);
        let is_ambiguous = cells.any(|cell| parse_prefix(cell).is_ok());
        let first = if is_ambiguous {
            Err("a later column has a prefix too; write one on each line, first".into())
        } else {
            first
        };
        findings.check(&place.line(line), first)
    };
    text::rows(&text).filter_map(read_row).collect()
}

/// A warning names at most this many unknown regions.
const MOST_NAMED: usize = 20;
