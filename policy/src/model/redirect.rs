//! A redirect: its target, its scope and its lifetime.

use std::net::IpAddr;

use arrayvec::ArrayVec;
use ipnet::IpNet;

use crate::model::answer::Answer;
use crate::model::marks::Stamp;
use crate::model::target::Location;

/// Where to send the viewer, and for whom and how long that holds.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Redirect<'a> {
    /// The place that the viewer is sent to.
    pub target: Target<'a>,
    /// The clients that get the same redirect.
    pub scope: Scope,
    /// The TTL of a DNS answer.
    pub ttl: u32,
    /// The number of seconds for which an upstream CDN may reuse the redirect.
    pub max_age: u32,
    /// The status of an HTTP redirect.
    pub status: u16,
    /// The pool or downstream CDN that accepted.
    pub via: &'a str,
    /// The name of the surrogate, if the target is the URL or the alias of one of ours.
    pub surrogate: Option<&'a str>,
    /// Whether the redirect leads to a pool or a CDN that is down.
    pub is_last_resort: bool,
    /// The loop marks that must be added to the target.
    pub marks: Option<Stamp<'a>>,
    /// The downstream CDN's answer, if the redirect relays one.
    pub(crate) answer: Option<&'a Answer>,
}

impl<'a> Redirect<'a> {
    /// A redirect to nowhere, which stands in until a step accepts.
    #[inline]
    pub(crate) fn blank() -> Self {
        Self {
            target: Target::Alias(""),
            scope: Scope {
                network: IpNet::default(),
                subnet_length: 0,
                is_for_one_request: false,
            },
            ttl: 0,
            max_age: 0,
            status: 0,
            via: "",
            surrogate: None,
            is_last_resort: false,
            marks: None,
            answer: None,
        }
    }

    /// Further headers for an HTTP viewer, with names in lower case.
    pub fn headers(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        self.answer.into_iter().flat_map(Answer::headers)
    }
}

/// A redirection target.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target<'a> {
    /// For DNS: addresses of either family, best first.
    Addresses(Addresses),
    /// For DNS: a CNAME.
    Alias(&'a str),
    /// For HTTP: a URL.
    Location(Location<'a>),
}

/// A few addresses, held without allocating.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Addresses(ArrayVec<IpAddr, 16>);

impl std::ops::Deref for Addresses {
    type Target = [IpAddr];

    fn deref(&self) -> &[IpAddr] {
        &self.0
    }
}

/// Repeats, and addresses that no longer fit, are left out.
impl Extend<IpAddr> for Addresses {
    fn extend<I: IntoIterator<Item = IpAddr>>(&mut self, addresses: I) {
        for address in addresses {
            if !self.0.is_full() && !self.0.contains(&address) {
                self.0.push(address);
            }
        }
    }
}

impl FromIterator<IpAddr> for Addresses {
    fn from_iter<I: IntoIterator<Item = IpAddr>>(addresses: I) -> Self {
        let mut all = Self::default();
        all.extend(addresses);
        all
    }
}

/// The clients that get the same answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Scope {
    /// The widest such prefix around the address that was routed on.
    pub network: IpNet,
    /// The SCOPE PREFIX-LENGTH for the query's client subnet (RFC 7871 §6).
    pub subnet_length: u8,
    /// Whether the answer depends on both the sender and the subnet, which no prefix can express.
    pub(crate) is_for_one_request: bool,
}
