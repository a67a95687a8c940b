//! The kinds of DNS record that a step or a route can give.

use std::net::IpAddr;

use crate::syntax::name::Server;

/// The kinds of record that at least one client can get. The default has none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordKinds {
    /// Whether an answer can have an A record.
    pub ipv4: bool,
    /// Whether an answer can have an AAAA record.
    pub ipv6: bool,
    /// Whether an answer can be a CNAME.
    pub alias: bool,
}

impl RecordKinds {
    /// Every kind, for answers of which nothing is known ahead.
    pub const ALL: Self = Self {
        ipv4: true,
        ipv6: true,
        alias: true,
    };

    /// Whether a query for IPv6 addresses, or else for IPv4 ones, can get a record.
    pub fn can_answer(self, wants_ipv6: bool) -> bool {
        self.alias || if wants_ipv6 { self.ipv6 } else { self.ipv4 }
    }

    pub(crate) fn of(server: &Server) -> Self {
        Self {
            ipv4: matches!(server, Server::Address(IpAddr::V4(_))),
            ipv6: matches!(server, Server::Address(IpAddr::V6(_))),
            alias: matches!(server, Server::Name(_)),
        }
    }
}

/// Collecting kinds gives their union.
impl FromIterator<Self> for RecordKinds {
    fn from_iter<I: IntoIterator<Item = Self>>(kinds: I) -> Self {
        kinds.into_iter().fold(Self::default(), |all, one| Self {
            ipv4: all.ipv4 || one.ipv4,
            ipv6: all.ipv6 || one.ipv6,
            alias: all.alias || one.alias,
        })
    }
}
