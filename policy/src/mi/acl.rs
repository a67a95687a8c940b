//! The three access control lists (RFC 8006 §4.2.2 to §4.2.4).
//!
//! In each, the first rule that matches decides, and no match denies. Without its list, an ACL allows all.

use std::ops::Range;

use crate::fci::coverage::Offer;
use crate::geo::footprint_object::FootprintReader;
use crate::geo::prefix_map::PrefixMap;
use crate::syntax::document::{DocumentError, Item};
use crate::syntax::uri::Scheme;

/// The clients that are allowed.
pub(super) fn locations(
    list: &Item<'_, '_>,
    reader: &mut FootprintReader<'_>,
) -> Result<PrefixMap, DocumentError> {
    const ALLOWED: u32 = 2;
    let mut verdicts = PrefixMap::default();
    for rule in list.elements()? {
        let (clients, verdict) = (
            reader.any_of(&rule.required("footprints")?, true)?,
            1 + u32::from(allows(&rule)?),
        );
        let matched = PrefixMap::of(clients.prefixes().iter().copied());
        verdicts = verdicts.combine(&matched, |earlier, matched| {
            if earlier == 0 {
                matched * verdict
            } else {
                earlier
            }
        });
    }
    Ok(verdicts.map(|verdict| (verdict == ALLOWED).into()))
}

/// Whether HTTP and HTTPS are allowed, indexed by [`Scheme`].
pub(super) fn protocols(list: &Item<'_, '_>) -> Result<[bool; 2], DocumentError> {
    let mut verdicts = [None; 2];
    for rule in list.elements()? {
        let named: Vec<_> = rule
            .required("protocols")?
            .list(|name| name.text().map(Offer::named))?;
        for (scheme, offer) in [(Scheme::Http, Offer::Http), (Scheme::Https, Offer::Https)] {
            if named.contains(&Some(offer)) {
                verdicts[scheme as usize].get_or_insert(allows(&rule)?);
            }
        }
    }
    Ok(verdicts.map(|verdict| verdict == Some(true)))
}

#[derive(Debug)]
pub(super) struct Times(Vec<(Range<u64>, bool)>);

impl Times {
    pub fn read(list: &Item<'_, '_>) -> Result<Self, DocumentError> {
        let mut windows = Vec::new();
        for rule in list.elements()? {
            for window in rule.required("windows")?.elements()? {
                windows.push((
                    window.required("start")?.number()?..window.required("end")?.number()?,
                    allows(&rule)?,
                ));
            }
        }
        Ok(Self(windows))
    }

    /// For how many seconds from `now` access is sure to stay allowed; `None` if it is not.
    pub fn allowed_for(&self, now: u64) -> Option<u64> {
        let at = self
            .0
            .iter()
            .position(|(window, _)| window.contains(&now))
            .filter(|&at| self.0[at].1)?;
        let denials = self.0[..at]
            .iter()
            .filter(|(window, allows)| !allows && window.start > now);
        Some(
            denials
                .map(|(window, _)| window.start)
                .fold(self.0[at].0.end, u64::min)
                - now,
        )
    }
}

fn allows(rule: &Item<'_, '_>) -> Result<bool, DocumentError> {
    let Some(action) = rule.optional("action") else {
        return Ok(false);
    };
    match action.text()?.trim().to_ascii_lowercase().as_str() {
        "allow" => Ok(true),
        "deny" => Ok(false),
        _ => Err(action.fault("not an action; write \"allow\" or \"deny\"")),
    }
}
