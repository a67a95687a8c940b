//! A downstream CDN's answer, as it is kept and relayed.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::model::refusal::Refusal;
use crate::syntax::name::Host;

/// A redirect from a downstream CDN, checked to be safe to pass on, or an error of that CDN which
/// may be [reused](crate::ri::Reader::reusable_error).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Answer {
    pub(crate) destination: Destination,
    pub(crate) scope: Vec<IpNet>,
    pub(crate) max_age: u32,
    pub(crate) cdn_path: Vec<Box<str>>,
    pub(crate) headers: Vec<(Box<str>, Box<str>)>,
    pub(crate) note: Option<Box<str>>,
}

/// The place that a downstream CDN sends the viewer to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Destination {
    Addresses { addresses: Vec<IpAddr>, ttl: u32 },
    Alias { alias: Host, ttl: u32 },
    Location { url: Box<str>, status: u16 },
    Nowhere(Refusal),
}

impl Answer {
    /// Whether the answer's scope and lifetime let it be reused for all of `client`.
    pub fn serves(&self, client: IpNet) -> bool {
        self.max_age > 0 && self.scope.iter().any(|range| range.contains(&client))
    }

    /// The number of seconds for which the answer could be reused when it came.
    pub fn max_age(&self) -> u32 {
        self.max_age
    }

    /// The headers for the viewer, with names in lower case.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter().map(|(name, value)| (&**name, &**value))
    }

    /// The informational error that came with the answer.
    pub fn note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    /// An estimate of the bytes that the answer takes, with the allocator's overhead.
    pub(crate) fn size_in_memory(&self) -> usize {
        let destination = match &self.destination {
            Destination::Addresses { addresses, .. } => size_of::<IpAddr>() * addresses.capacity(),
            Destination::Alias { alias, .. } => alias.as_str().len(),
            Destination::Location { url, .. } => url.len(),
            Destination::Nowhere(_) => 0,
        };
        let headers = self.headers.iter().flat_map(|(name, value)| [name, value]);
        let texts: usize = headers
            .chain(&self.cdn_path)
            .chain(&self.note)
            .map(|text| text.len() + 64)
            .sum();
        size_of::<Self>() + 96 + destination + texts + size_of::<IpNet>() * self.scope.capacity()
    }
}
