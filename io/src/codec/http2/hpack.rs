//! Header compression (RFC 7541). All of it is decoded; what is encoded uses neither tables nor
//! Huffman codes, so it needs no state.

use std::collections::VecDeque;

use super::huffman;

/// The decoder of one connection's header blocks.
#[derive(Debug)]
pub struct Decoder {
    /// The dynamic table, newest entry first.
    table: VecDeque<Entry>,
    size: usize,
    capacity: usize,
}

/// A field in the dynamic table.
#[derive(Debug)]
struct Entry {
    /// The name, followed by the value.
    bytes: Box<[u8]>,
    name_length: usize,
}

impl Default for Decoder {
    fn default() -> Self {
        Self {
            table: VecDeque::new(),
            size: 0,
            capacity: CAPACITY,
        }
    }
}

impl Decoder {
    /// Calls `on_field` with each name and value of a header block. Returns `None` if the block is
    /// invalid, and the connection then cannot go on.
    pub fn decode(
        &mut self,
        mut block: &[u8],
        field: &mut Vec<u8>,
        mut on_field: impl FnMut(&[u8], &[u8]),
    ) -> Option<()> {
        let mut has_field = false;
        while let Some(&first) = block.first() {
            if first & INDEXED != 0 {
                let (name, value) = self.entry(read_integer(&mut block, 7)?)?;
                on_field(name, value);
            } else if first & 0xe0 == SIZE_UPDATE {
                self.capacity =
                    read_integer(&mut block, 5).filter(|&size| size <= CAPACITY && !has_field)?;
                self.evict();
                continue;
            } else {
                let is_kept = first & ADD_TO_TABLE != 0;
                field.clear();
                match read_integer(&mut block, if is_kept { 6 } else { 4 })? {
                    0 => read_string(&mut block, field)?,
                    index => field.extend_from_slice(self.entry(index)?.0),
                }
                let name_length = field.len();
                read_string(&mut block, field)?;
                on_field(&field[..name_length], &field[name_length..]);
                if is_kept {
                    self.size += field.len() + OVERHEAD;
                    self.table.push_front(Entry {
                        bytes: field[..].into(),
                        name_length,
                    });
                    self.evict();
                }
            }
            has_field = true;
        }
        Some(())
    }

    /// Returns the name and the value at an index of the static and dynamic tables (§2.3.3).
    fn entry(&self, index: usize) -> Option<(&[u8], &[u8])> {
        match index.checked_sub(1 + STATIC.len()) {
            None => STATIC
                .get(index.checked_sub(1)?)
                .map(|(name, value)| (name.as_bytes(), value.as_bytes())),
            Some(at) => self
                .table
                .get(at)
                .map(|entry| entry.bytes.split_at(entry.name_length)),
        }
    }

    fn evict(&mut self) {
        while self.size > self.capacity
            && let Some(entry) = self.table.pop_back()
        {
            self.size -= entry.bytes.len() + OVERHEAD;
        }
    }
}

/// Appends a field, with its name in lower case.
pub fn encode(name: &[u8], value: &[u8], out: &mut Vec<u8>) {
    out.push(0);
    write_length(name.len(), out);
    out.extend(name.iter().map(u8::to_ascii_lowercase));
    write_length(value.len(), out);
    out.extend_from_slice(value);
}

fn write_length(length: usize, out: &mut Vec<u8>) {
    out.push(length.min(127) as u8);
    let Some(mut rest) = length.checked_sub(127) else {
        return;
    };
    while rest >= 128 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

/// Takes an integer with a prefix of `bits` off the front of `input` (§5.1).
fn read_integer(input: &mut &[u8], bits: u32) -> Option<usize> {
    let full = (1 << bits) - 1;
    let mut number = usize::from(*input.split_off_first()?) & full;
    if number < full {
        return Some(number);
    }
    for shift in [0, 7, 14, 21] {
        let byte = *input.split_off_first()?;
        number += usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

/// Takes a string off the front of `input`, and appends it to `out` (§5.2).
fn read_string(input: &mut &[u8], out: &mut Vec<u8>) -> Option<()> {
    let is_huffman = input.first()? & 0x80 != 0;
    let length = read_integer(input, 7)?;
    let bytes = input.split_off(..length)?;
    if is_huffman {
        return huffman::decode(bytes, out);
    }
    out.extend_from_slice(bytes);
    Some(())
}

// The first bits of the representations in a header block (§6).
const INDEXED: u8 = 0x80;
const ADD_TO_TABLE: u8 = 0x40;
pub const SIZE_UPDATE: u8 = 0x20;

/// The default of SETTINGS_HEADER_TABLE_SIZE.
const CAPACITY: usize = 4096;
/// What a field counts for in a table, beyond its name and value (§4.1).
const OVERHEAD: usize = 32;
/// The static table (Appendix A).
#[rustfmt::skip]
const STATIC: [(&str, &str); 61] = [
    (":authority", ""), (":method", "GET"), (":method", "POST"), (":path", "/"),
    (":path", "/index.html"), (":scheme", "http"), (":scheme", "https"), (":status", "200"),
    (":status", "204"), (":status", "206"), (":status", "304"), (":status", "400"),
    (":status", "404"), (":status", "500"), ("accept-charset", ""), ("accept-encoding", "gzip, deflate"),
    ("accept-language", ""), ("accept-ranges", ""), ("accept", ""), ("access-control-allow-origin", ""),
    ("age", ""), ("allow", ""), ("authorization", ""), ("cache-control", ""),
    ("content-disposition", ""), ("content-encoding", ""), ("content-language", ""), ("content-length", ""),
    ("content-location", ""), ("content-range", ""), ("content-type", ""), ("cookie", ""),
    ("date", ""), ("etag", ""), ("expect", ""), ("expires", ""),
    ("from", ""), ("host", ""), ("if-match", ""), ("if-modified-since", ""),
    ("if-none-match", ""), ("if-range", ""), ("if-unmodified-since", ""), ("last-modified", ""),
    ("link", ""), ("location", ""), ("max-forwards", ""), ("proxy-authenticate", ""),
    ("proxy-authorization", ""), ("range", ""), ("referer", ""), ("refresh", ""),
    ("retry-after", ""), ("server", ""), ("set-cookie", ""), ("strict-transport-security", ""),
    ("transfer-encoding", ""), ("user-agent", ""), ("vary", ""), ("via", ""),
    ("www-authenticate", ""),
];
