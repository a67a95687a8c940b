//! The metadata of one host: what holds for it, and for each of its paths (RFC 8006 §3.2, §3.3, §4.1).

use std::sync::Arc;

use crate::geo::footprint_object::FootprintReader;
use crate::geo::prefix_map::PrefixMap;
use crate::mi::acl::{self, ProtocolAcl, TimeWindowAcl};
use crate::mi::pattern::PathPattern;
use crate::mi::signing::UriSigning;
use crate::model::client::Client;
use crate::model::refusal::Refusal;
use crate::model::request::Protocol;
use crate::model::target::{HttpTarget, UrlShape};
use crate::syntax::document::{Fault, FaultKind, Item};
use crate::syntax::uri::path_for_matching;

/// The metadata that applies to one host or path, with all that it inherits.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rules {
    locations: Option<Arc<PrefixMap>>,
    times: Option<Arc<TimeWindowAcl>>,
    protocols: Option<ProtocolAcl>,
    pub fallback: Option<Arc<HttpTarget>>,
    pub signing: Option<Arc<UriSigning>>,
    /// The types that must be enforced, and cannot be, as the document spells them.
    unenforceable: Vec<Arc<str>>,
    /// Whether some of the metadata could not be had.
    is_missing: bool,
}

/// A HostMetadata or PathMetadata object, with the paths below it.
#[derive(Debug, Default)]
pub(super) struct Level {
    rules: Rules,
    paths: Vec<(PathPattern, Level)>,
    /// The reason why this level or one below cannot be served, if one cannot.
    pub refusal: Option<Refusal>,
    /// Whether this level or one below has a fallback target.
    pub has_fallback: bool,
    /// Whether a level below has another fallback target than this one.
    has_path_fallbacks: bool,
}

pub(super) struct LevelReader<'a> {
    pub footprints: FootprintReader<'a>,
    pub enforced_elsewhere: &'a [String],
}

impl Level {
    /// Finds the rules for a request, and the refusal if they cannot be enforced.
    pub fn rules(&self, protocol: &Protocol<'_>) -> (&Rules, Option<Refusal>) {
        // §4.1.6: a DNS query could be for any of the paths.
        let Protocol::Http(http) = protocol else {
            return (&self.rules, self.refusal);
        };
        let mut level = self;
        if !self.paths.is_empty() {
            let path = path_for_matching(http.target);
            while let Some((_, below)) = level
                .paths
                .iter()
                .find(|(pattern, _)| pattern.matches(&path))
            {
                level = below;
            }
        }
        (&level.rules, level.rules.refusal())
    }

    /// Returns a type that cannot be enforced at this level or one below.
    pub fn unenforceable_type(&self) -> Option<&str> {
        self.rules.unenforceable_type().or_else(|| {
            self.paths
                .iter()
                .find_map(|(_, below)| below.unenforceable_type())
        })
    }

    /// Whether a DNS query falls back to the same server under `other`.
    pub fn has_dns_fallback_of(&self, other: &Self) -> bool {
        let [ours, theirs] =
            [self, other].map(|level| level.rules.fallback.as_ref().map(|to| to.host.server()));
        ours == theirs
    }

    /// Whether every path falls back to the same target under `other`.
    pub fn has_http_fallbacks_of(&self, other: &Self) -> bool {
        let has_same_paths = || {
            self.paths.len() == other.paths.len()
                && self.paths.iter().zip(&other.paths).all(
                    |((pattern, below), (other_pattern, other_below))| {
                        pattern == other_pattern && below.has_http_fallbacks_of(other_below)
                    },
                )
        };
        self.rules.fallback == other.rules.fallback
            && (!(self.has_path_fallbacks || other.has_path_fallbacks) || has_same_paths())
    }
}

impl Rules {
    /// Applies the ACLs, narrows the client's scope, and returns for how many seconds the request
    /// stays allowed.
    pub fn admit(
        &self,
        protocol: &Protocol<'_>,
        client: &mut Client,
        now: u64,
    ) -> Result<u32, Refusal> {
        if let Some(allowed) = &self.locations {
            let verdict = allowed.contains(client.address);
            client.narrow(verdict.scope);
            if !verdict.holds {
                return Err(Refusal::Denied);
            }
        }
        let lifetime = match &self.times {
            Some(times) => times.allowed_for(now).ok_or(Refusal::Denied)?,
            None => u64::MAX,
        };
        if self.protocols.is_some_and(|acl| !acl.allows(protocol)) {
            return Err(Refusal::ProtocolDenied);
        }
        Ok(lifetime.try_into().unwrap_or(u32::MAX))
    }

    pub fn unenforceable_type(&self) -> Option<&str> {
        self.unenforceable.first().map(|kind| &**kind)
    }

    fn refusal(&self) -> Option<Refusal> {
        if self.is_missing {
            Some(Refusal::NoMetadata)
        } else {
            (!self.unenforceable.is_empty()).then_some(Refusal::Unenforceable)
        }
    }
}

