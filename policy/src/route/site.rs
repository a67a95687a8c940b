//! A group of hosts, and its route.

use std::sync::Arc;

use crate::balance::hashing::Hashing;
use crate::geo::area::Area;
use crate::geo::footprint::PrefixLengths;
use crate::mi::host_index::HostIndex;
use crate::mi::pattern::PathPattern;
use crate::mi::signing::UriSigning;
use crate::model::records::RecordKinds;
use crate::model::request::{Protocol, Request};
use crate::model::target::HttpTarget;
use crate::route::step::Step;
use crate::syntax::name::Host;
use crate::syntax::uri::path_for_matching;

/// How a group of hosts is routed: a service of ours, or an upstream CDN's hosts.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Site {
    /// The steps, which are tried in order. The first that accepts wins.
    pub route: Vec<Step>,
    /// Routes by path. For HTTP, that of the first pattern that matches replaces `route`.
    pub paths: Vec<(PathPattern, Vec<Step>)>,
    /// The settings that pick the surrogate for an HTTP request.
    pub hashing: Hashing,
    /// The HTTP status of a redirect for GET or HEAD.
    pub status: u16,
    /// Whether a viewer that no step accepts goes to a step that is down, rather than nowhere.
    pub has_last_resort: bool,
    /// Whether DNS queries are routed.
    pub by_dns: bool,
    /// Whether HTTP requests are routed.
    pub by_http: bool,
    /// Whether a step with only IPv4 addresses accepts a query for AAAA, which then gets no records.
    /// If not, that step declines.
    pub allows_empty_aaaa: bool,
    /// The kinds of DNS record that any client can get. Setting it from
    /// [`find_record_kinds`](Self::find_record_kinds) spares the search for a family that no step has.
    pub record_kinds: RecordKinds,
    /// The number of seconds for which an answer may be reused.
    pub ttl: u32,
    /// The most CDNs that a request may have passed when it is handed on.
    pub max_hops: Option<u32>,
    /// The widest scope that an answer may have, so that it reveals less of the footprints (RFC
    /// 7975 §5).
    pub widest_scope: PrefixLengths,
    /// Whether content is delivered by HTTP, and by HTTPS, in that order.
    pub delivers: [bool; 2],
    /// The upstream CDN's metadata.
    pub metadata: Option<Arc<HostIndex>>,
    /// Whether the site has hosts that `metadata` does not list. A viewer whose host is not known
    /// may be one of theirs, and so gets no fallback target from the metadata.
    pub has_hosts_without_metadata: bool,
    /// The target for viewers that no step accepts, unless the metadata names one.
    pub fallback: Option<HttpTarget>,
    /// The host whose content is meant.
    pub original: Original,
    /// The access rules, each of which must let the client in.
    pub gates: Vec<Gate>,
    /// Whether the site's requests are other CDNs' cache misses.
    pub is_acquisition: bool,
    /// A number by which the caller can find what else it keeps about the site.
    pub tag: usize,
}

/// A rule on who may be served at all.
#[derive(Debug, Clone)]
pub enum Gate {
    /// Only the clients in one of these areas are served.
    Allow(Vec<Area>),
    /// No client in this area is served.
    Deny(Area),
}

/// The host that a viewer first asked for, before they were sent to this one.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Original {
    /// The viewer asked for the host in the request.
    #[default]
    Same,
    /// The viewer asked for this host.
    Host(Host),
    /// The viewer asked for one of several hosts, and nothing in the request says which.
    Unknown,
}

impl Site {
    /// A site routed by DNS and HTTP, with answers that last 30 seconds.
    pub fn new(route: Vec<Step>) -> Self {
        Self {
            route,
            paths: Vec::new(),
            hashing: Hashing::default(),
            status: 302,
            has_last_resort: false,
            by_dns: true,
            by_http: true,
            allows_empty_aaaa: false,
            record_kinds: RecordKinds::ALL,
            ttl: 30,
            max_hops: None,
            widest_scope: PrefixLengths::default(),
            delivers: [true; 2],
            metadata: None,
            has_hosts_without_metadata: false,
            fallback: None,
            original: Original::Same,
            gates: Vec::new(),
            is_acquisition: false,
            tag: 0,
        }
    }

    /// What the metadata says of signing for this request, if anything.
    pub fn uri_signing(&self, request: &Request<'_>) -> Option<&UriSigning> {
        let host = match &self.original {
            Original::Same => Some(request.host),
            Original::Host(host) => Some(host.as_str()),
            Original::Unknown => None,
        };
        self.metadata.as_ref()?.uri_signing(host, &request.protocol)
    }

    /// Whether the site has no fallback target for a viewer by DNS, or else by HTTP, only because
    /// their host is not known and the hosts' fallback targets differ.
    pub fn has_ambiguous_fallback(&self, by_dns: bool) -> bool {
        self.original == Original::Unknown
            && self.fallback.is_none()
            && self.metadata.as_ref().is_some_and(|index| {
                let is_shared =
                    index.is_fallback_shared(by_dns) && !self.has_hosts_without_metadata;
                index.has_fallback() && !is_shared
            })
    }

    /// Whether one of the site's routes leads only to CDNs that lack what the metadata of `host` needs.
    pub fn lacks_support_for(&self, host: &Host) -> bool {
        let mut routes = self
            .paths
            .iter()
            .map(|(_, route)| route)
            .chain([&self.route]);
        routes.any(|route| route.iter().all(|step| step.lacks_support_for(host)))
    }

    /// Whether one of the site's pools puts the host that the viewer asked for into its URLs.
    pub fn includes_redirecting_host(&self) -> bool {
        self.route
            .iter()
            .chain(self.paths.iter().flat_map(|(_, route)| route))
            .any(Step::includes_redirecting_host)
    }

    /// Returns the site without the steps that lead to other CDNs, and with a last resort.
    pub fn pools_only(&self) -> Self {
        let ours = |route: &[Step]| route.iter().filter_map(Step::pools_only).collect();
        let paths = self
            .paths
            .iter()
            .map(|(pattern, route)| (pattern.clone(), ours(route)))
            .collect();
        Self {
            route: ours(&self.route),
            paths,
            has_last_resort: true,
            ..self.clone()
        }
    }

    /// Works out the kinds of DNS record that the route and the fallback target can give.
    pub fn find_record_kinds(&self) -> RecordKinds {
        if self.metadata.is_some() {
            // The metadata may name a fallback target of any kind.
            return RecordKinds::ALL;
        }
        let fallback = self
            .fallback
            .iter()
            .map(|to| RecordKinds::of(to.host.server()));
        self.route
            .iter()
            .map(Step::record_kinds)
            .chain(fallback)
            .collect()
    }

    /// The clients that some step would take now, as far as can be told without asking.
    pub fn area(&self) -> Area {
        self.route
            .iter()
            .chain(self.paths.iter().flat_map(|(_, route)| route))
            .map(Step::area)
            .collect()
    }

    /// The route for a request: that of its path, or else the site's own.
    #[inline]
    pub(crate) fn route_for(&self, protocol: &Protocol<'_>) -> &[Step] {
        let http = match protocol {
            Protocol::Http(http) if !self.paths.is_empty() => http,
            _ => return &self.route,
        };
        let path = path_for_matching(http.target);
        self.paths
            .iter()
            .find(|(pattern, _)| pattern.matches(&path))
            .map_or(&self.route, |(_, route)| route)
    }
}

impl Gate {
    pub(crate) fn areas(&self) -> &[Area] {
        match self {
            Self::Allow(areas) => areas,
            Self::Deny(area) => std::slice::from_ref(area),
        }
    }
}
