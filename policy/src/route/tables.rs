//! Everything that a decision is made from: hosts, and the route of each.

use std::sync::Arc;

use foldhash::HashMap;

use crate::model::refusal::Refusal;
use crate::model::request::Chain;
use crate::model::target::{HttpTarget, UrlShape};
use crate::route::site::Site;
use crate::syntax::host_map::HostMap;
use crate::syntax::name::{HostKey, HostPattern, ProviderId};

/// The routed hosts. Built once, then shared by all threads.
#[derive(Debug)]
pub struct Tables {
    provider_id: ProviderId,
    sites: HostMap<Arc<Site>>,
    upstreams: Vec<Upstream>,
    /// The HTTP targets that we advertise, by host, longest prefix first.
    targets: HashMap<Box<str>, Vec<AdvertisedTarget>>,
}

/// An upstream CDN and the hosts that it delegates to us.
#[derive(Debug)]
struct Upstream {
    id: ProviderId,
    sites: HostMap<Arc<Site>>,
}

/// An HTTP target of ours, to which an upstream CDN sends its viewers.
#[derive(Debug)]
struct AdvertisedTarget {
    upstream: ProviderId,
    shape: UrlShape,
    site: Arc<Site>,
}

/// An HTTP request with what a redirect has added to its URL taken off again.
#[derive(Debug)]
#[non_exhaustive]
pub struct Arrival<'a> {
    /// The site that routes the request.
    pub site: &'a Site,
    /// The upstream CDN's host, if the path named it.
    pub host: Option<HostKey>,
    /// The original path and query.
    pub target: &'a str,
}

impl Tables {
    /// Tables for the CDN `provider_id`, with no host yet.
    pub fn new(provider_id: ProviderId) -> Self {
        Self {
            provider_id,
            sites: HostMap::default(),
            upstreams: Vec::new(),
            targets: HashMap::default(),
        }
    }

    /// Routes hosts of our own. For viewers, the first site added for a host keeps it.
    pub fn add_service(&mut self, hosts: &[HostPattern], site: &Arc<Site>) {
        for host in hosts {
            self.sites.insert(host, site.clone());
        }
    }

    /// Routes the hosts that an upstream CDN delegates to us, for its RI requests and its viewers. It takes
    /// no viewer from a site that was added before, even one with only a wildcard.
    pub fn add_upstream(&mut self, upstream: &ProviderId, hosts: &[HostPattern], site: &Arc<Site>) {
        for host in hosts {
            if self.sites.get(&host.to_string()).is_none() {
                self.sites.insert(host, site.clone());
            }
        }
        let position = self
            .upstreams
            .iter()
            .position(|known| known.id == *upstream);
        let at = position.unwrap_or(self.upstreams.len());
        if position.is_none() {
            self.upstreams.push(Upstream {
                id: upstream.clone(),
                sites: HostMap::default(),
            });
        }
        for host in hosts {
            self.upstreams[at].sites.insert(host, site.clone());
        }
    }

    /// Takes an upstream CDN's viewers at `target`. `site` routes those whose path does not name their host.
    pub fn add_http_target(
        &mut self,
        upstream: &ProviderId,
        target: &HttpTarget,
        site: &Arc<Site>,
    ) {
        let Some(host) = HostKey::from_authority(target.host.authority()) else {
            return;
        };
        let all = self.targets.entry(host.as_str().into()).or_default();
        all.push(AdvertisedTarget {
            upstream: upstream.clone(),
            shape: target.shape.clone(),
            site: site.clone(),
        });
        all.sort_by_key(|it| std::cmp::Reverse(it.shape.path_prefix.as_str().len()));
    }

    /// Finds the site for a viewer who asks `host` for `target` by HTTP, and undoes what an
    /// upstream CDN's redirect added to the path (RFC 8804 §2.5).
    #[inline]
    pub fn arrive<'a>(&'a self, host: &str, target: &'a str) -> Option<Arrival<'a>> {
        if let Some(advertised_targets) = self.targets.get(host) {
            for advertised in advertised_targets {
                if let Some(arrival) = self.arrive_at(advertised, target) {
                    return Some(arrival);
                }
            }
        }
        Some(Arrival {
            site: self.site(host)?,
            host: None,
            target,
        })
    }

    /// Takes off what a redirect to `advertised` has put before the path, if `target` has that form.
    #[inline(never)]
    fn arrive_at<'a>(
        &'a self,
        advertised: &'a AdvertisedTarget,
        target: &'a str,
    ) -> Option<Arrival<'a>> {
        let prefix = advertised.shape.path_prefix.as_str();
        let rest = target.strip_prefix(prefix)?;
        if !advertised.shape.include_redirecting_host {
            // The prefix's last slash is the original path's first.
            return Some(Arrival {
                site: &advertised.site,
                host: None,
                target: &target[prefix.len() - 1..],
            });
        }
        let segment_end = rest.find(['/', '?']).unwrap_or(rest.len());
        let (segment, target) = rest.split_at(segment_end);
        let host = HostKey::from_authority(segment)?;
        let upstream = self
            .upstreams
            .iter()
            .find(|known| known.id == advertised.upstream)?;
        let site = upstream.sites.get(host.as_str())?;
        Some(Arrival {
            site,
            host: Some(host),
            target,
        })
    }

    /// Our own ID.
    pub fn provider_id(&self) -> &ProviderId {
        &self.provider_id
    }

    /// Whether `host` is that of an HTTP target, and so must resolve to this router.
    pub fn is_http_target(&self, host: &str) -> bool {
        self.targets.contains_key(host)
    }

    /// The site for a viewer who asks for `host`.
    #[inline]
    pub fn site(&self, host: &str) -> Option<&Site> {
        self.sites.get(host).map(|site| &**site)
    }

    /// The same as [`site`](Self::site), for a caller that keeps it.
    pub fn shared_site(&self, host: &str) -> Option<Arc<Site>> {
        self.sites.get(host).cloned()
    }

    /// The site for an RI request about `host`, whose caller is the last CDN of `chain`.
    /// `is_caller` says whether the request really comes from that CDN.
    pub fn admit(
        &self,
        host: &str,
        chain: Chain<'_>,
        is_caller: impl Fn(&ProviderId) -> bool,
    ) -> Result<&Site, Refusal> {
        // RFC 7975 §4.8.
        if chain.cdn_path.iter().any(|id| self.provider_id.matches(id)) {
            return Err(Refusal::Loop);
        }
        if chain
            .max_hops
            .is_some_and(|most| chain.cdn_path.len() > most as usize)
        {
            return Err(Refusal::TooManyHops);
        }
        let caller = chain.cdn_path.last().ok_or(Refusal::UnknownCaller)?;
        let upstream = self
            .upstreams
            .iter()
            .find(|known| known.id.matches(caller) && is_caller(&known.id))
            .ok_or(Refusal::UnknownCaller)?;
        upstream
            .sites
            .get(host)
            .map(|site| &**site)
            .ok_or(Refusal::UnknownHost)
    }
}
