//! A JSON text without its long lists of plain strings, which are read where they lie.
//!
//! The parser needs a copy of its text, and 32 bytes for each string. For millions of prefixes that
//! is three times the text. So the parser gets a marker in place of each such list.

use std::hash::{BuildHasher, RandomState};
use std::io::Write;

/// The lists that were taken out of a text.
#[derive(Default)]
pub(super) struct Lists<'a> {
    lists: Vec<List<'a>>,
    /// What each marker starts with. It is random, so that no document has it.
    mark: String,
}

struct List<'a> {
    /// The text between the brackets.
    contents: &'a str,
    /// The offset of the closing bracket in the whole text.
    end: usize,
    /// The offset of the closing bracket in the abridged text.
    abridged_end: usize,
}

impl<'a> Lists<'a> {
    /// Takes out the lists of plain strings that are the value of a member named `key`. Returns
    /// them, and the text that is left. That is valid JSON exactly if `text` is.
    pub fn take_out(text: &'a [u8], key: &str) -> (Self, Vec<u8>) {
        let mark = format!("{:016x}", RandomState::new().hash_one(key));
        let mut lists = Vec::new();
        let mut abridged = Vec::new();
        let mut copied = 0;
        let mut rest = text;
        while let Some(string) = next_string(&mut rest) {
            if string == key.as_bytes()
                && let Some(contents) = take_plain_list(&mut rest)
                && contents.len() >= SHORTEST
            {
                let end = text.len() - rest.len();
                abridged.extend_from_slice(&text[copied..end - contents.len()]);
                write!(abridged, "\"{mark}{}\"", lists.len()).expect("a Vec takes every write");
                copied = end;
                lists.push(List {
                    contents,
                    end,
                    abridged_end: abridged.len(),
                });
            }
        }
        abridged.extend_from_slice(&text[copied..]);
        (Self { lists, mark }, abridged)
    }

    /// Returns the strings of the list that `marker` stands for, if it is a marker.
    pub fn strings(&self, marker: &str) -> Option<impl Iterator<Item = &'a str> + use<'a>> {
        let index: usize = marker.strip_prefix(&self.mark)?.parse().ok()?;
        let mut rest = self.lists.get(index)?.contents;
        let quote = |text: &str| text.bytes().position(|byte| byte == b'"');
        Some(std::iter::from_fn(move || {
            let opened = &rest[quote(rest)? + 1..];
            let length = quote(opened)?;
            rest = &opened[length + 1..];
            Some(&opened[..length])
        }))
    }

    /// Turns an offset in the abridged text into one in the whole text.
    pub fn whole_offset(&self, offset: usize) -> usize {
        let before = self.lists.iter().rfind(|list| list.abridged_end <= offset);
        before.map_or(offset, |list| list.end + (offset - list.abridged_end))
    }
}

/// Moves `rest` past its next string, and returns that as it is written.
fn next_string<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    take_through_quote(rest)?;
    take_through_quote(rest)
}

/// Moves `rest` past its next quote that is not escaped, and returns what is before that.
fn take_through_quote<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let mut at = 0;
    loop {
        match rest.get(at)? {
            b'"' => break,
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
    let before = &rest[..at];
    *rest = &rest[at + 1..];
    Some(before)
}

/// If `rest` starts with a colon and a list of ASCII strings without escapes, moves it to the
/// closing bracket, and returns the text between the brackets.
fn take_plain_list<'a>(rest: &mut &'a [u8]) -> Option<&'a str> {
    let list = after(b'[', after(b':', rest)?)?;
    let is_plain = |byte| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\';
    let mut ahead = list;
    loop {
        let string = after(b'"', ahead)?;
        let length = string.iter().position(|&byte| !is_plain(byte))?;
        ahead = skip_space(string[length..].strip_prefix(b"\"")?);
        match ahead.split_first()? {
            (b',', more) => ahead = more,
            (b']', _) => break,
            _ => return None,
        }
    }
    let contents = str::from_utf8(&list[..list.len() - ahead.len()]).ok()?;
    *rest = ahead;
    Some(contents)
}

/// Returns what follows `token`, if that comes first in `text`.
fn after(token: u8, text: &[u8]) -> Option<&[u8]> {
    skip_space(text).strip_prefix(&[token])
}

/// Skips the white space of RFC 8259 §2, which has no form feed.
fn skip_space(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t' | b'\n' | b'\r', rest @ ..] = text {
        text = rest;
    }
    text
}

/// A list of fewer bytes takes less memory than its marker would.
const SHORTEST: usize = 32;
