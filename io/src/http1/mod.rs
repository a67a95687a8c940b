//! Where HTTP/1 messages begin and end (RFC 9112), for servers and clients alike.
//!
//! Whatever two parsers could read differently is refused, so that no request can hide in another.

mod body;
mod request;
mod response;

use std::mem::MaybeUninit;

pub use httparse::Header;
pub use request::Request;
pub use response::Response;

use body::{Chunks, Length};

/// Finds the messages of one connection. It remembers how far it got, so that a message that comes
/// a byte at a time costs little more than one that comes whole.
#[derive(Debug, Default)]
pub struct Framer {
    /// How much input has been searched for the end of the head.
    searched: usize,
    /// The length of the head, and how the body ends, once they are known.
    head: Option<(usize, Length)>,
    chunks: Chunks,
}

/// What a connection's input holds.
#[derive(Debug)]
pub enum Framed<T> {
    /// Not yet a whole message.
    Incomplete,
    /// A head that asks for `100 Continue`, and no body yet. It is reported once.
    Continue,
    /// A message, and its length.
    Message(T, usize),
}

/// The sizes past which a message is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sizes {
    /// Of a request's target.
    pub target: usize,
    /// Of the first line and the header fields.
    pub head: usize,
    /// Of the body.
    pub body: usize,
}

impl Default for Sizes {
    fn default() -> Self {
        Self {
            target: 8 << 10,
            head: 16 << 10,
            body: 64 << 10,
        }
    }
}

/// Why input is no message. The connection cannot go on after any of these.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// It breaks the grammar, or is ambiguous.
    #[error("{0}")]
    Malformed(&'static str),
    /// Past [`Sizes::target`].
    #[error("the request target is too long")]
    TargetTooLong,
    /// Past [`Sizes::head`], or more fields than [`Fields`] holds.
    #[error("the header fields are too many or too long")]
    HeadTooLong,
    /// Past [`Sizes::body`].
    #[error("the body is too long")]
    BodyTooLong,
    /// A transfer coding other than `chunked`.
    #[error("the only transfer coding supported is chunked")]
    UnknownCoding,
    /// A version other than 1.0 and 1.1.
    #[error("only HTTP/1.0 and HTTP/1.1 are spoken here")]
    Version,
}

/// Room on the stack for a message's header fields.
pub struct Fields<'a>([MaybeUninit<Header<'a>>; 128]);

impl Default for Fields<'_> {
    #[inline]
    fn default() -> Self {
        Self([const { MaybeUninit::uninit() }; 128])
    }
}

/// A message's body, as it is on the wire.
#[derive(Debug, Clone, Copy)]
pub struct Body<'a> {
    bytes: &'a [u8],
    chunked: bool,
}

impl<'a> Body<'a> {
    /// The content. `scratch` is used only if the body came in chunks.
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

/// The values of the fields called `name`, in order.
pub fn values<'a>(fields: &[Header<'a>], name: &str) -> impl DoubleEndedIterator<Item = &'a [u8]> {
    fields
        .iter()
        .filter(move |field| field.name.eq_ignore_ascii_case(name))
        .map(|field| field.value)
}

/// The elements of the comma-separated list that the fields called `name` make up.
pub fn elements<'a>(
    fields: &[Header<'a>],
    name: &str,
) -> impl DoubleEndedIterator<Item = &'a [u8]> {
    values(fields, name).flat_map(split_list)
}

fn split_list(value: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    value
        .split(|&byte| byte == b',')
        .map(<[u8]>::trim_ascii)
        .filter(|element| !element.is_empty())
}

impl Framer {
    /// Whether parsing could get further than it did the last time.
    fn is_worth_parsing(&mut self, input: &[u8], sizes: &Sizes) -> bool {
        if let Some((head, length)) = self.head {
            return self.chunks.body_end(&input[head..], length, sizes.body) != Ok(None);
        }
        if self.searched == 0 || input.len() > sizes.head {
            return true;
        }
        let fresh = &input[self.searched.saturating_sub(2)..];
        self.searched = input.len();
        memchr::memchr_iter(b'\n', fresh)
            .any(|at| matches!(fresh[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]))
    }

    /// The length of the head, if all of it is there.
    fn head_length(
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

    /// The body and the message's length, if all of it is there. The framer then starts afresh.
    fn body<'a>(
        &mut self,
        input: &'a [u8],
        head: usize,
        length: Length,
        sizes: &Sizes,
    ) -> Result<Option<(Body<'a>, usize)>, Error> {
        let Some(end) = self.chunks.body_end(&input[head..], length, sizes.body)? else {
            self.head = Some((head, length));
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

fn names_other_version(input: &[u8]) -> bool {
    let line = input
        .trim_ascii_start()
        .split(|&byte| byte == b'\n')
        .next()
        .unwrap_or_default()
        .trim_ascii_end();
    matches!(
        line,
        [
            ..,
            b' ',
            b'H',
            b'T',
            b'T',
            b'P',
            b'/',
            b'0'..=b'9',
            b'.',
            b'0'..=b'9'
        ]
    )
}

/// What the fields that requests and responses share say about framing.
#[derive(Default)]
struct Framing {
    length: Option<Length>,
    close: bool,
    keep_alive: bool,
}

impl Framing {
    #[inline]
    fn note(&mut self, field: &Header<'_>) -> Result<(), Error> {
        let length = if field.name.eq_ignore_ascii_case("content-length") {
            Length::declared(field.value)?
        } else if field.name.eq_ignore_ascii_case("transfer-encoding") {
            Length::coded(field.value)?
        } else {
            if field.name.eq_ignore_ascii_case("connection") {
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

    /// RFC 9112 §9.3.
    fn persists(&self, http11: bool) -> bool {
        !self.close && (http11 || self.keep_alive)
    }
}
