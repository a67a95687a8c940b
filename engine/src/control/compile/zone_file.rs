//! Master files (RFC 1035 §5). Entries are split here, so that each fault has its line; hickory
//! reads the data of most types.

use std::path::{Path, PathBuf};

use cdni_io::text;
use cdni_policy::Host;
use hickory_proto::rr::{Name, RData, RecordType, rdata};
use hickory_proto::serialize::binary::{BinEncodable, BinEncoder, NameEncoding};
use hickory_proto::serialize::txt::Parser;

use crate::base::dns_codes::{CNAME, DS, NS, OPT, SOA};
use crate::base::dns_name;
use crate::base::fault::{Findings, Place, Placed};

#[derive(Clone)]
pub struct Record {
    /// The owner's name, as a [key](dns_name::Name).
    pub owner: String,
    pub kind: u16,
    pub ttl: u32,
    /// The record's data in wire format, uncompressed.
    pub data: Vec<u8>,
    /// The host that an NS, CNAME, MX or SRV record names.
    pub target: Option<Name>,
    pub place: Place,
}

impl Record {
    pub fn new(owner: String, ttl: u32, data: &RData, place: &Place) -> Result<Self, String> {
        let mut bytes = Vec::new();
        let mut encoder = BinEncoder::new(&mut bytes);
        encoder.set_canonical_form(true);
        encoder.set_name_encoding(NameEncoding::Uncompressed);
        data.emit(&mut encoder).map_err(|error| error.to_string())?;
        let target = match data {
            RData::NS(server) => Some(server.0.clone()),
            RData::CNAME(alias) => Some(alias.0.clone()),
            RData::MX(mail) => Some(mail.exchange.clone()),
            RData::SRV(service) => Some(service.target.clone()),
            _ => None,
        };
        Ok(Self {
            owner,
            kind: data.record_type().into(),
            ttl,
            data: bytes,
            target,
            place: place.clone(),
        })
    }

    pub fn target_key(&self) -> Option<String> {
        self.target
            .as_ref()
            .map(|target| dns_name::Name::key(target.iter()))
    }
}

pub fn absolute(host: &Host) -> Name {
    Name::from_labels(host.as_str().split('.').map(str::as_bytes))
        .expect("a Host is a valid domain name")
}

/// Returns the valid records of `file`, and reports the others to `findings`.
pub fn read(
    file: &Placed<PathBuf>,
    origin: &Host,
    ttl: u32,
    findings: &mut Findings,
) -> Vec<Record> {
    let mut reader = Reader {
        origin: absolute(origin),
        owner: None,
        ttl,
        depth: 0,
        records: Vec::new(),
        findings,
    };
    if let Err(error) = reader.include(&file.value) {
        reader.findings.error(&file.place, error);
    }
    reader.records
}

struct Reader<'a> {
    origin: Name,
    /// The owner of the previous record.
    owner: Option<String>,
    ttl: u32,
    depth: usize,
    records: Vec<Record>,
    findings: &'a mut Findings,
}

