//! A decision as the response to a viewer.

use cdni_policy::{Location, Refusal, Target};
use serde_json::json;

use super::cors::Grant;
use super::reply::Reply;
use crate::config::{Denied, Response};
use crate::shard::routing::{Refused, Routed};

/// What shapes the response to one viewer.
pub struct Answer<'a> {
    pub settings: &'a Response,
    pub denied: &'a Denied,
    pub method: &'a str,
    pub cors: Option<Grant<'a>>,
    /// The path and query that were asked for.
    pub target: &'a str,
}

impl Answer<'_> {
    #[inline]
    pub fn write(&self, decision: Result<Routed<'_>, Refused>, reply: Reply<'_>) {
        match decision {
            Ok(routed) => match &routed.redirect.target {
                Target::Location(location) => self.write_redirect(&routed, location, reply),
                _ => self.write_refusal(Refusal::RedirectionProtocol, reply),
            },
            Err(refused) => self.write_refusal(refused.refusal, reply),
        }
    }

    #[inline]
    fn write_redirect(&self, routed: &Routed<'_>, location: &Location<'_>, reply: Reply<'_>) {
        let json = if self.settings.json_answers {
            self.json(&location.to_string(), routed)
        } else {
            None
        };
        let mut reply = match json {
            None => reply
                .status(routed.redirect.status)
                .field("Location", location.parts()),
            Some(_) => reply.status(200),
        };
        if let Some(multi) = routed.multi_location {
            reply = reply
                .field(
                    "M-Location",
                    location.parts().iter().chain([&multi.further]),
                )
                .field(
                    "M-Redirection-Count",
                    &[itoa::Buffer::new().format(multi.passed)],
                );
        }
        if let Some(cookie) = routed.cookie {
            reply = reply.field("Set-Cookie", &[cookie]);
        }
        // A signed redirect is good for one viewer, and no longer than its token.
        let mut cache_control = if routed.is_signed {
            "no-store"
        } else {
            &self.settings.cache_control
        };
        for (name, value) in routed.redirect.headers() {
            match name {
                "cache-control" if routed.is_signed => {}
                "cache-control" => cache_control = value,
                _ => reply = reply.field(name, &[value]),
            }
        }
        let reply = self.with_headers(reply.field("Cache-Control", &[cache_control]));
        match json {
            None => reply.empty(),
            Some(json) => reply.body("application/json", &[json.as_bytes()]),
        }
    }

    fn write_refusal(&self, refusal: Refusal, reply: Reply<'_>) {
        if refusal == Refusal::Denied
            && let Some(url) = &self.denied.url
        {
            // The page is fetched with GET, whatever was refused. No cache may keep a block.
            let status = if matches!(self.method, "GET" | "HEAD") {
                302
            } else {
                303
            };
            let reply = reply
                .status(status)
                .field("Location", &[url.value.as_str()])
                .field("Cache-Control", &["no-store"]);
            return self.with_headers(reply).empty();
        }
        let (status, cause) = match refusal {
            _ if refusal.is_denial() => (403, "access to this content is denied"),
            Refusal::Loop | Refusal::TooManyHops => {
                (508, "the redirects between CDNs have come to no server")
            }
            _ => (503, "no server is available for this client"),
        };
        self.with_headers(reply.status(status)).cause(cause);
    }

    /// Returns the answer in one of Traffic Router's two JSON forms, if the query asks for one.
    fn json(&self, location: &str, routed: &Routed<'_>) -> Option<String> {
        let (_, query) = self.target.split_once('?')?;
        let has = |wanted: &str| {
            query
                .split('&')
                .any(|parameter| parameter.eq_ignore_ascii_case(wanted))
        };
        if has("trred=false") {
            let further = routed.multi_location.map_or("", |multi| multi.further);
            let all: Vec<_> = [location]
                .into_iter()
                .chain(further.split_ascii_whitespace())
                .collect();
            return Some(json!({"locations": all}).to_string());
        }
        has("format=json").then(|| json!({"location": location}).to_string())
    }

    /// Adds the site's own header fields, and those of CORS.
    #[inline]
    fn with_headers<'r>(&self, mut reply: Reply<'r>) -> Reply<'r> {
        for (name, value) in &self.settings.headers {
            reply = reply.field(name, &[value.as_str()]);
        }
        match &self.cors {
            Some(cors) => cors.write(reply),
            None => reply,
        }
    }
}
