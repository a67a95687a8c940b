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
    upstreams: Vec<(ProviderId, HostMap<Arc<Site>>)>,
    /// The HTTP targets that we advertise, by host, longest prefix first.
    targets: HashMap<Box<str>, Vec<Advertised>>,
}

#[derive(Debug)]
struct Advertised {
    upstream: ProviderId,
    shape: UrlShape,
    site: Arc<Site>,
}

/// An HTTP request with what a redirect has added to its URL taken off again.
#[derive(Debug)]
#[non_exhaustive]
pub struct Arrival<'a> {
    /// How it is routed.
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
        hosts
            .iter()
            .for_each(|host| self.sites.insert(host, site.clone()));
    }

    /// Routes the hosts that an upstream CDN delegates to us, for its RI requests and its viewers. It takes
    /// no viewer from a site that was added before, even one with only a wildcard.
    pub fn add_upstream(&mut self, upstream: &ProviderId, hosts: &[HostPattern], site: &Arc<Site>) {
        for host in hosts {
            if self.sites.get(&host.to_string()).is_none() {
                self.sites.insert(host, site.clone());
            }
        }
        let at = self
            .upstreams
            .iter()
            .position(|(id, _)| id == upstream)
            .unwrap_or_else(|| {
                self.upstreams.push((upstream.clone(), HostMap::default()));
                self.upstreams.len() - 1
            });
        hosts
            .iter()
            .for_each(|host| self.upstreams[at].1.insert(host, site.clone()));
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
        all.push(Advertised {
            upstream: upstream.clone(),
            shape: target.shape.clone(),
            site: site.clone(),
        });
        all.sort_by_key(|it| std::cmp::Reverse(it.shape.path_prefix.as_str().len()));
    }

    /// The site for a viewer who asks `host` for `target` by HTTP (RFC 8804 §2.5, backwards).
    #[inline]
    pub fn arrive<'a>(&'a self, host: &str, target: &'a str) -> Option<Arrival<'a>> {
        let advertised = self.targets.get(host).into_iter().flatten().find_map(
            |Advertised {
                 upstream,
                 shape,
                 site,
             }| {
                let prefix = shape.path_prefix.as_str();
                let rest = target.strip_prefix(prefix)?;
                if !shape.include_redirecting_host {
                    return Some(Arrival {
                        site,
                        host: None,
                        target: &target[prefix.len() - 1..],
                    });
                }
                let (segment, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
                let host = HostKey::from_authority(segment)?;
                let site = self
                    .upstreams
                    .iter()
                    .find(|(id, _)| id == upstream)?
                    .1
                    .get(host.as_str())?;
                Some(Arrival {
                    site,
                    host: Some(host),
                    target,
                })
            },
        );
        advertised.or_else(|| {
            self.site(host).map(|site| Arrival {
                site,
                host: None,
                target,
            })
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
    pub fn site(&self, host: &str) -> Option<&Site> {
        self.sites.get(host).map(|site| &**site)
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
        let (_, hosts) = self
            .upstreams
            .iter()
            .find(|(id, _)| id.matches(caller) && is_caller(id))
            .ok_or(Refusal::UnknownCaller)?;
        hosts
            .get(host)
            .map(|site| &**site)
            .ok_or(Refusal::UnknownHost)
    }
}
