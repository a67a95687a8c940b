//! Reading a downstream CDN's responses (RFC 7975 §4.4.2, §4.5.2, §4.6, §4.7).
//!
//! Every dialect's spelling is understood, and so is what the specifications' own examples get wrong.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::geo::footprint::{canonical, try_prefix};
use crate::model::answer::{Answer, Destination};
use crate::model::refusal::Refusal;
use crate::ri::dialect::header_name;
use crate::ri::members::{breaks_a_field, number, pick, strings};
use crate::ri::question::Recursion;
use crate::ri::request::Reader;
use crate::syntax::json::Json;
use crate::syntax::name::{Host, HostKey, ProviderId};
use crate::syntax::uri::Uri;

/// The reason why a response is not an [`Answer`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The CDN has answered with an RI error.
    #[error("RI error {code}: {reason:?}")]
    Refused {
        /// The error's `error-code`.
        code: u16,
        /// The error's `reason`.
        reason: String,
    },
    /// The response has an HTTP error status, and no RI error.
    #[error("HTTP status {0}")]
    Status(u16),
    /// The body is not an RI response.
    #[error("malformed answer: {0}")]
    Malformed(&'static str),
    /// The body is an RI response that must not reach the viewer.
    #[error("unusable answer: {0}")]
    Unusable(&'static str),
}

impl Failure {
    /// The refusal that a transit CDN gives its own caller, if no other step accepts.
    pub fn refusal(&self) -> Refusal {
        match self {
            Self::Refused { code: 502, .. } => Refusal::Loop,
            Self::Refused { code: 503, .. } => Refusal::TooManyHops,
            Self::Refused { code: 504, .. } => Refusal::OutOfCapacity,
            Self::Refused { code: 505, .. } => Refusal::DeliveryProtocol,
            Self::Refused { code: 506, .. } => Refusal::RedirectionProtocol,
            _ => Refusal::DownstreamFailed,
        }
    }
}

impl Reader {
    /// Reads the response to a question with this [`subject`](super::Question::subject). It may be
    /// reused for [`max_age`](super::max_age) seconds.
    pub fn answer(
        &mut self,
        recursion: &Recursion,
        subject: &str,
        status: u16,
        max_age: u32,
        body: &[u8],
    ) -> Result<Answer, Failure> {
        let read = self
            .parser
            .parse_in_place(body, |root| Answer::read(root, recursion, subject));
        match read.unwrap_or_else(|invalid| Err(Failure::Malformed(invalid.describe()))) {
            Err(refused @ Failure::Refused { .. }) => Err(refused),
            _ if status != 200 => Err(Failure::Status(status)),
            answer => answer.map(|answer| Answer { max_age, ..answer }),
        }
    }

    /// Makes an answer of a response for which [`answer`](Self::answer) gave `failure`, if that is
    /// an RI error and `max_age` lets it be reused (§4.6). The step declines for the clients in the
    /// answer's scope.
    pub fn reusable_error(
        &mut self,
        failure: &Failure,
        max_age: u32,
        body: &[u8],
    ) -> Option<Answer> {
        if max_age == 0 || !matches!(failure, Failure::Refused { .. }) {
            return None;
        }
        let scope = self
            .parser
            .parse_in_place(body, |root| read_scope(root.get("scope")));
        Some(Answer {
            destination: Destination::Nowhere(failure.refusal()),
            scope: scope.ok()?,
            max_age,
            cdn_path: Vec::new(),
            headers: Vec::new(),
            note: None,
        })
    }
}

impl Answer {
    fn read(root: Json<'_, '_>, recursion: &Recursion, subject: &str) -> Result<Self, Failure> {
        let [dns, http, scope, error, cdn_path] =
            pick(root, ["dns", "http", "scope", "error", "cdn-path"]);
        let dns = dns.filter(|dns| dns.is_object());
        let http = http.filter(|http| http.is_object());
        let has_redirect = dns.is_some() || http.is_some();
        let mut note = None;
        if let Some(error) = error.filter(|error| error.is_object()) {
            let ErrorObject { code, reason } = read_error(error);
            note = match code {
                // Only 4xx and 5xx are failures: the other classes inform, are reserved or are invalid.
                Some(code) if has_redirect && !(400..600).contains(&code) => {
                    Some(format!("{code} {reason}").into())
                }
                // The draft's code is optional, and means nothing.
                None if has_redirect => Some(reason.into()),
                _ => {
                    return Err(Failure::Refused {
                        code: code.unwrap_or(500),
                        reason,
                    });
                }
            };
        }
        let asked_by_http = subject.contains('/');
        let mut headers = Vec::new();
        let destination = match (dns, http, asked_by_http) {
            (Some(dns), None, false) => read_dns(dns, subject)?,
            (None, Some(http), true) => read_http(http, subject, recursion, &mut headers)?,
            _ => {
                return Err(Failure::Malformed(
                    "it has not the one dictionary that was asked for",
                ));
            }
        };
        Ok(Self {
            destination,
            scope: read_scope(scope),
            max_age: 0,
            cdn_path: read_cdn_path(cdn_path).unwrap_or_default(),
            headers,
            note,
        })
    }
}

fn read_scope(scope: Option<Json<'_, '_>>) -> Vec<IpNet> {
    strings(scope.map(|scope| scope.get("iprange").unwrap_or(scope)))
        .filter_map(try_prefix)
        .map(canonical)
        .take(MAX_RANGES)
        .collect()
}

/// Reads the whole path or none of it, because a transit CDN may not pass on a part (§4.2).
fn read_cdn_path(path: Option<Json<'_, '_>>) -> Option<Vec<Box<str>>> {
    let mut ids = Vec::new();
    for entry in path?.as_array()? {
        let id = entry.as_str().filter(|id| ProviderId::is_valid(id))?;
        if ids.len() == MAX_CDN_PATH {
            return None;
        }
        ids.push(id.into());
    }
    Some(ids)
}

/// The `error` dictionary of a response (§4.7).
struct ErrorObject {
    code: Option<u16>,
    reason: String,
}

fn read_error(error: Json<'_, '_>) -> ErrorObject {
    let [code, draft_code, reason, description] =
        pick(error, ["error-code", "code", "reason", "description"]);
    let reason = reason
        .or(description)
        .and_then(Json::as_str)
        .unwrap_or_default();
    ErrorObject {
        code: number(code).or_else(|| number(draft_code)),
        reason: reason.chars().take(200).collect(),
    }
}

fn read_dns(dns: Json<'_, '_>, qname: &str) -> Result<Destination, Failure> {
    let [rcode, name, a, aaaa, cname, ttl] =
        pick(dns, ["rcode", "name", "a", "aaaa", "cname", "ttl"]);
    if number::<u16>(rcode).ok_or(Failure::Malformed("rcode is missing"))? != 0 {
        return Err(Failure::Unusable("rcode is not 0"));
    }
    let name = name.and_then(Json::as_str).and_then(HostKey::new);
    if name.is_none_or(|name| name.as_str() != qname) {
        return Err(Failure::Unusable(
            "name is not the one that was asked about",
        ));
    }
    // RFC 2181 §8.
    let ttl = number::<i32>(ttl).map_or(0, i32::unsigned_abs);
    let mut addresses = Vec::new();
    for (list, ipv6) in [(a, false), (aaaa, true)] {
        let start = addresses.len();
        for text in strings(list).take(MAX_PER_FAMILY) {
            let is_usable = |address: &IpAddr| {
                address.is_ipv6() == ipv6 && !address.is_unspecified() && !address.is_multicast()
            };
            let Some(address) = text.parse().ok().filter(is_usable) else {
                // §4.2: an invalid key is ignored, and the others still count.
                addresses.truncate(start);
                break;
            };
            addresses.push(address);
        }
    }
    // The draft's example has both; addresses spare the viewer a query.
    if !addresses.is_empty() {
        return Ok(Destination::Addresses { addresses, ttl });
    }
    let Some(alias) = strings(cname).next() else {
        return Err(match strings(a).chain(strings(aaaa)).next() {
            Some(_) => Failure::Unusable("an address is no server's"),
            None => Failure::Malformed("it has no a, aaaa or cname"),
        });
    };
    match alias.parse::<Host>() {
        Ok(alias) if alias.as_str() != qname => Ok(Destination::Alias { alias, ttl }),
        _ => Err(Failure::Unusable(
            "cname is no host name, or the one that was asked about",
        )),
    }
}

fn read_http(
    http: Json<'_, '_>,
    uri: &str,
    recursion: &Recursion,
    headers: &mut Vec<(Box<str>, Box<str>)>,
) -> Result<Destination, Failure> {
    let [status, repeated] = pick(http, ["sc-status", "cs-uri"]);
    let status = number(status).ok_or(Failure::Malformed("sc-status is missing"))?;
    if !matches!(status, 301..=303 | 307 | 308) {
        return Err(Failure::Unusable("sc-status is no redirect"));
    }
    if repeated
        .and_then(Json::as_str)
        .is_some_and(|it| it.trim_end_matches('/') != uri.trim_end_matches('/'))
    {
        return Err(Failure::Unusable(
            "cs-uri is not the one that was asked about",
        ));
    }
    let mut location = None;
    for (key, value) in http.members() {
        let (Some(name), Some(value)) = (header_name(key, "sc"), value.as_str()) else {
            continue;
        };
        if name.eq_ignore_ascii_case("location") {
            // Other spellings are read, but never in place of the RFC's.
            if location.is_none() || key == "sc-(location)" {
                location = Some(value);
            }
        } else if let Some(name) = recursion
            .response_headers
            .iter()
            .find(|it| it.eq_ignore_ascii_case(name))
        {
            if breaks_a_field(value) {
                return Err(Failure::Unusable("a header has a line break or a NUL"));
            }
            if value.len() > MAX_HEADER_VALUE
                || value.contains(|it: char| it.is_control() && it != '\t')
            {
                continue;
            }
            headers.retain(|(other, _)| **other != **name);
            headers.push((name.as_str().into(), value.trim().into()));
        }
    }
    let url = location.ok_or(Failure::Malformed("sc-(location) is missing"))?;
    let has_host =
        Uri::parse(url).is_some_and(|url| HostKey::from_authority(url.authority).is_some());
    if !has_host || url == uri || url.len() > uri.len() + MAX_HEADER_VALUE {
        return Err(Failure::Unusable(
            "the location is no absolute http URL, or leads back here",
        ));
    }
    Ok(Destination::Location {
        url: url.into(),
        status,
    })
}

const MAX_CDN_PATH: usize = 32;
/// The most prefixes that are read of a scope. To ignore the rest costs only more calls.
const MAX_RANGES: usize = 1024;
const MAX_PER_FAMILY: usize = 8;
const MAX_HEADER_VALUE: usize = 4096;