impl Reader<'_> {
    fn include(&mut self, path: &Path) -> Result<(), String> {
        if self.depth == MAX_DEPTH {
            return Err(format!(
                "$INCLUDE is nested more than {MAX_DEPTH} deep; does a file include itself?"
            ));
        }
        let text = self
            .findings
            .files
            .read(path)
            .and_then(text::Contents::into_text);
        let text = text.map_err(|error| error.to_string())?;
        let file = Place::file(path);
        self.depth += 1;
        let mut lines = (1..).zip(text.lines());
        while let Some((number, line)) = lines.next() {
            let place = file.line(number);
            if line.trim_start().starts_with('#') {
                continue;
            }
            let has_owner = !line.starts_with([' ', '\t']);
            let words = split_entry(line, &mut lines.by_ref().map(|(_, line)| line));
            if let Err(error) = words.and_then(|words| self.entry(&words, has_owner, &place)) {
                self.findings.error(&place, error);
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn entry(&mut self, words: &[&str], has_owner: bool, place: &Place) -> Result<(), String> {
        let Some((first, rest)) = words.split_first() else {
            return Ok(());
        };
        match (first.to_ascii_uppercase().as_str(), rest) {
            ("$ORIGIN", [origin]) => self.origin = self.name(origin)?,
            ("$TTL", [ttl]) => self.ttl = parse_ttl(ttl)?,
            ("$INCLUDE", [file, origin @ ..]) if origin.len() < 2 => {
                let outer = self.origin.clone();
                self.origin = origin
                    .first()
                    .map_or(Ok(outer.clone()), |origin| self.name(origin))?;
                let included = self.include(&place.path().with_file_name(file.trim_matches('"')));
                self.origin = outer;
                included?;
            }
            _ if first.starts_with('$') => {
                return Err("write $ORIGIN name, $TTL time, or $INCLUDE file".into());
            }
            _ if has_owner => {
                self.owner = Some(dns_name::Name::key(self.name(first)?.iter()));
                self.record(rest, place)?;
            }
            _ => self.record(words, place)?,
        }
        Ok(())
    }

    fn record(&mut self, mut words: &[&str], place: &Place) -> Result<(), String> {
        let owner = self
            .owner
            .clone()
            .ok_or("the first record has no name; start the line with one, or with @")?;
        let mut ttl = self.ttl;
        let kind = loop {
            let word = words
                .split_off_first()
                .ok_or("the record has no type; write: name [TTL] [IN] type data")?;
            match word.to_ascii_uppercase() {
                class if class == "IN" => {}
                _ if word.starts_with(|first: char| first.is_ascii_digit()) => {
                    ttl = parse_ttl(word)?
                }
                kind => break kind,
            }
        };
        let numbered = kind
            .strip_prefix("TYPE")
            .and_then(|number| number.parse().ok());
        let named = || kind.parse::<RecordType>().ok().map(u16::from);
        let Some(code) = numbered.or_else(named) else {
            return Err(format!(
                "{kind:?} is not a known type in class IN; correct it, or use the generic form of \
                 RFC 3597"
            ));
        };
        let invalid = |cause: &dyn std::fmt::Display| {
            format!(
                "invalid {kind} data {:?}: {cause}; correct it",
                words.join(" ")
            )
        };
        let data = match (code, words) {
            (0 | OPT | DNAME | 128..=255, _) => {
                return Err(format!("{kind} records cannot be served; remove it"));
            }
            (NS | CNAME | SOA, ["\\#", ..]) => {
                return Err(format!("write a {kind} record in its usual form"));
            }
            (_, ["\\#", length, digits @ ..]) => {
                hex(digits).filter(|data| length.parse() == Ok(data.len()))
            }
            (TXT, [_, ..]) => character_strings(words),
            (DS, [tag, algorithm, digest_type, digest @ ..]) => {
                ds_data(tag, algorithm, digest_type, digest)
            }
            _ => {
                let data = self
                    .parse_data(RecordType::from(code), words)
                    .map_err(|cause| invalid(&cause))?;
                self.records.push(Record::new(owner, ttl, &data, place)?);
                return Ok(());
            }
        };
        let data = data
            .filter(|data| data.len() < MAX_DATA)
            .ok_or_else(|| invalid(&"a field is malformed or too long"))?;
        self.records.push(Record {
            owner,
            kind: code,
            ttl,
            data,
            target: None,
            place: place.clone(),
        });
        Ok(())
    }

    fn parse_data(&self, kind: RecordType, words: &[&str]) -> Result<RData, String> {
        let fields = match kind {
            RecordType::A
            | RecordType::AAAA
            | RecordType::NS
            | RecordType::CNAME
            | RecordType::PTR => 1,
            RecordType::MX => 2,
            RecordType::SRV => 4,
            RecordType::SOA => 7,
            _ => words.len(),
        };
        if words.len() != fields {
            return Err(format!(
                "it takes {fields} field(s), and a comment starts with ';'"
            ));
        }
        let number = |at: usize| words[at].parse::<u16>().map_err(|error| error.to_string());
        match kind {
            RecordType::NS => return Ok(RData::NS(rdata::NS(self.name(words[0])?))),
            RecordType::CNAME => return Ok(RData::CNAME(rdata::CNAME(self.name(words[0])?))),
            RecordType::PTR => return Ok(RData::PTR(rdata::PTR(self.name(words[0])?))),
            RecordType::MX => {
                return Ok(RData::MX(rdata::MX::new(number(0)?, self.name(words[1])?)));
            }
            RecordType::SRV => {
                return Ok(RData::SRV(rdata::SRV::new(
                    number(0)?,
                    number(1)?,
                    number(2)?,
                    self.name(words[3])?,
                )));
            }
            _ => {}
        }
        let origin = self.origin.to_ascii();
        let words: Vec<_> = words
            .iter()
            .map(|&word| if word == "@" { &origin } else { word })
            .collect();
        let parser = Parser::new(
            format!("@ 0 IN {kind} {}\n", words.join(" ")),
            None,
            Some(self.origin.clone()),
        );
        let (_, sets) = parser.parse().map_err(|error| error.to_string())?;
        let record = sets
            .values()
            .flat_map(|set| set.records_without_rrsigs())
            .next();
        record
            .map(|record| record.data.clone())
            .ok_or_else(|| "it is empty".into())
    }

    /// Parses a domain name. hickory's own reader refuses labels such as `edge_1` and `0/25`, and
    /// takes `\DDD` for octal.
    fn name(&self, word: &str) -> Result<Name, String> {
        let invalid = |cause: &dyn std::fmt::Display| {
            format!("{word:?} is not a domain name: {cause}; correct it")
        };
        match word {
            "@" => return Ok(self.origin.clone()),
            "." => return Ok(Name::root()),
            _ if !word.is_ascii() => {
                return Name::parse(word, Some(&self.origin)).map_err(|error| invalid(&error));
            }
            _ => {}
        }
        let mut labels = Vec::new();
        let mut label = Vec::new();
        let mut rest = word.as_bytes();
        while let Some(&byte) = rest.split_off_first() {
            match byte {
                b'.' => labels.push(std::mem::take(&mut label)),
                b'\\' => label
                    .push(unescape(&mut rest).ok_or_else(|| invalid(&"an escape is malformed"))?),
                _ => label.push(byte),
            }
        }
        if !label.is_empty() {
            labels.push(label);
            labels.extend(self.origin.iter().map(<[u8]>::to_vec));
        }
        Name::from_labels(labels).map_err(|error| invalid(&error))
    }
}

/// Takes what follows a backslash: three decimal digits, or any other byte as itself.
fn unescape(rest: &mut &[u8]) -> Option<u8> {
    match rest.first()? {
        b'0'..=b'9' => str::from_utf8(rest.split_off(..3)?).ok()?.parse().ok(),
        _ => rest.split_off_first().copied(),
    }
}

/// Returns the words of the entry that starts with `line`, and goes on over `more` while a
/// parenthesis is open.
/// Quotes and escapes stay in them.
fn split_entry<'a>(
    mut line: &'a str,
    more: &mut impl Iterator<Item = &'a str>,
) -> Result<Vec<&'a str>, String> {
    let mut words = Vec::new();
    let mut open = false;
    loop {
        line = line.trim_start();
        match line.chars().next() {
            None | Some(';') if open => {
                line = more.next().ok_or("a '(' is never closed; add its ')'")?
            }
            None | Some(';') => return Ok(words),
            Some(bracket @ ('(' | ')')) if open == (bracket == ')') => {
                open = !open;
                line = &line[1..];
            }
            Some('(' | ')') => return Err("the parentheses do not pair up; correct them".into()),
            Some(_) => {
                let mut quoted = false;
                let mut escaped = false;
                let end = line.find(|next: char| {
                    let ends =
                        !quoted && !escaped && (next.is_whitespace() || "();".contains(next));
                    quoted ^= next == '"' && !escaped;
                    escaped = next == '\\' && !escaped;
                    ends
                });
                if quoted {
                    return Err("a quoted string is never closed; add its '\"'".into());
                }
                let (word, rest) = line.split_at(end.unwrap_or(line.len()));
                words.push(word);
                line = rest;
            }
        }
    }
}

