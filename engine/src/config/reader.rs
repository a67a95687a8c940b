//! Reading TOML so that every fault is found, and has its line.
//!
//! A getter that meets a fault notes it and returns `None`, and reading goes on. A table's known
//! keys are those that were asked for, so ask for all of them before giving up on one.

use std::cell::{RefCell, RefMut};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use cdni_io::text::{Contents, TextError};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::base::fault::{Findings, Place, Placed};

/// Parses `text`, the contents of the file at `path`, and hands its top level to `read`.
pub fn read<T>(
    path: &Path,
    text: &str,
    findings: &mut Findings,
    read: impl FnOnce(&Section<'_>) -> Option<T>,
) -> Option<T> {
    let place = Place::file(path);
    let line_ends = text.match_indices('\n').map(|(at, _)| at).collect();
    let file = File {
        place,
        line_ends,
        findings: RefCell::new(std::mem::take(findings)),
    };
    let result = match DeTable::parse(text) {
        Ok(root) => Section::read(&file, root.get_ref(), "the file", file.place.line(1), read),
        Err(error) => {
            let place = file.place_of(error.span().map_or(0, |span| span.start));
            file.findings.borrow_mut().error(
                &place,
                format!("not valid TOML: {}", error.message().trim()),
            );
            None
        }
    };
    *findings = file.findings.into_inner();
    result
}

struct File {
    place: Place,
    line_ends: Vec<usize>,
    findings: RefCell<Findings>,
}

impl File {
    fn place_of(&self, offset: usize) -> Place {
        self.place
            .line(self.line_ends.partition_point(|&end| end < offset) + 1)
    }
}

/// A TOML table that is being read.
pub struct Section<'a> {
    file: &'a File,
    table: &'a DeTable<'a>,
    place: Place,
    /// The keys that were asked for.
    known: RefCell<Vec<KnownKey>>,
}

struct KnownKey {
    key: &'static str,
    /// A value to suggest if the key is missing. Only a required key has one.
    example: Option<&'static str>,
}

impl<'a> Section<'a> {
    fn read<T>(
        file: &'a File,
        table: &'a DeTable<'a>,
        name: &str,
        place: Place,
        read: impl FnOnce(&Self) -> Option<T>,
    ) -> Option<T> {
        let section = Self {
            file,
            table,
            place,
            known: RefCell::default(),
        };
        let result = read(&section);
        let mut known = section.known.take();
        let mut names: Vec<_> = known.iter().map(|known| known.key).collect();
        names.sort_unstable();
        names.dedup();
        for key in table
            .keys()
            .filter(|key| !names.contains(&key.get_ref().as_ref()))
        {
            let meant = nearest(key.get_ref(), names.iter().copied());
            // One slip is one fault: the key that was meant is not also missing.
            known.retain(|known| Some(known.key) != meant);
            let message = format!(
                "unknown key {:?} in {name}; {}",
                key.get_ref(),
                suggest(key.get_ref(), &names)
            );
            section
                .findings()
                .error(&file.place_of(key.span().start), message);
        }
        for KnownKey { key, example } in known {
            if let Some(example) = example
                && !table.contains_key(key)
            {
                section.error(format!(
                    "{name} has no {key}; add one, like: {key} = {example}"
                ));
            }
        }
        result
    }

    pub fn get(&self, key: &'static str) -> Option<Value<'a>> {
        self.ask(key, None)
    }

    /// Returns the value of `key`. If it is absent, an error shows `example` as its value.
    pub fn required(&self, key: &'static str, example: &'static str) -> Option<Value<'a>> {
        self.ask(key, Some(example))
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, key: &'static str) -> Option<T> {
        self.get(key)?.parse()
    }

    pub fn flag(&self, key: &'static str) -> Option<bool> {
        let value = self.get(key)?;
        value
            .value
            .get_ref()
            .as_bool()
            .or_else(|| value.refuse("write true or false, without quotes"))
    }

