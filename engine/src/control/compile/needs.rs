//! What the metadata that we publish for a site needs of its dCDNs.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use cdni_policy::fci::Need;
use cdni_policy::mi::HostIndex;
use cdni_policy::{Downstream, Endpoint, Host};
use serde_json::Value;

use super::host_index::{passed_on, with_our_own};
use crate::config::{SiteSettings, name_of};
use crate::control::feeds::Content;

/// The needs of one site.
pub struct Needs {
    /// What the configuration publishes for every host.
    of_all: Vec<Need>,
    /// What each host of a uCDN's HostIndex needs beside that.
    by_host: Vec<(Host, Vec<Need>)>,
    index: Option<Arc<HostIndex>>,
}

impl Needs {
    /// Works out the needs of a site. `metadata` is its uCDN's, if it has any.
    pub fn new(settings: &SiteSettings, metadata: Option<&Content>) -> Self {
        let (index, received) = match metadata {
            Some(Content::Metadata { index, received }) => (Some(index.clone()), Some(&**received)),
            _ => (None, None),
        };
        let needs_of = |metadata| {
            let mut needs = BTreeSet::new();
            collect(&with_our_own(metadata, settings), &mut needs);
            needs
        };
        let of_all = needs_of(settings.published.clone());
        let mut seen = HashSet::new();
        let mut by_host = Vec::new();
        for (host, metadata) in received.into_iter().flat_map(passed_on) {
            if let Ok(endpoint) = host.trim().parse::<Endpoint>()
                && let Some(host) = name_of(endpoint.server())
                && seen.insert(host.clone())
            {
                let own = needs_of(metadata).difference(&of_all).cloned().collect();
                by_host.push((host.clone(), own));
            }
        }
        Self {
            of_all: of_all.into_iter().collect(),
            by_host,
            index,
        }
    }

    /// Returns `dcdn` as a step that declines wherever its advertisement lacks one of the needs.
    pub fn restrict(&self, dcdn: &Arc<Downstream>) -> Arc<Downstream> {
        let is_served = |host: &Host| self.index.as_ref().is_some_and(|index| index.serves(host));
        dcdn.with_needs(&self.of_all, &self.by_host, is_served)
            .map_or_else(|| dcdn.clone(), Arc::new)
    }
}

/// Adds the needs of a HostMetadata or PathMetadata object, and of all the paths below it.
fn collect(level: &Value, needs: &mut BTreeSet<Need>) {
    let mut seen = HashSet::new();
    for object in elements(&level["metadata"]) {
        let Some(kind) = object["generic-metadata-type"].as_str().map(str::trim) else {
            continue;
        };
        // RFC 8006 §3.3: only the first of a type counts.
        if !seen.insert(kind.to_ascii_lowercase()) || object["mandatory-to-enforce"] == false {
            continue;
        }
        let value = &object["generic-metadata-value"];
        if object["incomprehensible"] == true {
            needs.insert(Need::Incomprehensible(kind.into()));
        } else if !(kind.eq_ignore_ascii_case("MI.UriSigning") && value["enforce"] == false) {
            needs.insert(Need::Metadata(kind.into()));
        }
        if kind.eq_ignore_ascii_case("MI.SourceMetadata") {
            // The sources stand in for each other. One that is a Link may have any protocol.
            let protocols: Option<Vec<_>> = elements(&value["sources"])
                .map(|source| source["protocol"].as_str().map(String::from))
                .collect();
            needs.extend(protocols.filter(|it| !it.is_empty()).map(Need::Acquisition));
        }
    }
    for path in elements(&level["paths"]) {
        collect(&path["path-metadata"], needs);
    }
}

fn elements(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}
