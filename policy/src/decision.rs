//! What [`decide`](crate::decide) comes to.

use std::net::IpAddr;

use arrayvec::ArrayVec;
use ipnet::IpNet;

use crate::ri::{Answer, Question};
use crate::{Location, Stamp};

/// The result of routing one request.
#[derive(Debug, Clone)]
#[expect(
    clippy::large_enum_variant,
    reason = "a box would allocate on every redirect"
)]
pub enum Decision<'a> {
    /// Send the viewer here.
    Redirect(Redirect<'a>),
    /// Ask these downstream CDNs at once. Decide again after each reply, with the reply in the context.
    Ask(Vec<Question<'a>>),
    /// There is nowhere to send the viewer.
    Refuse(Refusal),
}

/// Where to send the viewer, and for whom and how long that holds.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Redirect<'a> {
    /// Where.
    pub target: Target<'a>,
    /// For whom.
    pub scope: Scope,
    /// The TTL of a DNS answer.
    pub ttl: u32,
    /// For how many seconds an upstream CDN may reuse it.
    pub max_age: u32,
    /// The status of an HTTP redirect.
    pub status: u16,
    /// The pool or downstream CDN that accepted.
    pub via: &'a str,
    /// Whether it is to a pool that is down.
    pub is_last_resort: bool,
    /// The loop marks that must be added to the target.
    pub marks: Option<Stamp<'a>>,
    pub(crate) answer: Option<&'a Answer>,
}

impl<'a> Redirect<'a> {
    /// Further headers for an HTTP viewer, with names in lower case.
    pub fn headers(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        self.answer.into_iter().flat_map(Answer::headers)
    }
}

/// A redirection target.
#[derive(Debug, Clone)]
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
}

/// Why a request is not redirected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Refusal {
    /// The calling CDN is not one of our upstream CDNs.
    UnknownCaller,
    /// The host is not routed, or not for this caller.
    UnknownHost,
    /// No step of the route covers the client.
    NotCovered,
    /// The request has already passed through the CDN that would take it.
    Loop,
    /// The request may pass through no more CDNs.
    TooManyHops,
    /// The host is not redirected by this protocol, or only to another router.
    RedirectionProtocol,
    /// The content is not delivered by the viewer's protocol.
    DeliveryProtocol,
    /// What covers the client is down or full.
    OutOfCapacity,
    /// A downstream CDN did not answer in time, or not with a usable redirect.
    DownstreamFailed,
    /// The upstream CDN's metadata is missing or stale.
    NoMetadata,
    /// The client may not have the content, or not now.
    Denied,
    /// The content may not be had by this protocol.
    ProtocolDenied,
    /// The metadata demands something that is not enforced here.
    Unenforceable,
    /// The URI lacks a valid signature.
    Unsigned,
}

impl Refusal {
    /// A word for it, for logs and metrics.
    pub fn name(self) -> &'static str {
        self.texts().0
    }

    /// The reason, as a phrase.
    pub fn describe(self) -> &'static str {
        self.texts().1
    }

    fn texts(self) -> (&'static str, &'static str) {
        match self {
            Self::UnknownCaller => ("unknown-caller", "the caller is no known upstream CDN"),
            Self::UnknownHost => ("unknown-host", "the host is not routed"),
            Self::NotCovered => ("not-covered", "it does not cover the client"),
            Self::Loop => ("loop", "the request has been there, or here, before"),
            Self::TooManyHops => ("too-many-hops", "the request may pass no more CDNs"),
            Self::RedirectionProtocol => (
                "redirection-protocol",
                "it has no target for this kind of request",
            ),
            Self::DeliveryProtocol => ("delivery-protocol", "it does not deliver by this scheme"),
            Self::OutOfCapacity => ("down-or-full", "it is down or full"),
            Self::DownstreamFailed => ("dcdn-failed", "it has given no redirect"),
            Self::NoMetadata => (
                "no-metadata",
                "the upstream CDN's metadata is missing or stale",
            ),
            Self::Denied => ("denied", "the client may not have the content"),
            Self::ProtocolDenied => (
                "protocol-denied",
                "the content may not be had by this scheme",
            ),
            Self::Unenforceable => (
                "unenforceable",
                "the metadata demands what is not enforced here",
            ),
            Self::Unsigned => ("unsigned", "the URI has no valid signature"),
        }
    }

    /// Whether the viewer is forbidden the content, rather than we unable to serve it.
    pub fn is_denial(self) -> bool {
        matches!(
            self,
            Self::Denied | Self::ProtocolDenied | Self::Unenforceable | Self::Unsigned
        )
    }
}
