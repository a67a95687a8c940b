//! Cross-origin requests, as the Fetch standard has them.

use cdni_io::http1::Request;

use super::error::HttpError;
use super::fields::field;
use super::reply::Reply;
use crate::config::Cors;
use crate::shard::reason::{Outcome, Reason};

/// What a site allows the page that a request comes from.
pub struct Grant<'a> {
    cors: &'a Cors,
    /// The allowed origin as the configuration writes it, so that no text of the request's is sent back.
    origin: Option<&'a str>,
}

impl<'a> Grant<'a> {
    pub fn new(cors: &'a Cors, request: &Request<'_>) -> Self {
        let said = field(request, "origin").unwrap_or_default();
        let origin = cors
            .origins
            .iter()
            .find(|origin| *origin == "*" || origin.eq_ignore_ascii_case(said));
        Self {
            cors,
            origin: origin.map(String::as_str),
        }
    }

    pub fn is_preflight(request: &Request<'_>) -> bool {
        request.method == "OPTIONS" && field(request, "origin").is_some()
    }

    /// Answers a preflight in place, since browsers refuse one that is redirected.
    pub fn answer_preflight(&self, reply: Reply<'_>) -> Outcome {
        if self.origin.is_none() {
            return reply.refuse(HttpError::new(
                403,
                Reason::DENIED,
                "this origin is not allowed",
            ));
        }
        self.write(reply.status(204))
            .field(
                "Access-Control-Allow-Methods",
                &[self.cors.methods.as_str()],
            )
            .field(
                "Access-Control-Allow-Headers",
                &[self.cors.headers.as_str()],
            )
            .field("Access-Control-Max-Age", &[self.cors.max_age.as_str()])
            .end();
        Outcome::Unrouted(Reason::Static)
    }

    pub fn write<'r>(&self, mut reply: Reply<'r>) -> Reply<'r> {
        if let Some(origin) = self.origin {
            reply = reply.field("Access-Control-Allow-Origin", &[origin]);
            if self.cors.credentials {
                reply = reply.field("Access-Control-Allow-Credentials", &["true"]);
            }
        }
        if self.origin == Some("*") {
            reply
        } else {
            reply.field("Vary", &["Origin"])
        }
    }
}
