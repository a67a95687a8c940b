//! The one reader of text files, however an editor saved them.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// Why a file gave no text.
#[derive(Debug, thiserror::Error)]
pub enum TextError {
    /// The file could not be opened or read.
    #[error("cannot read {}: {}; check the path", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    /// The file is larger than [`MAX_SIZE`].
    #[error("{} is larger than {} MiB; split it", .0.display(), MAX_SIZE >> 20)]
    TooLarge(PathBuf),
    /// The file stops being text at this line.
    #[error("{}:{} is neither UTF-8 nor UTF-16; save the file as UTF-8", .0.display(), .1)]
    Encoding(PathBuf, usize),
}

/// The bytes of a file, with the path that messages about them name.
#[derive(Debug, Clone)]
pub struct Contents {
    path: PathBuf,
    bytes: Vec<u8>,
}

impl Contents {
    /// Takes `bytes` for what the file at `path` holds.
    pub fn new(path: &Path, bytes: Vec<u8>) -> Self {
        Self {
            path: path.into(),
            bytes,
        }
    }

    /// Reads the file at `path`, up to the limit on size.
    pub fn read(path: &Path) -> Result<Self, TextError> {
        Ok(Self::new(path, read_bytes(path)?))
    }

    /// Returns the path of the file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns the bytes as they are.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Returns the text, as [`read`] does.
    pub fn into_text(self) -> Result<String, TextError> {
        decode(self.bytes).map_err(|line| TextError::Encoding(self.path, line))
    }

    /// Returns the text, as [`read_json`] does.
    pub fn into_json(self) -> Result<String, TextError> {
        self.into_text().map(without_comments)
    }

    /// Returns the text, as [`read_list`] does.
    pub fn into_list(mut self) -> Result<String, TextError> {
        if !self.bytes.contains(&0) && str::from_utf8(&self.bytes).is_err() {
            let latin1: String = self.bytes.iter().map(|&byte| char::from(byte)).collect();
            self.bytes = latin1.into();
        }
        self.into_text()
    }
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
pub fn read(path: &Path) -> Result<String, TextError> {
    Contents::read(path)?.into_text()
}

/// Reads a JSON file without its comments, which people write although JSON has none.
pub fn read_json(path: &Path) -> Result<String, TextError> {
    Contents::read(path)?.into_json()
}

/// Empties the lines that start with `#` or `//`. No JSON string spans lines, so none is touched.
pub fn without_comments(json: String) -> String {
    let is_comment =
        |line: &str| line.trim_start().starts_with('#') || line.trim_start().starts_with("//");
    if !json.lines().any(is_comment) {
        return json;
    }
    json.lines()
        .flat_map(|line| [if is_comment(line) { "" } else { line }, "\n"])
        .collect()
}

/// Reads a list whose entries are ASCII. A legacy code page in its other columns does no harm.
pub fn read_list(path: &Path) -> Result<String, TextError> {
    Contents::read(path)?.into_list()
}

/// Reads a file of any kind, up to the limit on size.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, TextError> {
    let bytes = read_in_pieces(path).map_err(|cause| TextError::Unreadable(path.into(), cause))?;
    if bytes.len() as u64 > MAX_SIZE {
        return Err(TextError::TooLarge(path.into()));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16. An error holds the line at which `bytes` stop being text.
pub fn decode(bytes: Vec<u8>) -> Result<String, usize> {
    // Every format here starts with an ASCII character, so a zero byte gives UTF-16 away too.
    let mut text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes)
            .map_err(|error| line_after(&error.as_bytes()[..error.utf8_error().valid_up_to()]))?,
    };
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    // Some spreadsheets end lines with CR alone.
    Ok(if text.contains('\n') || !text.contains('\r') {
        text
    } else {
        text.replace('\r', "\n")
    })
}

/// Returns the lines of a list that hold something, numbered, without `#` comments and surrounding
/// space.
pub fn entries(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let uncommented = text
        .lines()
        .map(|line| line.split_once('#').map_or(line, |(entry, _)| entry).trim());
    (1..)
        .zip(uncommented)
        .filter(|(_, entry)| !entry.is_empty())
}

/// Returns the [`entries`] of a list of networks, without the title and header rows that a
/// spreadsheet puts first.
pub fn rows(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let titles = entries(text)
        .take(MAX_TITLES)
        .take_while(|(_, row)| is_title(row))
        .count();
    entries(text)
        .skip(titles)
        .filter(|(_, row)| cells(row).any(|cell| !cell.is_empty()))
}

/// Splits a row at commas, semicolons or else tabs, and returns the cells without their quotes.
pub fn cells(row: &str) -> impl Iterator<Item = &str> {
    let separator = row.matches([',', ';']).next().unwrap_or("\t");
    row.split(separator).map(|cell| {
        cell.trim_matches(|edge: char| edge.is_whitespace() || matches!(edge, '"' | '\''))
    })
}

/// Whether a row starts with something that is neither an address nor a code.
fn is_title(row: &str) -> bool {
    let first = cells(row).next().unwrap_or_default();
    // An address, however mistyped, starts with a digit or has two colons.
    let is_address = first.starts_with(|character: char| character.is_ascii_digit())
        || first.matches(':').count() >= 2;
    // Codes are like nl, us-ny or as1.
    let is_long_code = matches!(first.as_bytes(), [_, _, b'-' | b'0'..=b'9', ..])
        && first.len() <= 12
        && !first.contains(' ');
    let is_code = first.len() == 2 || is_long_code;
    !is_address && !is_code
}

/// Reads a file to its end, or until it has proved larger than the limit.
fn read_in_pieces(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let mut bytes = Vec::with_capacity(file.metadata()?.len().min(MAX_SIZE) as usize + 1);
    while bytes.len() as u64 <= MAX_SIZE {
        if (&file).take(PIECE).read_to_end(&mut bytes)? == 0 {
            break;
        }
    }
    Ok(bytes)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let (units, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(units.len());
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(character.map_err(|_| line_after(text.as_bytes()))?);
    }
    if odd.is_empty() {
        Ok(text)
    } else {
        Err(line_after(text.as_bytes()))
    }
}

/// Returns the number of the line in which `text` ends.
fn line_after(text: &[u8]) -> usize {
    text.iter().filter(|&&byte| byte == b'\n').count() + 1
}

/// How many rows at the start of a list may be titles.
const MAX_TITLES: usize = 3;
/// The most that one system call reads. Many kernels cannot preempt a long read, however urgent a
/// shard's work is.
const PIECE: u64 = 32 << 10;
/// The most bytes that a file or a fetched document may have.
pub const MAX_SIZE: u64 = 512 << 20;
