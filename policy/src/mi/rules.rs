//! The metadata of one host: what holds for it, and for each of its paths (RFC 8006 §3.2, §3.3, §4.1).

use std::sync::Arc;

use crate::geo::footprint_object::FootprintReader;
use crate::geo::prefix_map::PrefixMap;
use crate::mi::acl::{self, Times};
use crate::mi::pattern::PathPattern;
use crate::mi::signing::UriSigning;
use crate::model::client::Client;
use crate::model::refusal::Refusal;
use crate::model::request::Protocol;
use crate::model::target::{HttpTarget, UrlShape};
use crate::syntax::document::{DocumentError, Item};
use crate::syntax::uri::{normal_path, split_query};

/// What holds at one level, with all that it inherits.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rules {
    locations: Option<Arc<PrefixMap>>,
    times: Option<Arc<Times>>,
    protocols: Option<[bool; 2]>,
    pub fallback: Option<Arc<HttpTarget>>,
    pub signing: Option<Arc<UriSigning>>,
    /// The types that must be enforced, and cannot be.
    unenforceable: Vec<Arc<str>>,
    /// Whether some of the metadata could not be had.
    is_missing: bool,
}

#[derive(Debug, Default)]
pub(super) struct Level {
    rules: Rules,
    paths: Vec<(PathPattern, Level)>,
    /// Why this level or one below cannot be served, if one cannot.
    pub obstacle: Option<Refusal>,
}

pub(super) struct LevelReader<'a> {
    pub footprints: FootprintReader<'a>,
    pub enforced_elsewhere: &'a [String],
}

impl Level {
    /// The rules for a request, and what stands in the way of any.
    pub fn rules(&self, protocol: &Protocol<'_>) -> (&Rules, Option<Refusal>) {
        // §4.1.6: a DNS query could be for any of the paths.
        let Protocol::Http(http) = protocol else {
            return (&self.rules, self.obstacle);
        };
        let mut level = self;
        if !self.paths.is_empty() {
            let path = normal_path(split_query(http.target).0, true);
            while let Some((_, below)) = level
                .paths
                .iter()
                .find(|(pattern, _)| pattern.matches(&path))
            {
                level = below;
            }
        }
        (&level.rules, level.rules.obstacle())
    }
}

impl Rules {
    /// For how many seconds the request stays allowed. It narrows the client's scope.
    pub fn admit(
        &self,
        protocol: &Protocol<'_>,
        client: &mut Client,
        now: u64,
    ) -> Result<u32, Refusal> {
        if let Some(allowed) = &self.locations {
            let (is_allowed, scope) = allowed.has(client.address);
            client.narrow(scope);
            if !is_allowed {
                return Err(Refusal::Denied);
            }
        }
        let lifetime = self
            .times
            .as_ref()
            .map_or(Some(u64::MAX), |times| times.allowed_for(now))
            .ok_or(Refusal::Denied)?;
        match (self.protocols, protocol) {
            (Some(allowed), Protocol::Http(http)) if !allowed[http.scheme as usize] => {
                Err(Refusal::ProtocolDenied)
            }
            (Some([false, false]), _) => Err(Refusal::ProtocolDenied),
            _ => Ok(lifetime.try_into().unwrap_or(u32::MAX)),
        }
    }

    fn obstacle(&self) -> Option<Refusal> {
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
            .and_then(|item| self.fill(&mut level, &item))
        {
            fault.problem += "; what it applies to is not served";
            self.footprints.warn(fault);
            (level.rules.is_missing, level.paths) = (true, Vec::new());
        }
        level.obstacle = level
            .rules
            .obstacle()
            .or_else(|| level.paths.iter().find_map(|(_, below)| below.obstacle));
        level
    }

    fn fill(&mut self, level: &mut Level, item: &Item<'_, '_>) -> Result<(), DocumentError> {
        let mut seen = foldhash::HashSet::default();
        if let Some(list) = item.object()?.optional("metadata") {
            for object in list.elements()? {
                let kind: Arc<str> = object
                    .required("generic-metadata-type")?
                    .text()?
                    .trim()
                    .to_ascii_lowercase()
                    .into();
                // §3.3: the first of a type counts, and replaces the inherited one whole.
                if seen.insert(kind.clone()) {
                    self.apply(&mut level.rules, kind, &object)?;
                }
            }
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

    /// Table 3 of §3.2.
    fn apply(
        &mut self,
        rules: &mut Rules,
        kind: Arc<str>,
        object: &Item<'_, '_>,
    ) -> Result<(), DocumentError> {
        rules.unenforceable.retain(|other| *other != kind);
        let understood = match object.flag("incomprehensible", false)? {
            true => Err(object.fault(format!("{kind:?} is marked incomprehensible"))),
            false => object
                .required("generic-metadata-value")
                .and_then(|value| self.understand(rules, &kind, &value)),
        };
        if let Err(mut fault) = understood {
            let is_mandatory = object.flag("mandatory-to-enforce", true)?;
            fault.problem += if is_mandatory {
                "; it is mandatory, so what it applies to is refused"
            } else {
                "; it is ignored"
            };
            self.footprints.warn(fault);
            rules.unenforceable.extend(is_mandatory.then_some(kind));
        }
        Ok(())
    }

    fn understand(
        &mut self,
        rules: &mut Rules,
        kind: &str,
        value: &Item<'_, '_>,
    ) -> Result<(), DocumentError> {
        value.object()?;
        let is_enforced_elsewhere = self
            .enforced_elsewhere
            .iter()
            .any(|other| other.eq_ignore_ascii_case(kind));
        match kind {
            "mi.locationacl" => {
                self.footprints.was_blind = false;
                let allowed = value
                    .member("locations")
                    .map(|list| acl::locations(&list, &mut self.footprints))
                    .transpose()?;
                // A denial that matched nobody would let everybody in.
                if self.footprints.was_blind {
                    return Err(value.fault("no geo source has its kind of footprint"));
                }
                rules.locations = allowed.map(Arc::new);
            }
            "mi.timewindowacl" => {
                rules.times = value
                    .member("times")
                    .map(|list| Times::read(&list).map(Arc::new))
                    .transpose()?
            }
            "mi.protocolacl" => {
                rules.protocols = value
                    .member("protocol-acl")
                    .map(|list| acl::protocols(&list))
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
            _ => return Err(value.fault(format!("{kind:?} is not a type that is enforced here"))),
        }
        Ok(())
    }
}
