//! Between HTTP/2's header blocks and HTTP/1.1's heads (RFC 9113 §8).

use std::ops::Range;

use super::hpack::{self, Decoder};

/// Buffers that all the connections of a shard share.
#[derive(Debug, Default)]
pub struct Scratch {
    /// The last request, as HTTP/1.1.
    pub request: Vec<u8>,
    pub(super) block: Vec<u8>,
    field: Vec<u8>,
    lines: Vec<u8>,
    pseudo: Vec<u8>,
}

pub(super) enum Head {
    /// `request` has all of it but the length and the empty line. This is the length that it declares.
    Written(Option<usize>),
    TooLong,
    Malformed,
}

impl Scratch {
    /// `None` if the block cannot be decoded. Nothing that could end a line, or a part of the first, gets through.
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
        [&mut *request, lines, pseudo]
            .into_iter()
            .for_each(Vec::clear);
        let mut parts: [Option<Range<usize>>; 4] = Default::default();
        let (mut size, mut is_valid, mut declared, mut has_regular) = (0, true, None, false);
        decoder.decode(block, field, |name, value| {
            size += name.len() + value.len() + hpack::OVERHEAD;
            if size > limit {
                return;
            }
            has_regular |= !name.starts_with(b":");
            let at = match name {
                b":method" => 0,
                b":scheme" => 1,
                b":path" => 2,
                b":authority" | b"host" => 3,
                b"connection" | b"keep-alive" | b"proxy-connection" | b"transfer-encoding"
                | b"upgrade" => {
                    return is_valid = false;
                }
                b"te" => return is_valid &= value == b"trailers",
                b"content-length" => {
                    let length = str::from_utf8(value)
                        .ok()
                        .and_then(|text| text.parse().ok());
                    return is_valid &=
                        length.is_some() && std::mem::replace(&mut declared, length).is_none();
                }
                _ => {
                    let is_name = |byte: &u8| {
                        byte.is_ascii_graphic() && !byte.is_ascii_uppercase() && *byte != b':'
                    };
                    is_valid &= !name.is_empty()
                        && name.iter().all(is_name)
                        && memchr::memchr3(0, b'\r', b'\n', value).is_none();
                    return [name, b": ", value, b"\r\n"]
                        .iter()
                        .for_each(|part| lines.extend_from_slice(part));
                }
            };
            let is_new = parts[at].clone().is_none_or(|earlier| {
                name == b"host" && pseudo[earlier].eq_ignore_ascii_case(value)
            });
            is_valid &= is_new
                && (name == b"host" || !has_regular)
                && !value.is_empty()
                && value.iter().fold(true, |all, &byte| all & (byte > b' '));
            parts[at] = Some(pseudo.len()..pseudo.len() + value.len());
            pseudo.extend_from_slice(value);
        })?;
        let (method, target, authority) = match parts.map(|part| part.map(|range| &pseudo[range])) {
            _ if size > limit => return Some(Head::TooLong),
            _ if !is_valid => return Some(Head::Malformed),
            [Some(method @ b"CONNECT"), None, None, Some(authority)] => {
                (method, authority, authority)
            }
            [
                Some(method),
                Some(_),
                Some(path @ ([b'/', ..] | b"*")),
                authority,
            ] => (method, path, authority.unwrap_or_default()),
            _ => return Some(Head::Malformed),
        };
        [
            method,
            b" ",
            target,
            b" HTTP/1.1\r\nhost: ",
            authority,
            b"\r\n",
            lines,
        ]
        .iter()
        .for_each(|part| request.extend_from_slice(part));
        Some(Head::Written(declared))
    }

    /// Makes `block` of the head of an HTTP/1.1 response that this process wrote, and returns the body.
    pub(super) fn write_head<'a>(&mut self, response: &'a [u8], empties_table: bool) -> &'a [u8] {
        self.block.clear();
        self.block.extend(empties_table.then_some(0x20));
        hpack::encode(
            b":status",
            response.get(9..12).unwrap_or(b"500"),
            &mut self.block,
        );
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', response) {
            let line = response[start..end].trim_ascii_end();
            let is_first = std::mem::replace(&mut start, end + 1) == 0;
            match line
                .iter()
                .position(|&byte| byte == b':')
                .map(|colon| line.split_at(colon))
            {
                _ if is_first => {}
                None => break,
                Some((b"Connection", _)) => {}
                Some((name, value)) => {
                    hpack::encode(name, value[1..].trim_ascii_start(), &mut self.block)
                }
            }
        }
        &response[start..]
    }
}
