//! The three access control lists (RFC 8006 §4.2.2 to §4.2.4).
//!
//! In each, the first rule that matches decides, and no match denies. Without its list, an ACL allows all.

use std::ops::Range;

use crate::fci::coverage::Offer;
use crate::geo::footprint_object::FootprintReader;
use crate::geo::prefix_map::PrefixMap;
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

/// The schemes that a ProtocolACL allows.
#[derive(Debug, Clone, Copy)]
pub(super) struct ProtocolAcl {
    http: bool,
    https: bool,
}

impl ProtocolAcl {
    pub fn read(list: &Item<'_, '_>) -> Result<Self, Fault> {
        let mut http = None;
        let mut https = None;
        for rule in list.elements()? {
            let named: Vec<_> = rule
                .required("protocols")?
                .list(|name| name.text().map(Offer::named))?;
            if named.contains(&Some(Offer::Http)) {
                http.get_or_insert(allows(&rule)?);
            }
            if named.contains(&Some(Offer::Https)) {
                https.get_or_insert(allows(&rule)?);
            }
        }
        Ok(Self {
            http: http.unwrap_or(false),
            https: https.unwrap_or(false),
        })
    }

    /// Whether the request is allowed. A DNS query could lead to either scheme, so one is enough.
    pub fn allows(self, protocol: &Protocol<'_>) -> bool {
        match protocol {
            Protocol::Http(request) => match request.scheme {
                Scheme::Http => self.http,
                Scheme::Https => self.https,
            },
            Protocol::Dns(_) => self.http || self.https,
        }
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
