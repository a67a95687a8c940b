//! Writing each kind of request, and judging its answer. None of this shares code with the router's
//! doors, so that a mistake there shows here.

pub mod dns;
pub mod http;
pub mod ri;

use std::borrow::Cow;

use crate::options::QueryType;
use crate::workload::Ask;

pub enum Protocol {
    Http,
    Dns {
        tcp: bool,
        kind: QueryType,
        depth: Option<u16>,
    },
    Ri(ri::Ri),
}

/// Why an answer is wrong.
pub type Wrong = Cow<'static, str>;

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

/// Checks that the answer's targets, in lower case with a space between, include one that is right for
/// the client. Returns the first.
pub fn expected_target<'a>(ask: &Ask<'_>, targets: &'a str) -> Result<&'a str, Wrong> {
    let expected = ask.client.map_or(&[][..], |client| &client.expected);
    let is_right = |target: &str| {
        let without_port = target
            .strip_prefix('[')
            .and_then(|it| it.split_once(']'))
            .or(target
                .rsplit_once(':')
                .filter(|(host, _)| !host.contains(':')));
        expected.iter().any(|right| {
            **right == *target || without_port.is_some_and(|(host, _)| **right == *host)
        })
    };
    if !expected.is_empty() && !targets.split(' ').any(is_right) {
        return Err("not the target that the clients file expects".into());
    }
    Ok(targets.split(' ').next().unwrap_or_default())
}

pub fn append(out: &mut Vec<u8>, parts: &[&str]) {
    parts
        .iter()
        .for_each(|part| out.extend_from_slice(part.as_bytes()));
}
