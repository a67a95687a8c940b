//! The snapshot itself.

use std::sync::Arc;

use cdni_policy::{Site, Tables};

use super::zones::{Sites, Zones};
use super::{Publication, TrustedProxies};
use crate::config::{Config, Remote, SiteSettings};

/// All that a shard needs to answer. The control side replaces it whole, and never changes it.
pub struct Snapshot {
    pub config: Arc<Config>,
    pub tables: Tables,
    pub zones: Arc<Zones>,
    /// The site of each routed name of `zones`.
    pub zone_sites: Vec<Option<Arc<Site>>>,
    /// The names above the hosts of the uCDNs' metadata. They exist, though no zone lists them (RFC 8020).
    pub ancestors: foldhash::HashSet<Box<str>>,
    pub proxies: TrustedProxies,
    /// The RI endpoint of each dCDN that has one, by the dCDN's name.
    pub remotes: foldhash::HashMap<Arc<str>, Arc<Remote>>,
    /// Our advertisement for each `[[ucdn]]`, in their order.
    pub advertisements: Vec<Arc<Publication>>,
    /// Our metadata for each `[[dcdn]]`, in their order.
    pub host_indexes: Vec<Arc<Publication>>,
}

impl Snapshot {
    /// Lets our documents keep the bytes that they have in `earlier`, where nothing has changed.
    pub fn keep_documents_of(&self, earlier: &Self) {
        let advertisements = self.advertisements.iter().zip(&earlier.advertisements);
        let host_indexes = self.host_indexes.iter().zip(&earlier.host_indexes);
        for (publication, earlier) in advertisements.chain(host_indexes) {
            publication.succeed(earlier);
        }
    }

    #[inline]
    pub fn sites(&self) -> Sites<'_> {
        Sites {
            tables: &self.tables,
            of_routed: &self.zone_sites,
        }
    }

    /// Returns what the configuration says of `site`.
    #[inline]
    pub fn settings(&self, site: &Site) -> &SiteSettings {
        self.config.site(site.tag)
    }

    /// Returns whether `site` serves a `[[ucdn]]`'s viewers, and not a `[[service]]`'s.
    pub fn is_upstream(&self, site: &Site) -> bool {
        site.tag >= self.config.services.len()
    }
}
