//! The reasons for which a request is not redirected.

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
