//! Which redirects the router follows, and with what request (RFC 9110 §15.4).
//!
//! The shards and the control side have their own HTTP clients, and both follow these rules.

use super::url::Url;

/// The redirects that one call has followed. They all stay within the origin of the call's URL, so
/// its credentials and its connections serve them all.
#[derive(Debug, Default)]
pub struct Redirects {
    followed: Vec<Hop>,
    /// A further port that means the same server.
    port_alias: Option<u16>,
}

/// A request that a redirect has led to.
#[derive(Debug, PartialEq)]
struct Hop {
    url: Url,
    keeps_body: bool,
}

/// Why a redirect is not followed.
#[derive(Debug, thiserror::Error)]
pub enum RedirectError {
    #[error("the redirect has no Location")]
    NoLocation,
    #[error("the redirect's Location is longer than {MAX_LOCATION} bytes")]
    TooLong,
    #[error("the redirect's Location is invalid: {0}")]
    Invalid(String),
    #[error("the redirect to {0} is not followed, because it leads to another origin")]
    OtherOrigin(Url),
    #[error("the redirect to {0} leads in a circle")]
    Circle(Url),
    #[error("there are more than {MAX_REDIRECTS} redirects in a row")]
    TooMany,
}

/// Whether `status` asks for the request to be made elsewhere.
pub fn is_redirect(status: u16) -> bool {
    matches!(status, 301..=303 | 307 | 308)
}

impl Redirects {
    /// Starts a call that dials `port`, whatever its `Host` says. Servers write either port into a
    /// `Location`.
    pub fn at_port(port: u16) -> Self {
        Self {
            followed: Vec::new(),
            port_alias: Some(port),
        }
    }

    /// Returns the URL to ask now, for a call that began at `first`.
    pub fn url<'a>(&'a self, first: &'a Url) -> &'a Url {
        self.followed.last().map_or(first, |hop| &hop.url)
    }

    /// Whether the request still has its first method and body. After a 303 it is a GET.
    ///
    /// A browser drops a POST's body after a 301 or 302 too, which §15.4.2 only tolerates. An RI
    /// request would then ask nothing.
    pub fn keeps_body(&self) -> bool {
        self.followed.last().is_none_or(|hop| hop.keeps_body)
    }

    /// Moves on to the `location` of a response whose `status` [is a redirect](is_redirect).
    pub fn follow(
        &mut self,
        first: &Url,
        status: u16,
        location: Option<&[u8]>,
    ) -> Result<(), RedirectError> {
        let location = location.ok_or(RedirectError::NoLocation)?;
        if location.len() > MAX_LOCATION {
            return Err(RedirectError::TooLong);
        }
        let joined = self.url(first).join(&String::from_utf8_lossy(location));
        let next = joined.map_err(RedirectError::Invalid)?;
        let is_alias = self.port_alias == Some(next.port()) && next.same_server(first);
        if !next.same_origin(first) && !is_alias {
            return Err(RedirectError::OtherOrigin(next));
        }
        let hop = Hop {
            url: Url {
                target: next.target,
                ..first.clone()
            },
            keeps_body: self.keeps_body() && status != 303,
        };
        if self.followed.contains(&hop) || (hop.keeps_body && hop.url == *first) {
            return Err(RedirectError::Circle(hop.url));
        }
        if self.followed.len() == MAX_REDIRECTS {
            return Err(RedirectError::TooMany);
        }
        self.followed.push(hop);
        Ok(())
    }
}

/// RFC 9110 §15.4 recalls this limit of earlier clients. Each redirect costs a round trip.
const MAX_REDIRECTS: usize = 5;
/// Few servers take a longer target.
const MAX_LOCATION: usize = 8 << 10;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_same_scheme_host_and_port_are_followed() {
        let first: Url = "https://a.test/x/y?key".parse().unwrap();
        for (location, want) in [
            ("z", Some("/x/z")),
            ("../z?q#part", Some("/z?q")),
            ("?other", Some("/x/y?other")),
            ("HTTPS://A.test:443/z", Some("/z")),
            ("//a.test/z", Some("/z")),
            ("https://a.test:8443/z", Some("/z")),
            ("https://a.test:444/z", None),
            ("http://a.test/z", None),
            ("http://a.test:443/z", None),
            ("http://a.test:8443/z", None),
            ("https://b.test:8443/z", None),
            ("//b.test/z", None),
            ("https://a.test.b.test/", None),
            ("https://a.test@b.test/", None),
            ("/z HTTP/1.1\r\nX: y", None),
            ("file:///z", None),
        ] {
            let mut redirects = Redirects::at_port(8443);
            let result = redirects.follow(&first, 302, Some(location.as_bytes()));
            let asked = result.ok().map(|()| redirects.url(&first).with_query());
            let want = want.map(|target| format!("https://a.test{target}"));
            assert_eq!(asked, want, "{location}");
        }
    }
}
