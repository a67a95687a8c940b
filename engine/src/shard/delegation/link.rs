//! One connection to a dCDN, and the reading of its responses.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use cdni_io::http1::{self, Fields, Framed, Framer, Sizes};

use super::freshness;
use crate::base::redirects::is_redirect;
use crate::config::Remote;

/// One connection to a dCDN.
pub struct Link {
    pub(super) remote: Arc<Remote>,
    pub(super) address: SocketAddr,
    /// The ID of the call whose response is due.
    pub(super) exchange: Option<u64>,
    /// Whether the connection has been kept after a response.
    pub(super) is_kept: bool,
    framer: Framer,
    /// The head, and the body so far, of a response that ends with its connection.
    unframed: Option<(Head, Vec<u8>)>,
}

/// The state of a shard's connections, some of which are ours to dCDNs.
pub trait LinkState {
    fn from_link(link: Link) -> Self;
    fn link(&mut self) -> Option<&mut Link>;
}

/// What matters of a response's head.
pub struct Head {
    pub status: u16,
    pub max_age: u32,
    /// Only a redirect's `Location` is kept.
    pub location: Option<Vec<u8>>,
}

/// What a link has found in its input.
pub enum Reading<'a> {
    Incomplete,
    /// So many bytes are used, and the response is still to come or to end.
    Used(usize),
    /// The response, which uses all the input.
    Response {
        head: Head,
        body: &'a [u8],
        /// Whether the connection may carry another call.
        persists: bool,
    },
}

impl Link {
    pub(super) fn new(remote: Arc<Remote>, address: SocketAddr) -> Self {
        Self {
            remote,
            address,
            exchange: None,
            is_kept: false,
            framer: Framer::default(),
            unframed: None,
        }
    }

    /// Reads from `input`. A chunked body is put together in `dechunked`.
    pub(super) fn read<'a>(
        &mut self,
        input: &'a [u8],
        fields: &'a mut Fields<'a>,
        dechunked: &'a mut Vec<u8>,
    ) -> Result<Reading<'a>, http1::Error> {
        if let Some((_, body)) = &mut self.unframed {
            if body.len() + input.len() > SIZES.body {
                return Err(http1::Error::BodyTooLong);
            }
            body.extend_from_slice(input);
            return Ok(Reading::Used(input.len()));
        }
        let Framed::Message(response, length) = self.framer.response(input, fields, &SIZES)? else {
            return Ok(Reading::Incomplete);
        };
        if response.status < 200 {
            return Ok(Reading::Used(length));
        }
        let mut head = Head {
            status: response.status,
            max_age: freshness::max_age(response.fields),
            location: None,
        };
        if is_redirect(head.status) {
            head.location = http1::values(response.fields, "location")
                .next()
                .map(Vec::from);
        }
        let body = match response.body {
            Some(body) => body.content(dechunked),
            // These bodies say nothing, so there is no waiting for their end.
            None if is_redirect(head.status) || head.status == REQUEST_TIMEOUT => &[],
            None => {
                self.unframed = Some((head, Vec::new()));
                return Ok(Reading::Used(length));
            }
        };
        Ok(Reading::Response {
            // More bytes could only be an answer to nothing, and must not meet the next call.
            persists: response.persists && length == input.len() && head.status != REQUEST_TIMEOUT,
            head,
            body,
        })
    }

    /// Returns the response that the connection's end completes, or else why there is none.
    pub(super) fn finish(&mut self, end: io::Result<()>) -> io::Result<(Head, Vec<u8>)> {
        match (self.unframed.take(), end) {
            (Some(response), Ok(())) => Ok(response),
            // RFC 9112 §9.8: anyone on the way can forge a FIN, and so cut the body short.
            (Some(_), Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => Err(
                io::Error::other("the answer has no length, and ended without TLS close_notify"),
            ),
            (_, Err(error)) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error),
            _ => Err(io::Error::other("the connection closed without an answer")),
        }
    }
}

/// A server sends this status as it gives up an idle connection (RFC 9110 §15.5.9).
pub const REQUEST_TIMEOUT: u16 = 408;

const SIZES: Sizes = Sizes {
    target: 0,
    head: 16 << 10,
    body: 64 << 10,
};
