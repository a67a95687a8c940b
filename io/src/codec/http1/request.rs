//! Requests, as a server reads them.

use httparse::Header;

use super::body::{Body, Length};
use super::error::Error;
use super::fields::{Fields, is_named, values};
use super::framer::{Framed, Framer, Framing};
use super::sizes::Sizes;

/// A whole request.
#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    /// The method.
    pub method: &'a str,
    /// The request target, as it was sent.
    pub target: &'a str,
    /// Whether the version is HTTP/1.1, and not HTTP/1.0.
    pub http11: bool,
    /// The `Host` field, which only HTTP/1.0 may leave out.
    pub host: Option<&'a [u8]>,
    /// All header fields.
    pub fields: &'a [Header<'a>],
    /// Whether the connection may carry another request.
    pub persists: bool,
    /// The body, or `None` if it is past the limit. It is then not read, and the connection cannot
    /// go on.
    pub body: Option<Body<'a>>,
}

impl Framer {
    /// Reads the request at the start of `input`.
    #[inline(never)] // Profiles and instruction counts tell the stages of a request apart by function.
    pub fn request<'a>(
        &mut self,
        input: &'a [u8],
        fields: &'a mut Fields<'a>,
        sizes: &Sizes,
    ) -> Result<Framed<Request<'a>>, Error> {
        if !self.is_worth_parsing(input, sizes) {
            return Ok(Framed::Incomplete);
        }
        let mut parsed = httparse::Request::new(&mut []);
        let status = parsed.parse_with_uninit_headers(input, &mut fields.0);
        let in_target = parsed.method.is_some() && parsed.path.is_none() && status.is_ok();
        if parsed
            .path
            .is_some_and(|target| target.len() > sizes.target)
            || (in_target && input.len() > sizes.head)
        {
            return Err(Error::TargetTooLong);
        }
        let (Some(head), Some(method), Some(target)) = (
            self.head_length(status, input, sizes)?,
            parsed.method,
            parsed.path,
        ) else {
            return Ok(Framed::Incomplete);
        };

        let http11 = parsed.version == Some(1);
        let mut framing = Framing::default();
        let mut host = None;
        for field in &*parsed.headers {
            if !is_named(field, "host") {
                framing.note(field)?;
            } else if host.replace(field.value).is_some() {
                return Err(Error::Malformed("more than one Host"));
            }
        }
        // RFC 9112 §3.2 and §6.1.
        if http11 && host.is_none() {
            return Err(Error::Malformed("Host is missing"));
        }
        if !http11 && framing.length == Some(Length::Chunked) {
            return Err(Error::Malformed("HTTP/1.0 has no Transfer-Encoding"));
        }

        let persists = framing.persists(http11);
        let request = Request {
            method,
            target,
            http11,
            host,
            fields: parsed.headers,
            persists,
            body: None,
        };
        let is_new_head = self.head.is_none();
        let length = framing.length.unwrap_or(Length::Exactly(0));
        Ok(match self.body(input, head, length, sizes) {
            Ok(Some((body, length))) => Framed::Message(
                Request {
                    body: Some(body),
                    ..request
                },
                length,
            ),
            Ok(None) if is_new_head && request.expects_continue() => Framed::Continue,
            Ok(None) => Framed::Incomplete,
            Err(Error::BodyTooLong) => Framed::Message(
                Request {
                    persists: false,
                    ..request
                },
                head,
            ),
            Err(error) => return Err(error),
        })
    }
}

impl Request<'_> {
    fn expects_continue(&self) -> bool {
        self.http11
            && values(self.fields, "expect")
                .any(|value| value.eq_ignore_ascii_case(b"100-continue"))
    }
}
