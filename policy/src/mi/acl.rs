//! The three access control lists (RFC 8006 §4.2.2 to §4.2.4).
//!
//! In each, the first rule that matches decides, and no match denies. Without its list, an ACL allows all.

use std::ops::Range;

use crate::geo::footprint_object::FootprintReader;
use crate::geo::prefix_map::PrefixMap;
use crate::model::delivery::Delivery;
use crate::model::request::Protocol;
use crate::syntax::document::{Fault, Item};
use crate::syntax::uri::Scheme;

/// Reads a LocationACL, and returns the clients that it allows.
pub(super) fn locations(
    list: &Item<'_, '_>,
    reader: &mut FootprintReader<'_>,
) -> Result<PrefixMap, Fault> {
    const UNMATCHED: u32 = 0;
    const DENIED: u32 = 1;
    const ALLOWED: u32 = 2;
    let mut verdicts = PrefixMap::default();
    for rule in list.elements()? {
        let clients = reader.any_of(&rule.required("footprints")?, true)?;
        let verdict = if allows(&rule)? { ALLOWED } else { DENIED };
        let matched = PrefixMap::of(clients.prefixes().iter().copied());
        verdicts = verdicts.combine(&matched, |earlier, matched| {
            if earlier == UNMATCHED && matched != 0 {
                verdict
            } else {
                earlier
            }
        });
    }
    Ok(verdicts.map(|verdict| (verdict == ALLOWED).into()))
}

/// What a ProtocolACL says of each [`Delivery`] protocol: whether it is allowed, if a rule names it.
#[derive(Debug, Clone, Copy)]
pub(super) struct ProtocolAcl {
    verdicts: [Option<bool>; Delivery::ALL.len()],
}

impl ProtocolAcl {
    pub fn read(list: &Item<'_, '_>) -> Result<Self, Fault> {
        let mut verdicts = [None; Delivery::ALL.len()];
        for rule in list.elements()? {
            let named: Vec<_> = rule
                .required("protocols")?
                .list(|name| name.text().map(Delivery::named))?;
            for protocol in named.into_iter().flatten() {
                verdicts[protocol as usize].get_or_insert(allows(&rule)?);
            }
        }
        Ok(Self { verdicts })
    }

    /// Whether the request is allowed. Over TLS, the newest protocol that the viewer speaks and
    /// that a rule names decides. A DNS query could lead to any protocol, so one is enough.
    pub fn allows(self, protocol: &Protocol<'_>) -> bool {
        let Protocol::Http(request) = protocol else {
            return self.verdicts.contains(&Some(true));
        };
        let spoken = match request.scheme {
            Scheme::Http => &[Delivery::Http],
            Scheme::Https => Delivery::spoken_over_tls(request.version),
        };
        spoken
            .iter()
            .find_map(|&protocol| self.verdicts[protocol as usize])
            .unwrap_or(false)
    }
}

/// The windows of a TimeWindowACL, in the order of its rules.
#[derive(Debug)]
pub(super) struct TimeWindowAcl {
    windows: Vec<Window>,
}

#[derive(Debug)]
struct Window {
    unix_times: Range<u64>,
    allows: bool,
}

impl TimeWindowAcl {
    pub fn read(list: &Item<'_, '_>) -> Result<Self, Fault> {
        let mut windows = Vec::new();
        for rule in list.elements()? {
            for window in rule.required("windows")?.elements()? {
                let start = window.required("start")?.number()?;
                let end = window.required("end")?.number()?;
                windows.push(Window {
                    unix_times: start..end,
                    allows: allows(&rule)?,
                });
            }
        }
        Ok(Self { windows })
    }

    /// For how many seconds from `now` access is sure to stay allowed; `None` if it is denied now.
    pub fn allowed_for(&self, now: u64) -> Option<u64> {
        let at = self
            .windows
            .iter()
            .position(|window| window.unix_times.contains(&now))?;
        let current = &self.windows[at];
        if !current.allows {
            return None;
        }
        // A denial that is listed earlier takes over as soon as it starts.
        let mut end = current.unix_times.end;
        for earlier in &self.windows[..at] {
            if !earlier.allows && earlier.unix_times.start > now {
                end = end.min(earlier.unix_times.start);
            }
        }
        Some(end - now)
    }
}

fn allows(rule: &Item<'_, '_>) -> Result<bool, Fault> {
    let Some(action) = rule.optional("action") else {
        return Ok(false);
    };
    match action.text()?.trim().to_ascii_lowercase().as_str() {
        "allow" => Ok(true),
        "deny" => Ok(false),
        _ => Err(action.fault("not an action; write \"allow\" or \"deny\"")),
    }
}
