//! Reading I-JSON (RFC 7493) from a simd-json tape, and writing JSON strings.

use std::net::IpAddr;

use ipnet::IpNet;
use simd_json::{Buffers, ErrorType, Node, StaticNode, Tape};

use crate::syntax::address;
use crate::syntax::json_scanner::{MAX_DEPTH, Scanned, needs_escape, scan};
use crate::syntax::scan::any_byte;

/// A parser whose buffers are kept from one document to the next.
pub(crate) struct Parser {
    text: Vec<u8>,
    /// The strings that have escapes, of a text that is parsed in place.
    unescaped: Vec<u8>,
    buffers: Buffers,
    tape: Tape<'static>,
}

/// Why a text is not I-JSON.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum InvalidJson {
    /// The syntax is wrong, and parsing stopped at this offset.
    Syntax(usize),
    NotUtf8,
    TooDeep,
    DuplicateKey,
}

impl InvalidJson {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Syntax(_) => "not valid JSON; check commas, quotes and brackets",
            Self::NotUtf8 => "not valid JSON; encode it as UTF-8",
            Self::TooDeep => "JSON nested more than 32 levels deep; flatten it",
            Self::DuplicateKey => {
                "a JSON object has the same key twice; remove one (RFC 7493, section 2.3)"
            }
        }
    }
}

impl Parser {
    /// Parses `input` and hands its root to `read`. Strings are unescaped in place in the parser's
    /// padded buffer, and borrowed from there.
    pub fn parse<'a, T>(
        &'a mut self,
        input: &[u8],
        read: impl FnOnce(Json<'_, 'a>) -> T,
    ) -> Result<T, InvalidJson> {
        let mut tape = self.take_tape();
        let result = fill_from_copy(input, &mut self.text, &mut self.buffers, &mut tape)
            .map(|()| read(Json(&tape.0)));
        self.tape = tape.reset();
        result
    }

    /// Parses as [`parse`](Self::parse) does, but borrows from `input` every string that has no
    /// escape. On a text as short as an RI message, that is much quicker.
    #[inline]
    pub fn parse_in_place<'a, T>(
        &'a mut self,
        input: &'a [u8],
        read: impl FnOnce(Json<'_, 'a>) -> T,
    ) -> Result<T, InvalidJson> {
        let mut tape = self.take_tape();
        let filled = match scan(input, &mut self.unescaped, &mut tape.0) {
            Some(Scanned::DistinctKeys) => Ok(()),
            Some(Scanned::SimilarKeys) => check_keys(&tape.0),
            // simd-json names the fault, so that both ways of parsing report it alike.
            None => fill_from_copy(input, &mut self.text, &mut self.buffers, &mut tape),
        };
        let result = filled.map(|()| read(Json(&tape.0)));
        self.tape = tape.reset();
        result
    }

    fn take_tape<'a>(&mut self) -> Tape<'a> {
        std::mem::replace(&mut self.tape, Tape(Vec::new())).reset()
    }
}

/// Copies `input` to `text`, and has simd-json fill `tape` from there.
fn fill_from_copy<'a>(
    input: &[u8],
    text: &'a mut Vec<u8>,
    buffers: &mut Buffers,
    tape: &mut Tape<'a>,
) -> Result<(), InvalidJson> {
    text.clear();
    text.reserve(input.len() + PADDING);
    text.extend_from_slice(input);
    text.extend_from_slice(&[b' '; PADDING]);
    match simd_json::fill_tape_padded(text, input.len(), buffers, tape) {
        Ok(()) => check_keys(&tape.0),
        Err(error) => Err(match error.error() {
            ErrorType::DepthLimitExceeded => InvalidJson::TooDeep,
            ErrorType::InvalidUtf8 => InvalidJson::NotUtf8,
            _ => InvalidJson::Syntax(error.index()),
        }),
    }
}

impl Default for Parser {
    fn default() -> Self {
        Self {
            text: Vec::new(),
            unescaped: Vec::new(),
            buffers: Buffers::with_max_depth(1024, MAX_DEPTH),
            tape: Tape(Vec::new()),
        }
    }
}

/// One value: the nodes of the tape that it spans.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Json<'t, 'a>(&'t [Node<'a>]);

impl<'t, 'a> Json<'t, 'a> {
    /// Hands `read` the value that is the string `text`.
    pub fn with_string<T>(text: &'a str, read: impl FnOnce(Json<'_, 'a>) -> T) -> T {
        read(Json(&[Node::String(text)]))
    }

    pub fn get(self, key: &str) -> Option<Self> {
        self.members()
            .find(|(name, _)| *name == key)
            .map(|(_, value)| value)
    }

    /// The members of an object; none for any other value.
    #[inline]
    pub fn members(self) -> impl Iterator<Item = (&'a str, Self)> {
        let mut children = Children(if self.is_object() { &self.0[1..] } else { &[] });
        std::iter::from_fn(move || {
            let Node::String(key) = children.0.split_off_first()? else {
                return None;
            };
            Some((*key, children.next()?))
        })
    }

    /// The number of an object's members; 0 for any other value.
    #[inline]
    pub fn member_count(self) -> usize {
        match self.0[0] {
            Node::Object { len, .. } => len,
            _ => 0,
        }
    }

    #[inline]
    pub fn as_array(self) -> Option<impl Iterator<Item = Self> + Clone> {
        matches!(self.0[0], Node::Array { .. }).then(|| Children(&self.0[1..]))
    }