    pub fn integer(&self, key: &'static str, range: RangeInclusive<u32>) -> Option<u32> {
        self.get(key)?.integer(range)
    }

    pub fn duration(&self, key: &'static str) -> Option<std::time::Duration> {
        self.get(key)?.duration()
    }

    /// Returns the valid elements of a list, and none if the key is absent.
    pub fn list<T>(&self, key: &'static str, read: impl FnMut(Value<'a>) -> Option<T>) -> Vec<T> {
        self.get(key)
            .map(|value| value.list(read))
            .unwrap_or_default()
    }

    /// Reads each `[[key]]` table.
    pub fn sections<T>(
        &self,
        key: &'static str,
        mut read: impl FnMut(&Self) -> Option<T>,
    ) -> Vec<T> {
        self.list(key, |value| value.section(&mut read))
    }

    /// Whether the key is there, be its value good or bad.
    pub fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    pub fn place(&self) -> &Place {
        &self.place
    }

    pub fn error(&self, message: impl Display) {
        self.findings().error(&self.place, message);
    }

    pub fn findings(&self) -> RefMut<'a, Findings> {
        self.file.findings.borrow_mut()
    }

    fn ask(&self, key: &'static str, example: Option<&'static str>) -> Option<Value<'a>> {
        self.known.borrow_mut().push(KnownKey { key, example });
        self.table.get(key).map(|value| Value {
            file: self.file,
            key,
            value,
        })
    }
}

