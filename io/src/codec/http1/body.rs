//! Where a body ends (RFC 9112 §6, §7.1).

use super::error::Error;
use super::fields::split_list;

/// A message's body, as it is on the wire.
#[derive(Debug, Clone, Copy)]
pub struct Body<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) chunked: bool,
}

impl<'a> Body<'a> {
    /// Returns the body's content. `scratch` is used only if the body came in chunks.
    #[inline]
    pub fn content(self, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        if !self.chunked {
            return self.bytes;
        }
        scratch.clear();
        // The framer has been through these bytes already, so this cannot fail.
        let _ = Chunks::default().scan(self.bytes, usize::MAX, |data| {
            scratch.extend_from_slice(data)
        });
        scratch
    }
}

/// How a message's head says where its body ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Length {
    Exactly(usize),
    Chunked,
}

impl Length {
    /// Reads the value of Content-Length.
    #[inline]
    pub fn declared(value: &[u8]) -> Result<Self, Error> {
        const INVALID: Error = Error::Malformed("Content-Length is not a number");
        if value.is_empty() {
            return Err(INVALID);
        }
        let mut length = 0usize;
        for &byte in value {
            let digit = char::from(byte).to_digit(10).ok_or(INVALID)?;
            length = length.saturating_mul(10).saturating_add(digit as usize);
        }
        Ok(Self::Exactly(length))
    }

    /// Reads the value of Transfer-Encoding.
    pub fn coded(value: &[u8]) -> Result<Self, Error> {
        let mut codings = split_list(value);
        if !codings
            .next_back()
            .is_some_and(|last| last.eq_ignore_ascii_case(b"chunked"))
        {
            return Err(Error::Malformed("the last transfer coding is not chunked"));
        }
        if codings.next().is_some() {
            Err(Error::UnknownCoding)
        } else {
            Ok(Self::Chunked)
        }
    }
}

/// How far a chunked body has been followed.
#[derive(Debug, Default)]
pub(super) struct Chunks {
    /// How many bytes of the body have been scanned.
    scanned: usize,
    /// How many of the scanned bytes are content.
    content: usize,
    part: Part,
}

#[derive(Debug, Default, PartialEq)]
enum Part {
    #[default]
    Data,
    Trailer,
    End,
}

impl Chunks {
    /// Returns the body's length on the wire, if all of it is there.
    #[inline]
    pub fn body_end(
        &mut self,
        body: &[u8],
        length: Length,
        limit: usize,
    ) -> Result<Option<usize>, Error> {
        match length {
            Length::Exactly(length) if length > limit => Err(Error::BodyTooLong),
            Length::Exactly(length) => Ok((body.len() >= length).then_some(length)),
            Length::Chunked => self.scan(body, limit, |_| ()),
        }
    }

    /// Follows `body` as far as it goes, shows `data` each new chunk, and returns the end if it is
    /// there.
    pub fn scan(
        &mut self,
        body: &[u8],
        limit: usize,
        mut data: impl FnMut(&[u8]),
    ) -> Result<Option<usize>, Error> {
        const INVALID: Error = Error::Malformed("the chunked body is invalid");
        while self.part != Part::End {
            // Sizes, extensions and trailers are bounded too.
            if self.scanned - self.content > limit {
                return Err(Error::BodyTooLong);
            }
            let rest = &body[self.scanned..];
            let Some(end) = memchr::memchr(b'\n', &rest[..rest.len().min(MAX_LINE)]) else {
                return if rest.len() < MAX_LINE {
                    Ok(None)
                } else {
                    Err(INVALID)
                };
            };
            let line = rest[..end]
                .strip_suffix(b"\r")
                .filter(|line| !line.contains(&b'\r'))
                .ok_or(INVALID)?;
            let mut used = end + 1;
            if self.part == Part::Trailer {
                if line.is_empty() {
                    self.part = Part::End;
                }
            } else {
                if !line.first().is_some_and(u8::is_ascii_hexdigit) {
                    return Err(INVALID);
                }
                let Ok(httparse::Status::Complete((_, size))) =
                    httparse::parse_chunk_size(&rest[..used])
                else {
                    return Err(INVALID);
                };
                let size = usize::try_from(size)
                    .ok()
                    .filter(|&size| size <= limit - self.content);
                match size.ok_or(Error::BodyTooLong)? {
                    0 => self.part = Part::Trailer,
                    size => {
                        let Some(chunk) = rest.get(used..used + size + 2) else {
                            return Ok(None);
                        };
                        data(chunk.strip_suffix(b"\r\n").ok_or(INVALID)?);
                        self.content += size;
                        used += size + 2;
                    }
                }
            }
            self.scanned += used;
        }
        Ok(Some(self.scanned))
    }
}

/// The longest line with a chunk's size or a trailer field.
const MAX_LINE: usize = 1024;