/// Parses a TTL, written as seconds or in units like `1h30m`.
fn parse_ttl(word: &str) -> Result<u32, String> {
    let parsed = word.parse().ok().or_else(|| {
        Some(
            humantime::parse_duration(&word.to_lowercase())
                .ok()?
                .as_secs(),
        )
    });
    let ttl = parsed
        .and_then(|seconds: u64| i32::try_from(seconds).ok())
        .map(i32::unsigned_abs);
    ttl.ok_or_else(|| format!("{word:?} is not a TTL; write seconds, or a time like 1h30m"))
}

/// Returns the data of a TXT record. A string of more than 255 bytes is split, since its readers
/// join the pieces anyway.
fn character_strings(words: &[&str]) -> Option<Vec<u8>> {
    let mut data = Vec::new();
    for word in words {
        let mut string = Vec::new();
        let mut rest = word.as_bytes();
        while let Some(&byte) = rest.split_off_first() {
            match byte {
                b'"' => {}
                b'\\' => string.push(unescape(&mut rest)?),
                _ => string.push(byte),
            }
        }
        if string.is_empty() {
            data.push(0);
        }
        for piece in string.chunks(255) {
            data.push(piece.len() as u8);
            data.extend(piece);
        }
    }
    Some(data)
}

/// Returns the data of a DS record (RFC 4034 §5.1).
fn ds_data(tag: &str, algorithm: &str, digest_type: &str, digest: &[&str]) -> Option<Vec<u8>> {
    let mut data = tag.parse::<u16>().ok()?.to_be_bytes().to_vec();
    data.push(algorithm.parse().ok()?);
    data.push(digest_type.parse().ok()?);
    data.extend(hex(digest)?);
    Some(data)
}

fn hex(words: &[&str]) -> Option<Vec<u8>> {
    data_encoding::HEXLOWER_PERMISSIVE
        .decode(words.concat().as_bytes())
        .ok()
}

const TXT: u16 = 16;
const DNAME: u16 = 39;
const MAX_DEPTH: usize = 4;
/// This limit on a record's data leaves room for the rest of a reply in 64 KiB.
const MAX_DATA: usize = 65_000;