/// The value of a key, or an element of it.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    file: &'a File,
    key: &'static str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub fn text(self) -> Option<&'a str> {
        self.value
            .get_ref()
            .as_str()
            .map(str::trim)
            .or_else(|| self.refuse("write a string, in double quotes"))
    }

    pub fn parse<T: FromStr<Err: Display>>(self) -> Option<T> {
        self.convert(str::parse)
    }

    pub fn placed<T: FromStr<Err: Display>>(self) -> Option<Placed<T>> {
        self.parse().map(|value| Placed {
            value,
            place: self.place(),
        })
    }

    pub fn convert<T, E: Display>(
        self,
        convert: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Option<T> {
        convert(self.text()?).map_or_else(|error| self.refuse(error), Some)
    }

    /// Returns the one of `choices` that the value names, in any letter case.
    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text()?;
        choices
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text))
            .map(|&(_, value)| value)
            .or_else(|| {
                let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
                self.refuse(format!("{text:?} is not known; {}", suggest(text, &names)))
            })
    }

    pub fn integer(self, range: RangeInclusive<u32>) -> Option<u32> {
        let written = self.value.get_ref().as_integer();
        let number =
            written.and_then(|number| u32::from_str_radix(number.as_str(), number.radix()).ok());
        number.filter(|number| range.contains(number)).or_else(|| {
            self.refuse(format!(
                "write a whole number from {} to {}, without quotes",
                range.start(),
                range.end()
            ))
        })
    }

    /// Reads a whole number of up to 64 bits.
    pub fn quantity(self) -> Option<u64> {
        let number = self
            .value
            .get_ref()
            .as_integer()
            .and_then(|it| u64::from_str_radix(it.as_str(), it.radix()).ok());
        number.or_else(|| self.refuse("write a whole number, 0 or more, without quotes"))
    }

    pub fn duration(self) -> Option<std::time::Duration> {
        if !self.value.get_ref().is_str() {
            return self.refuse("write a duration in double quotes, like \"200ms\" or \"30s\"");
        }
        self.convert(|text| {
            let valid = humantime::parse_duration(text)
                .ok()
                .filter(|time| !time.is_zero() && time.as_secs() <= YEAR);
            valid.ok_or_else(|| {
                format!(
                    "{text:?} is not a duration; write it like \"200ms\" or \"30s\", up to a year"
                )
            })
        })
    }

    /// Reads the file that the value names, and decodes it.
    pub fn file<T>(self, decode: impl FnOnce(Contents) -> Result<T, TextError>) -> Option<T> {
        let path = self.path()?.value;
        let result = self.findings().files.read(&path).and_then(decode);
        result.map_or_else(|error| self.refuse(error), Some)
    }

    /// Reads a path relative to the configuration file.
    pub fn path(self) -> Option<Placed<PathBuf>> {
        let folder = self.file.place.path().parent().unwrap_or(Path::new(""));
        Some(Placed {
            value: folder.join(self.text()?),
            place: self.place(),
        })
    }

    /// Returns the valid elements of a list. A lone value is a list of one.
    pub fn list<T>(self, read: impl FnMut(Self) -> Option<T>) -> Vec<T> {
        let elements = self
            .value
            .get_ref()
            .as_array()
            .map_or(std::slice::from_ref(self.value), |array| array);
        elements
            .iter()
            .map(|value| Self { value, ..self })
            .filter_map(read)
            .collect()
    }

    /// Reads a list as [`list`](Self::list) does, and refuses an empty one.
    pub fn non_empty<T>(self, read: impl FnMut(Self) -> Option<T>) -> Option<Vec<T>> {
        if self
            .value
            .get_ref()
            .as_array()
            .is_some_and(|array| array.is_empty())
        {
            return self.refuse("the list is empty; name at least one");
        }
        Some(self.list(read))
    }

    pub fn section<T>(self, read: impl FnOnce(&Section<'a>) -> Option<T>) -> Option<T> {
        let table = self
            .value
            .get_ref()
            .as_table()
            .or_else(|| self.refuse("write a table: { key = value }"))?;
        Section::read(self.file, table, self.key, self.place(), read)
    }

    pub fn number(self) -> Option<f64> {
        let value = self.value.get_ref();
        let written = value
            .as_float()
            .map(|it| it.as_str())
            .or(value.as_integer().map(|it| it.as_str()));
        written
            .and_then(|text| text.parse().ok())
            .or_else(|| self.refuse("write a number, without quotes"))
    }

    /// Reads the entries of a table whose keys are the operator's to choose.
    pub fn entries<T>(self, mut read: impl FnMut(&'a str, Self) -> Option<T>) -> Option<Vec<T>> {
        let table = self
            .value
            .get_ref()
            .as_table()
            .or_else(|| self.refuse("write a table: { key = value }"))?;
        Some(
            table
                .iter()
                .filter_map(|(key, value)| read(key.get_ref(), Self { value, ..self }))
                .collect(),
        )
    }

    pub fn as_text(self) -> Option<&'a str> {
        self.value.get_ref().as_str()
    }

    pub fn as_flag(self) -> Option<bool> {
        self.value.get_ref().as_bool()
    }

    pub fn is_table(self) -> bool {
        self.value.get_ref().is_table()
    }

    pub fn place(self) -> Place {
        self.file.place_of(self.value.span().start)
    }

    pub fn findings(self) -> RefMut<'a, Findings> {
        self.file.findings.borrow_mut()
    }

    /// Notes an error at this value, and returns `None`.
    pub fn refuse<T>(self, message: impl Display) -> Option<T> {
        self.file
            .findings
            .borrow_mut()
            .error(&self.place(), format!("{}: {message}", self.key));
        None
    }
}

/// Returns advice on what to write in place of `unknown`.
pub fn suggest(unknown: &str, known: &[&str]) -> String {
    match nearest(unknown, known.iter().copied()) {
        Some(meant) => format!("did you mean {meant:?}?"),
        None if known.is_empty() => "none is defined".into(),
        None => format!("use one of: {}", known[..known.len().min(48)].join(", ")),
    }
}

fn nearest<'a>(unknown: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let scored = known.map(|name| (strsim::jaro_winkler(&unknown.to_lowercase(), name), name));
    scored
        .filter(|&(score, _)| score > 0.8)
        .max_by(|(one, _), (other, _)| one.total_cmp(other))
        .map(|(_, name)| name)
}

const YEAR: u64 = 366 * 86_400;
