//! Header compression (RFC 7541). All of it is decoded; what is encoded uses neither tables nor Huffman
//! codes, so it needs no state.

use std::collections::VecDeque;

use super::huffman;

#[derive(Debug)]
pub struct Decoder {
    /// Newest first: a name and its value joined, and the length of the name.
    table: VecDeque<(Box<[u8]>, usize)>,
    size: usize,
    capacity: usize,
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
    /// Shows `take` each name and value of a header block. After `None` the connection cannot go on.
    pub fn decode(
        &mut self,
        mut block: &[u8],
        field: &mut Vec<u8>,
        mut take: impl FnMut(&[u8], &[u8]),
    ) -> Option<()> {
        let mut has_field = false;
        while let Some(&first) = block.first() {
            if first & 0x80 != 0 {
                let (name, value) = self.entry(integer(&mut block, 7)?)?;
                take(name, value);
            } else if first & 0xe0 == 0x20 {
                self.capacity =
                    integer(&mut block, 5).filter(|&size| size <= CAPACITY && !has_field)?;
                self.evict();
                continue;
            } else {
                let is_kept = first & 0x40 != 0;
                field.clear();
                match integer(&mut block, if is_kept { 6 } else { 4 })? {
                    0 => string(&mut block, field)?,
                    index => field.extend_from_slice(self.entry(index)?.0),
                }
                let name = field.len();
                string(&mut block, field)?;
                take(&field[..name], &field[name..]);
                if is_kept {
                    self.size += field.len() + OVERHEAD;
                    self.table.push_front((field[..].into(), name));
                    self.evict();
                }
            }
            has_field = true;
        }
        Some(())
    }

    fn entry(&self, index: usize) -> Option<(&[u8], &[u8])> {
        match index.checked_sub(1 + STATIC.len()) {
            None => STATIC
                .get(index.checked_sub(1)?)
                .map(|(name, value)| (name.as_bytes(), value.as_bytes())),
            Some(at) => self
                .table
                .get(at)
                .map(|(field, name)| field.split_at(*name)),
        }
    }

    fn evict(&mut self) {
        while self.size > self.capacity
            && let Some((field, _)) = self.table.pop_back()
        {
            self.size -= field.len() + OVERHEAD;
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

/// §5.1.
fn integer(input: &mut &[u8], bits: u32) -> Option<usize> {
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

fn string(input: &mut &[u8], out: &mut Vec<u8>) -> Option<()> {
    let is_coded = input.first()? & 0x80 != 0;
    let length = integer(input, 7)?;
    let bytes = input.split_off(..length)?;
    if is_coded {
        return huffman::decode(bytes, out);
    }
    out.extend_from_slice(bytes);
    Some(())
}

/// The default of SETTINGS_HEADER_TABLE_SIZE.
const CAPACITY: usize = 4096;
/// §4.1.
pub const OVERHEAD: usize = 32;
/// Appendix A.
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