impl LevelReader<'_> {
    /// Reads the HostMetadata or PathMetadata under `key`. A fault in it forbids serving what it is for (§6.2).
    pub fn level(&mut self, owner: &Item<'_, '_>, key: &str, inherited: &Rules) -> Level {
        let mut level = Level {
            rules: inherited.clone(),
            ..Level::default()
        };
        if let Err(mut fault) = owner
            .required(key)
            .and_then(|item| self.read_into(&mut level, &item))
        {
            fault.error.problem += "; what it applies to is not served";
            self.footprints.warn(fault);
            level.rules.is_missing = true;
            level.paths = Vec::new();
        }
        level.refusal = level
            .rules
            .refusal()
            .or_else(|| level.paths.iter().find_map(|(_, below)| below.refusal));
        level.has_fallback = level.rules.fallback.is_some();
        for (_, below) in &level.paths {
            level.has_fallback |= below.has_fallback;
            level.has_path_fallbacks |=
                below.has_path_fallbacks || below.rules.fallback != level.rules.fallback;
        }
        level
    }

    fn read_into(&mut self, level: &mut Level, item: &Item<'_, '_>) -> Result<(), Fault> {
        if let Some(list) = item.object()?.optional("metadata") {
            let mut seen = foldhash::HashSet::default();
            // The objects after a faulty one are read too, since one may be the fallback target.
            let mut outcome = Ok(());
            for object in list.elements()? {
                let applied = object.required("generic-metadata-type").and_then(|name| {
                    let name = name.text()?.trim();
                    // §3.3: the first of a type counts, and replaces the inherited one whole.
                    if seen.insert(name.to_ascii_lowercase()) {
                        self.apply(&mut level.rules, name, &object)?;
                    }
                    Ok(())
                });
                outcome = outcome.and(applied);
            }
            outcome?;
        }
        let Some(paths) = item.optional("paths") else {
            return Ok(());
        };
        for path in paths.elements()? {
            let pattern = path.required("path-pattern")?;
            let pattern = PathPattern::new(
                pattern.required("pattern")?.text()?,
                pattern.flag("case-sensitive", false)?,
            );
            level
                .paths
                .push((pattern, self.level(&path, "path-metadata", &level.rules)));
        }
        Ok(())
    }

    /// Applies one GenericMetadata object to `rules`, by Table 3 of §3.2.
    fn apply(&mut self, rules: &mut Rules, name: &str, object: &Item<'_, '_>) -> Result<(), Fault> {
        let kind = name.to_ascii_lowercase();
        rules
            .unenforceable
            .retain(|other| !other.eq_ignore_ascii_case(name));
        let outcome = if object.flag("incomprehensible", false)? {
            let problem = format!("{kind:?} is marked incomprehensible");
            Err(object.fault_of(FaultKind::Unenforceable, problem))
        } else {
            object
                .required("generic-metadata-value")
                .and_then(|value| self.read_value(rules, &kind, &value))
        };
        if let Err(mut fault) = outcome {
            let is_mandatory = object.flag("mandatory-to-enforce", true)?;
            fault.error.problem += if is_mandatory {
                "; it is mandatory, so what it applies to is not served"
            } else {
                "; it is ignored"
            };
            self.footprints.warn(fault);
            if is_mandatory {
                rules.unenforceable.push(name.into());
            }
        }
        Ok(())
    }

    fn read_value(
        &mut self,
        rules: &mut Rules,
        kind: &str,
        value: &Item<'_, '_>,
    ) -> Result<(), Fault> {
        value.object()?;
        let is_enforced_elsewhere = self
            .enforced_elsewhere
            .iter()
            .any(|other| other.eq_ignore_ascii_case(kind));
        match kind {
            "mi.locationacl" => {
                self.footprints.lacks_geo_source = false;
                let allowed = value
                    .member("locations")
                    .map(|list| acl::locations(&list, &mut self.footprints))
                    .transpose()?;
                // A denial that matched nobody would let everybody in.
                if self.footprints.lacks_geo_source {
                    let problem = "no geo source has its kind of footprint";
                    return Err(value.fault_of(FaultKind::Unenforceable, problem));
                }
                rules.locations = allowed.map(Arc::new);
            }
            "mi.timewindowacl" => {
                rules.times = value
                    .member("times")
                    .map(|list| TimeWindowAcl::read(&list).map(Arc::new))
                    .transpose()?
            }
            "mi.protocolacl" => {
                rules.protocols = value
                    .member("protocol-acl")
                    .map(|list| ProtocolAcl::read(&list))
                    .transpose()?
            }
            "mi.fallbacktarget" => {
                let shape = UrlShape {
                    scheme: value.parse_optional("scheme")?,
                    ..UrlShape::default()
                };
                rules.fallback = Some(Arc::new(HttpTarget {
                    host: value.required("host")?.parse()?,
                    shape,
                }));
            }
            "mi.urisigning" if is_enforced_elsewhere || !value.flag("enforce", true)? => {
                rules.signing = Some(Arc::new(UriSigning::read(value)?))
            }
            _ if is_enforced_elsewhere => {}
            _ => {
                let problem = format!("{kind:?} is not a type that is enforced here");
                return Err(value.fault_of(FaultKind::Unenforceable, problem));
            }
        }
        Ok(())
    }
}
