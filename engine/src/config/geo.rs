//! Reading MaxMind-format databases and RFC 8805 geofeeds into an atlas.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

use cdni_io::text::{self, Contents};
use cdni_policy::{Atlas, Coordinates, CoverageZones, Region, parse_prefix};
use foldhash::HashMap;
use ipnet::IpNet;
use maxminddb::{Reader, WithinOptions};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::base::fault::{Findings, Place, Placed};

/// What the files of `[geo]` say about where clients are.
#[derive(Debug, Clone, Default)]
pub struct Geo {
    pub atlas: Arc<Atlas>,
    /// A hash of the files' contents.
    pub digest: u64,
}

/// An atlas that may still be in use, and the hash of the files that it was built from.
struct BuiltAtlas {
    digest: u64,
    atlas: Weak<Atlas>,
}

impl Geo {
    pub fn load(
        databases: &[Placed<PathBuf>],
        feeds: &[Placed<PathBuf>],
        zones: &[Placed<PathBuf>],
        findings: &mut Findings,
    ) -> Self {
        // A large database takes seconds, and most reloads leave it as it is.
        static BUILT: Mutex<Vec<BuiltAtlas>> = Mutex::new(Vec::new());
        let contents = databases
            .iter()
            .chain(feeds)
            .chain(zones)
            .filter_map(|file| findings.read(file, |it| Ok(it.into_bytes())));
        let digest = contents.fold(1, |digest, bytes| xxh3_64_with_seed(&bytes, digest));
        let built = &mut *crate::base::lock::locked(&BUILT);
        built.retain(|it| it.atlas.strong_count() > 0);
        let same = built.iter().find(|it| it.digest == digest);
        if let Some(atlas) = same.and_then(|it| it.atlas.upgrade()) {
            return Self { atlas, digest };
        }
        let mut atlas = Atlas::default();
        if findings.errors.is_empty() {
            for file in databases {
                let advice = |error| {
                    format!(
                        "{} is no usable MaxMind-format database: {error}; is it still packed?",
                        file.value.display()
                    )
                };
                if let Some(contents) = findings.read(file, Ok) {
                    let added = add_database(&mut atlas, contents.into_bytes());
                    findings.check(&file.place, added.map_err(advice));
                }
            }
            for file in feeds {
                add_feed(&mut atlas, file, findings);
            }
            for file in zones {
                if let Some(zones) = read_coverage(file, findings) {
                    atlas.add_points(zones.points());
                }
            }
        }
        let atlas = Arc::new(atlas);
        if findings.errors.is_empty() {
            built.push(BuiltAtlas {
                digest,
                atlas: Arc::downgrade(&atlas),
            });
        }
        Self { atlas, digest }
    }
}

/// Reads a coverage zone file.
pub fn read_coverage(file: &Placed<PathBuf>, findings: &mut Findings) -> Option<CoverageZones> {
    let text = findings.read(file, Contents::into_json)?;
    findings.check(
        &Place::file(&file.value),
        CoverageZones::parse(text.as_bytes()),
    )
}

/// What one record of a database says.
struct Record {
    system: Option<u32>,
    territories: Vec<Region>,
    point: Option<Coordinates>,
}

fn add_database(atlas: &mut Atlas, bytes: Vec<u8>) -> anyhow::Result<()> {
    let reader = Reader::from_source(bytes)?;
    let mut networks = Vec::new();
    let mut records = HashMap::default();
    for found in reader.networks(WithinOptions::default())? {
        let found = found?;
        let network = found.network()?;
        let Some(offset) = found.offset() else {
            continue;
        };
        if let std::collections::hash_map::Entry::Vacant(slot) = records.entry(offset) {
            slot.insert(Record::of(&found.decode()?.unwrap_or_default()));
        }
        networks.push((IpNet::new(network.ip(), network.prefix())?, offset));
    }
    let all = || {
        networks
            .iter()
            .map(|(prefix, offset)| (*prefix, &records[offset]))
    };
    atlas.add_systems(all().filter_map(|(prefix, record)| Some((prefix, record.system?))));
    atlas.add_territories(
        all()
            .filter(|(_, record)| !record.territories.is_empty())
            .map(|(prefix, record)| (prefix, record.territories.clone())),
    );
    atlas.add_points(all().filter_map(|(prefix, record)| Some((prefix, record.point?))));
    Ok(())
}

