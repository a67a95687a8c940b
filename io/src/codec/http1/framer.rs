//! What the framing of requests and of responses has in common.

use httparse::Header;

use super::body::{Body, Chunks, Length};
use super::error::Error;
use super::fields::{is_named, split_list};
use super::sizes::Sizes;

/// Finds the messages of one connection. It remembers how far it got, so that a message that comes
/// a byte at a time costs little more than one that comes whole.
#[derive(Debug, Default)]
pub struct Framer {
    /// How much input has been searched for the end of the head.
    searched: usize,
    /// The head of the present message, while its body is incomplete.
    pub(super) head: Option<Head>,
    chunks: Chunks,
}

/// What a whole head has told about its message.
#[derive(Debug, Clone, Copy)]
pub(super) struct Head {
    length: usize,
    body: Length,
}

/// What a connection's input holds.
#[derive(Debug)]
pub enum Framed<T> {
    /// The input holds no whole message yet.
    Incomplete,
    /// A head that asks for `100 Continue`, and no body yet. It is reported once.
    Continue,
    /// A message, and its length.
    Message(T, usize),
}

impl Framer {
    /// Whether parsing could get further than it did the last time.
    #[inline]
    pub(super) fn is_worth_parsing(&mut self, input: &[u8], sizes: &Sizes) -> bool {
        if let Some(head) = self.head {
            let body = &input[head.length..];
            return self.chunks.body_end(body, head.body, sizes.body) != Ok(None);
        }
        if self.searched == 0 || input.len() > sizes.head {
            return true;
        }
        let fresh = &input[self.searched.saturating_sub(2)..];
        self.searched = input.len();
        memchr::memchr_iter(b'\n', fresh)
            .any(|at| matches!(fresh[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]))
    }

    /// Returns the length of the head, if all of it is there.
    #[inline]
    pub(super) fn head_length(
        &mut self,
        parsed: httparse::Result<usize>,
        input: &[u8],
        sizes: &Sizes,
    ) -> Result<Option<usize>, Error> {
        match parsed {
            Ok(httparse::Status::Complete(length)) if length <= sizes.head => Ok(Some(length)),
            Ok(httparse::Status::Partial) if input.len() <= sizes.head => {
                self.searched = input.len();
                Ok(None)
            }
            Ok(_) | Err(httparse::Error::TooManyHeaders) => Err(Error::HeadTooLong),
            Err(httparse::Error::HeaderName) => Err(Error::Malformed(
                "a header name is invalid, spaced or folded",
            )),
            Err(httparse::Error::HeaderValue) => {
                Err(Error::Malformed("a header value has a control character"))
            }
            Err(httparse::Error::Version) if names_other_version(input) => Err(Error::Version),
            Err(_) => Err(Error::Malformed("this is not an HTTP message")),
        }
    }

    /// Returns the body and the message's length, if all of it is there. The framer then starts
    /// afresh.
    #[inline(always)]
    pub(super) fn body<'a>(
        &mut self,
        input: &'a [u8],
        head: usize,
        length: Length,
        sizes: &Sizes,
    ) -> Result<Option<(Body<'a>, usize)>, Error> {
        let Some(end) = self.chunks.body_end(&input[head..], length, sizes.body)? else {
            self.head = Some(Head {
                length: head,
                body: length,
            });
            return Ok(None);
        };
        *self = Self::default();
        Ok(Some((
            Body {
                bytes: &input[head..head + end],
                chunked: length == Length::Chunked,
            },
            head + end,
        )))
    }
}

/// Whether the first line ends in a well-formed HTTP version, given that httparse has refused it.
fn names_other_version(input: &[u8]) -> bool {
    let line = input
        .trim_ascii_start()
        .split(|&byte| byte == b'\n')
        .next()
        .unwrap_or_default()
        .trim_ascii_end();
    let Some((start, [b'0'..=b'9', b'.', b'0'..=b'9'])) = line.split_last_chunk() else {
        return false;
    };
    start.ends_with(b" HTTP/")
}

/// What the fields that requests and responses share say about framing.
#[derive(Default)]
pub(super) struct Framing {
    pub(super) length: Option<Length>,
    close: bool,
    keep_alive: bool,
}

impl Framing {
    /// Takes account of one header field.
    #[inline]
    pub(super) fn note(&mut self, field: &Header<'_>) -> Result<(), Error> {
        let length = if is_named(field, "content-length") {
            Length::declared(field.value)?
        } else if is_named(field, "transfer-encoding") {
            Length::coded(field.value)?
        } else {
            if is_named(field, "connection") {
                for option in split_list(field.value) {
                    self.close |= option.eq_ignore_ascii_case(b"close");
                    self.keep_alive |= option.eq_ignore_ascii_case(b"keep-alive");
                }
            }
            return Ok(());
        };
        match self.length.replace(length) {
            None => Ok(()),
            Some(_) => Err(Error::Malformed(
                "more than one Content-Length or Transfer-Encoding",
            )),
        }
    }

    /// Whether the connection may carry another request (RFC 9112 §9.3).
    pub(super) fn persists(&self, http11: bool) -> bool {
        !self.close && (http11 || self.keep_alive)
    }
}
