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
    /// A downstream CDN does not support a type of metadata that is mandatory for the host.
    MetadataType,
    /// A downstream CDN cannot acquire the content by any protocol that its sources have.
    AcquisitionProtocol,
    /// The step has no address of the family that the query asks for.
    AddressFamily,
}

impl Refusal {
    /// The refusal's name in logs and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::UnknownCaller => "unknown-caller",
            Self::UnknownHost => "unknown-host",
            Self::NotCovered => "not-covered",
            Self::Loop => "loop",
            Self::TooManyHops => "too-many-hops",
            Self::RedirectionProtocol => "redirection-protocol",
            Self::DeliveryProtocol => "delivery-protocol",
            Self::OutOfCapacity => "down-or-full",
            Self::DownstreamFailed => "dcdn-failed",
            Self::NoMetadata => "no-metadata",
            Self::MetadataType => "metadata-type",
            Self::AcquisitionProtocol => "acquisition-protocol",
            Self::Denied => "denied",
            Self::ProtocolDenied => "protocol-denied",
            Self::Unenforceable => "unenforceable",
            Self::Unsigned => "unsigned",
            Self::AddressFamily => "address-family",
        }
    }

    /// The reason, as a phrase.
    pub fn describe(self) -> &'static str {
        match self {
            Self::UnknownCaller => "the caller is no known upstream CDN",
            Self::UnknownHost => "the host is not routed",
            Self::NotCovered => "it does not cover the client",
            Self::Loop => "the request has been there, or here, before",
            Self::TooManyHops => "the request may pass no more CDNs",
            Self::RedirectionProtocol => "it has no target for this kind of request",
            Self::DeliveryProtocol => "it does not deliver by this protocol",
            Self::OutOfCapacity => "it is down or full",
            Self::DownstreamFailed => "it has given no redirect",
            Self::NoMetadata => "the upstream CDN's metadata is missing or stale",
            Self::MetadataType => "it does not support metadata that is mandatory",
            Self::AcquisitionProtocol => "it cannot acquire the content by its protocol",
            Self::Denied => "the client may not have the content",
            Self::ProtocolDenied => "the content may not be had by this protocol",
            Self::Unenforceable => "the metadata demands what is not enforced here",
            Self::Unsigned => "the URI has no valid signature",
            Self::AddressFamily => "it has no address of the family that was asked for",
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
