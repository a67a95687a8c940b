//! Between HTTP/2's header blocks and HTTP/1.1's heads (RFC 9113 §8).

use std::ops::Range;

use super::hpack::{self, Decoder};

/// Buffers that all the connections of a shard share.
#[derive(Debug, Default)]
pub struct Scratch {
    /// The last request, as HTTP/1.1.
    pub request: Vec<u8>,
    /// The header block of the last response.
    pub(super) block: Vec<u8>,
    /// The field that is being decoded.
    field: Vec<u8>,
    /// A request's regular fields, as lines of HTTP/1.1.
    lines: Vec<u8>,
    /// The values of a request's pseudo-header fields, one behind the other.
    pseudo: Vec<u8>,
}

/// What became of a request's header block.
pub(super) enum Head {
    /// [`Scratch::request`] holds the head, but for Content-Length and the empty line. The value is
    /// the length that the request declares.
    Written(Option<usize>),
    TooLong,
    Malformed,
}

/// Where the value of each pseudo-header field is in `Scratch::pseudo`.
#[derive(Default)]
struct PseudoRanges {
    method: Option<Range<usize>>,
    scheme: Option<Range<usize>>,
    path: Option<Range<usize>>,
    authority: Option<Range<usize>>,
}

impl Scratch {
    /// Turns a request's header block into an HTTP/1.1 head. Returns `None` if the block cannot be
    /// decoded.
    ///
    /// No byte gets through that could end a line, or a part of the request line.
    pub(super) fn read_head(
        &mut self,
        decoder: &mut Decoder,
        block: &[u8],
        limit: usize,
    ) -> Option<Head> {
        let Self {
            request,
            field,
            lines,
            pseudo,
            ..
        } = self;
        request.clear();
        lines.clear();
        pseudo.clear();
        let mut ranges = PseudoRanges::default();
        let mut size = 0;
        let mut is_valid = true;
        let mut declared = None;
        let mut has_regular = false;
        decoder.decode(block, field, |name, value| {
            size += name.len() + value.len() + hpack::OVERHEAD;
            if size > limit {
                return;
            }
            has_regular |= !name.starts_with(b":");
            let range = match name {
                b":method" => &mut ranges.method,
                b":scheme" => &mut ranges.scheme,
                b":path" => &mut ranges.path,
                b":authority" | b"host" => &mut ranges.authority,
                b"connection" | b"keep-alive" | b"proxy-connection" | b"transfer-encoding"
                | b"upgrade" => {
                    is_valid = false;
                    return;
                }
                b"te" => {
                    is_valid &= value == b"trailers";
                    return;
                }
                b"content-length" => {
                    let length = str::from_utf8(value)
                        .ok()
                        .and_then(|text| text.parse().ok());
                    is_valid &=
                        length.is_some() && std::mem::replace(&mut declared, length).is_none();
                    return;
                }
                _ => {
                    let is_name = |byte: &u8| {
                        byte.is_ascii_graphic() && !byte.is_ascii_uppercase() && *byte != b':'
                    };
                    is_valid &= !name.is_empty()
                        && name.iter().all(is_name)
                        && memchr::memchr3(0, b'\r', b'\n', value).is_none();
                    for part in [name, b": ", value, b"\r\n"] {
                        lines.extend_from_slice(part);
                    }
                    return;
                }
            };
            let is_new = range.clone().is_none_or(|earlier| {
                name == b"host" && pseudo[earlier].eq_ignore_ascii_case(value)
            });
            is_valid &= is_new
                && (name == b"host" || !has_regular)
                && !value.is_empty()
                && value.iter().fold(true, |all, &byte| all & (byte > b' '));
            *range = Some(pseudo.len()..pseudo.len() + value.len());
            pseudo.extend_from_slice(value);
        })?;
        if size > limit {
            return Some(Head::TooLong);
        }
        let value = |range: Option<Range<usize>>| range.map(|range| &pseudo[range]);
        let Some(method) = value(ranges.method).filter(|_| is_valid) else {
            return Some(Head::Malformed);
        };
        let authority = value(ranges.authority);
        let target = match (ranges.scheme, value(ranges.path), authority) {
            (None, None, Some(authority)) if method == b"CONNECT" => authority,
            (Some(_), Some(path @ ([b'/', ..] | b"*")), _) => path,
            _ => return Some(Head::Malformed),
        };
        let host = authority.unwrap_or_default();
        for part in [
            method,
            b" ",
            target,
            b" HTTP/1.1\r\nhost: ",
            host,
            b"\r\n",
            lines,
        ] {
            request.extend_from_slice(part);
        }
        Some(Head::Written(declared))
    }

    /// Encodes into `block` the head of an HTTP/1.1 response that this process wrote, and returns
    /// the body.
    pub(super) fn write_head<'a>(&mut self, response: &'a [u8], empties_table: bool) -> &'a [u8] {
        self.block.clear();
        self.block
            .extend(empties_table.then_some(hpack::SIZE_UPDATE));
        hpack::encode(
            b":status",
            response.get(9..12).unwrap_or(b"500"),
            &mut self.block,
        );
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', response) {
            let line = response[start..end].trim_ascii_end();
            let is_status_line = start == 0;
            start = end + 1;
            if is_status_line {
                continue;
            }
            let Some(colon) = line.iter().position(|&byte| byte == b':') else {
                break;
            };
            let (name, value) = line.split_at(colon);
            if name != b"Connection" {
                hpack::encode(name, value[1..].trim_ascii_start(), &mut self.block);
            }
        }
        &response[start..]
    }
}
