//! A workload speaks one of these protocols.

use super::ri::Ri;
use crate::options::QueryType;

pub enum Protocol {
    Http,
    Dns {
        tcp: bool,
        kind: QueryType,
        depth: Option<u16>,
    },
    Ri(Ri),
}

impl Protocol {
    pub fn is_udp(&self) -> bool {
        matches!(self, Self::Dns { tcp: false, .. })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Http => "HTTP",
            Self::Dns { tcp: false, .. } => "DNS over UDP",
            Self::Dns { tcp: true, .. } => "DNS over TCP",
            Self::Ri(_) => "RI",
        }
    }
}
