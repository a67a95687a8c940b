//! Responses, as a client reads them.

use httparse::Header;

use super::body::{Body, Length};
use super::error::Error;
use super::fields::Fields;
use super::framer::{Framed, Framer, Framing};
use super::sizes::Sizes;

/// A whole response.
#[derive(Debug, Clone, Copy)]
pub struct Response<'a> {
    /// The status code.
    pub status: u16,
    /// All header fields.
    pub fields: &'a [Header<'a>],
    /// Whether the connection may carry another request.
    pub persists: bool,
    /// The body, or `None` if it has no length, and so is all that follows until the connection
    /// closes.
    pub body: Option<Body<'a>>,
}

impl Framer {
    /// Reads the response at the start of `input`, to a request that was not HEAD.
    pub fn response<'a>(
        &mut self,
        input: &'a [u8],
        fields: &'a mut Fields<'a>,
        sizes: &Sizes,
    ) -> Result<Framed<Response<'a>>, Error> {
        if !self.is_worth_parsing(input, sizes) {
            return Ok(Framed::Incomplete);
        }
        let mut parsed = httparse::Response::new(&mut []);
        let result = httparse::ParserConfig::default().parse_response_with_uninit_headers(
            &mut parsed,
            input,
            &mut fields.0,
        );
        let (Some(head), Some(status)) = (self.head_length(result, input, sizes)?, parsed.code)
        else {
            return Ok(Framed::Incomplete);
        };
        let mut framing = Framing::default();
        for field in &*parsed.headers {
            framing.note(field)?;
        }

        let response = Response {
            status,
            fields: parsed.headers,
            persists: false,
            body: None,
        };
        // RFC 9112 §6.3.
        let length = if matches!(status, 100..200 | 204 | 304) {
            Some(Length::Exactly(0))
        } else {
            framing.length
        };
        let Some(length) = length else {
            *self = Self::default();
            return Ok(Framed::Message(response, head));
        };
        let persists = framing.persists(parsed.version == Some(1));
        Ok(match self.body(input, head, length, sizes)? {
            Some((body, length)) => Framed::Message(
                Response {
                    persists,
                    body: Some(body),
                    ..response
                },
                length,
            ),
            None => Framed::Incomplete,
        })
    }
}
