//! The snapshot itself.

use std::sync::Arc;

use cdni_policy::{Site, Tables};

use super::zones::Zones;
use super::{Publication, TrustedProxies};
use crate::config::{Config, Remote, SiteSettings};

pub struct Snapshot {
    pub config: Arc<Config>,
    pub tables: Tables,
    pub zones: Arc<Zones>,
    pub proxies: TrustedProxies,
    pub remotes: foldhash::HashMap<Arc<str>, Arc<Remote>>,
    /// For each `[[ucdn]]`.
    pub advertisements: Vec<Arc<Publication>>,
    /// For each `[[dcdn]]`.
    pub host_indexes: Vec<Arc<Publication>>,
}

impl Snapshot {
    /// What the configuration says of `site`.
    #[inline]
    pub fn settings(&self, site: &Site) -> &SiteSettings {
        self.config.site(site.tag)
    }

    pub fn is_upstream(&self, site: &Site) -> bool {
        site.tag >= self.config.services.len()
    }
}