impl Record {
    /// Reads a record with MaxMind's nested keys, or with the flat ones of other publishers.
    fn of(record: &Value) -> Self {
        let numbered = record["autonomous_system_number"]
            .as_u64()
            .and_then(|number| number.try_into().ok());
        let system = numbered.or_else(|| {
            record["asn"]
                .as_str()?
                .trim_start_matches("AS")
                .parse()
                .ok()
        });
        let country = [
            &record["country"]["iso_code"],
            &record["country_code"],
            &record["country"],
        ]
        .into_iter()
        .find_map(Value::as_str);
        let subdivisions = record["subdivisions"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|subdivision| {
                Some(format!(
                    "{}-{}",
                    country?,
                    subdivision["iso_code"].as_str()?
                ))
            });
        let territories = country
            .map(String::from)
            .into_iter()
            .chain(subdivisions)
            .filter_map(|code| code.parse().ok())
            .collect();
        let degrees = |key| record["location"][key].as_f64().or(record[key].as_f64());
        Self {
            system,
            territories,
            point: degrees("latitude")
                .zip(degrees("longitude"))
                .and_then(|(north, east)| Coordinates::new(north, east)),
        }
    }
}

/// Adds a geofeed to `atlas`. A malformed row is discarded with a warning (RFC 8805 §2.1.3), since
/// the operator is rarely the publisher.
fn add_feed(atlas: &mut Atlas, file: &Placed<PathBuf>, findings: &mut Findings) {
    let Some(text) = findings.read(file, Contents::into_list) else {
        return;
    };
    let place = Place::file(&file.value);
    let mut entries = HashMap::default();
    let mut faults = 0;
    for (line, row) in text::rows(&text) {
        let problem = match read_row(row) {
            Ok((prefix, regions))
                if *entries.entry(prefix).or_insert_with(|| regions.clone()) == regions =>
            {
                continue;
            }
            Ok((prefix, _)) => format!("{prefix} is listed before, with another location"),
            Err(error) => error.to_string(),
        };
        faults += 1;
        if faults <= 20 {
            findings.warn(
                &place.line(line),
                format!("{problem}; this row is left out"),
            );
        }
    }
    if entries.is_empty() {
        findings.error(
            &place,
            "has no usable row; write each like: 192.0.2.0/24,US,US-NY,,",
        );
    }
    let mut entries: Vec<_> = entries.into_iter().collect();
    entries.sort_unstable_by_key(|(prefix, _)| *prefix);
    atlas.add_territories(entries);
}

fn read_row(row: &str) -> anyhow::Result<(IpNet, Vec<Region>)> {
    let mut cells = text::cells(row);
    let prefix = parse_prefix(cells.next().unwrap_or_default())?.trunc();
    let country = cells.next().unwrap_or_default();
    let subdivision = cells.next().unwrap_or_default();
    let subdivision = if subdivision.is_empty() || subdivision.contains('-') {
        subdivision.into()
    } else {
        format!("{country}-{subdivision}")
    };
    let country = if country.is_empty() {
        subdivision.split('-').next().unwrap_or_default()
    } else {
        country
    };
    // §2.1.2: no country, or ZZ, says that the prefix is nowhere.
    let codes = [country, &subdivision]
        .into_iter()
        .filter(|code| !code.is_empty() && !code.eq_ignore_ascii_case("zz"));
    Ok((prefix, codes.map(str::parse).collect::<Result<_, _>>()?))
}