    #[inline]
    pub fn as_str(self) -> Option<&'a str> {
        if let Node::String(text) = self.0[0] {
            Some(text)
        } else {
            None
        }
    }

    pub fn as_bool(self) -> Option<bool> {
        if let Node::Static(StaticNode::Bool(value)) = self.0[0] {
            Some(value)
        } else {
            None
        }
    }

    pub fn as_f64(self) -> Option<f64> {
        match self.0.first()? {
            Node::Static(StaticNode::F64(number)) => Some(*number),
            Node::Static(StaticNode::I64(number)) => Some(*number as f64),
            _ => self.as_u64().map(|number| number as f64),
        }
    }

    pub fn as_u64(self) -> Option<u64> {
        match self.0[0] {
            Node::Static(StaticNode::U64(number)) => Some(number),
            Node::Static(StaticNode::I64(number)) => number.try_into().ok(),
            // JSON has one number type: 3.0 is an integer.
            Node::Static(StaticNode::F64(number)) if number >= 0.0 && number.fract() == 0.0 => {
                Some(number as u64)
            }
            _ => None,
        }
    }

    #[inline]
    pub fn is_object(self) -> bool {
        matches!(self.0[0], Node::Object { .. })
    }

    /// Whether this is `null`, `""`, `[]` or `{}`.
    pub fn is_empty(self) -> bool {
        matches!(
            self.0[0],
            Node::Static(StaticNode::Null)
                | Node::String("")
                | Node::Array { len: 0, .. }
                | Node::Object { len: 0, .. }
        )
    }
}

#[derive(Clone)]
struct Children<'t, 'a>(&'t [Node<'a>]);

impl<'t, 'a> Iterator for Children<'t, 'a> {
    type Item = Json<'t, 'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let span = match self.0.first()? {
            Node::Object { count, .. } | Node::Array { count, .. } => count + 1,
            _ => 1,
        };
        let (child, rest) = self.0.split_at_checked(span)?;
        self.0 = rest;
        Some(Json(child))
    }
}

fn check_keys(tape: &[Node<'_>]) -> Result<(), InvalidJson> {
    if has_duplicate_key(tape) {
        Err(InvalidJson::DuplicateKey)
    } else {
        Ok(())
    }
}

fn has_duplicate_key(tape: &[Node<'_>]) -> bool {
    tape.iter().enumerate().any(|(at, node)| {
        let &Node::Object { len, count } = node else {
            return false;
        };
        let mut keys = Json(&tape[at..=at + count]).members().map(|(key, _)| key);
        if len > FEW_KEYS {
            let mut seen = std::collections::HashSet::new();
            return keys.any(|key| !seen.insert(key));
        }
        let mut seen = arrayvec::ArrayVec::<&str, FEW_KEYS>::new();
        keys.any(|key| seen.contains(&key) || seen.try_push(key).is_err())
    })
}

/// Appends the concatenation of `parts` as one JSON string.
#[inline(always)]
pub(crate) fn write_string(out: &mut Vec<u8>, parts: &[&str]) {
    out.push(b'"');
    match parts {
        [only] => write_characters(out, only),
        _ => write_joined(out, parts),
    }
    out.push(b'"');
}

/// Appends `text` as the inside of a JSON string.
pub(crate) fn write_characters(out: &mut Vec<u8>, text: &str) {
    if any_byte(text, needs_escape) {
        write_escaped(out, &[text]);
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}

/// One search of the whole is quicker than one of each short part.
fn write_joined(out: &mut Vec<u8>, parts: &[&str]) {
    let start = out.len();
    for part in parts {
        if !part.is_empty() {
            out.extend_from_slice(part.as_bytes());
        }
    }
    if any_byte(&out[start..], needs_escape) {
        out.truncate(start);
        write_escaped(out, parts);
    }
}

#[cold]
#[inline(never)]
fn write_escaped(out: &mut Vec<u8>, parts: &[&str]) {
    for byte in parts.iter().flat_map(|part| part.bytes()) {
        let hex = |digit: u8| b"0123456789abcdef"[usize::from(digit)];
        match byte {
            b'"' | b'\\' => out.extend_from_slice(&[b'\\', byte]),
            ..b' ' => {
                out.extend_from_slice(&[b'\\', b'u', b'0', b'0', hex(byte >> 4), hex(byte & 15)])
            }
            _ => out.push(byte),
        }
    }
}

pub(crate) fn write_number(out: &mut Vec<u8>, number: impl itoa::Integer) {
    // For a few digits, this is quicker than a call to copy them.
    for digit in itoa::Buffer::new().format(number).bytes() {
        out.push(digit);
    }
}

pub(crate) fn write_address(out: &mut Vec<u8>, address: IpAddr) {
    out.push(b'"');
    address::write(out, address);
    out.push(b'"');
}

#[inline]
pub(crate) fn write_prefix(out: &mut Vec<u8>, prefix: IpNet) {
    out.push(b'"');
    address::write(out, prefix.addr());
    out.push(b'/');
    address::write_decimal(out, prefix.prefix_len());
    out.push(b'"');
}

/// Appends a JSON array, each of whose items is written by `write`.
pub(crate) fn write_array<T>(
    out: &mut Vec<u8>,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut Vec<u8>, T),
) {
    out.push(b'[');
    for (at, item) in items.into_iter().enumerate() {
        if at > 0 {
            out.push(b',');
        }
        write(out, item);
    }
    out.push(b']');
}

/// The bytes that are added after the text, because simd-json reads up to one vector past its end.
const PADDING: usize = 64;
/// The most keys that are compared pairwise. That is quick and allocates nothing, but is quadratic.
const FEW_KEYS: usize = 48;
