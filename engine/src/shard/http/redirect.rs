//! A decision as the response to a viewer.

use cdni_policy::{Redirect, Refusal, Target};
use serde_json::json;

use super::cors::Grant;
use super::reply::Reply;
use crate::config::Response;
use crate::shard::request::Pending;
use crate::shard::routing::Routed;

pub struct Answer<'a> {
    pub settings: &'a Response,
    pub cors: Option<Grant<'a>>,
    /// The path and query that were asked for.
    pub target: &'a str,
}

impl Answer<'_> {
    #[inline]
    pub fn write(
        &self,
        outcome: Result<Routed<'_>, Refusal>,
        reply: Reply<'_>,
    ) -> Result<(), Pending> {
        let (routed, location) = match &outcome {
            Ok(
                routed @ Routed {
                    redirect:
                        Redirect {
                            target: Target::Location(location),
                            ..
                        },
                    ..
                },
            ) => (routed, location),
            refused => {
                let (status, cause) = match refused {
                    Err(refusal) if refusal.is_denial() => {
                        (403, "access to this content is denied")
                    }
                    Err(Refusal::Loop | Refusal::TooManyHops) => {
                        (508, "the redirects between CDNs have come to no server")
                    }
                    _ => (503, "no server is available for this client"),
                };
                return self.with_headers(reply.status(status)).cause(cause);
            }
        };
        let json = self
            .settings
            .json_answers
            .then(|| self.json(&location.to_string(), routed))
            .flatten();
        let mut reply = match json {
            None => reply
                .status(routed.redirect.status)
                .field("Location", location.parts()),
            Some(_) => reply.status(200),
        };
        if let Some((further, passed)) = routed.further {
            reply = reply
                .field("M-Location", location.parts().iter().chain([&further]))
                .field("M-Redirection-Count", &[itoa::Buffer::new().format(passed)]);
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
        Ok(())
    }

    /// Traffic Router's two forms, if the query asks for one.
    fn json(&self, location: &str, routed: &Routed<'_>) -> Option<String> {
        let query = self.target.split_once('?')?.1;
        let has = |wanted: &str| {
            query
                .split('&')
                .any(|parameter| parameter.eq_ignore_ascii_case(wanted))
        };
        if has("trred=false") {
            let further = routed
                .further
                .unwrap_or_default()
                .0
                .split_ascii_whitespace();
            let all: Vec<_> = [location].into_iter().chain(further).collect();
            return Some(json!({"locations": all}).to_string());
        }
        has("format=json").then(|| json!({"location": location}).to_string())
    }

    #[inline]
    fn with_headers<'r>(&self, reply: Reply<'r>) -> Reply<'r> {
        let reply = self
            .settings
            .headers
            .iter()
            .fold(reply, |reply, (name, value)| {
                reply.field(name, &[value.as_str()])
            });
        self.cors
            .iter()
            .fold(reply, |reply, cors| cors.write(reply))
    }
}
