//! Choosing a server's key exchange, so that a client need not send a second hello.
//!
//! rustls takes the strongest group that the client supports, whether or not the client has sent a
//! key for it. Many clients list P-384 and send a key for X25519 only. To ask them again
//! costs a round trip, and P-384 more than doubles the CPU time of a handshake.
//!
//! rustls has no setting for this, and a configuration's groups are fixed. But it asks each group
//! whether it is usable. So the session names its choice for the length of one call, and every
//! other group declines.

use std::cell::Cell;
use std::sync::LazyLock;

use rustls::crypto::aws_lc_rs::kx_group;
use rustls::crypto::{ActiveKeyExchange, CompletedKeyExchange, SupportedKxGroup};
use rustls::{NamedGroup, ProtocolVersion};

use super::hello::Offer;

/// The group to use under each version of TLS. With `None`, rustls chooses.
#[derive(Clone, Copy, Default)]
pub(super) struct Choice {
    tls12: Option<NamedGroup>,
    tls13: Option<NamedGroup>,
}

impl Choice {
    /// Takes the first of our groups for which the client has sent a key, or else that it supports.
    pub fn new(offer: &Offer) -> Self {
        let supported = |version| {
            let usable = GROUPS
                .iter()
                .filter(move |group| group.usable_for_version(version));
            usable
                .map(|group| group.name())
                .filter(|name| offer.supported.contains(name))
        };
        let with_key =
            supported(ProtocolVersion::TLSv1_3).find(|name| offer.with_key.contains(name));
        Self {
            tls12: supported(ProtocolVersion::TLSv1_2).next(),
            tls13: with_key.or_else(|| supported(ProtocolVersion::TLSv1_3).next()),
        }
    }

    /// Runs `work`, during which only the chosen groups among [`server_groups`] are usable.
    pub fn during<T>(self, work: impl FnOnce() -> T) -> T {
        IN_FORCE.set(self);
        let result = work();
        IN_FORCE.set(Self::default());
        result
    }
}

/// Returns the groups of a server, which follow the [`Choice`] in force.
pub(super) fn server_groups() -> Vec<&'static dyn SupportedKxGroup> {
    static WRAPPED: LazyLock<[IfChosen; 4]> = LazyLock::new(|| GROUPS.map(IfChosen));
    WRAPPED.iter().map(|group| group as _).collect()
}

/// A group that is not usable while another is chosen.
#[derive(Debug)]
struct IfChosen(&'static dyn SupportedKxGroup);

impl SupportedKxGroup for IfChosen {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, rustls::Error> {
        self.0.start()
    }

    fn start_and_complete(&self, peer_key: &[u8]) -> Result<CompletedKeyExchange, rustls::Error> {
        self.0.start_and_complete(peer_key)
    }

    fn name(&self) -> NamedGroup {
        self.0.name()
    }

    fn usable_for_version(&self, version: ProtocolVersion) -> bool {
        let chosen = match version {
            ProtocolVersion::TLSv1_3 => IN_FORCE.get().tls13,
            _ => IN_FORCE.get().tls12,
        };
        self.0.usable_for_version(version) && chosen.is_none_or(|name| name == self.name())
    }
}

thread_local! {
    static IN_FORCE: Cell<Choice> = Cell::default();
}

/// Our groups, best first: the post-quantum one, and then the others by their cost.
pub(super) static GROUPS: LazyLock<[&dyn SupportedKxGroup; 4]> = LazyLock::new(|| {
    [
        kx_group::X25519MLKEM768,
        kx_group::X25519,
        kx_group::SECP256R1,
        kx_group::SECP384R1,
    ]
});
