//! The reading of `[limits]`.

use std::time::Duration;

use super::reader::Section;

#[derive(Debug, Clone, PartialEq)]
pub struct Limits {
    pub sockets: cdni_io::Limits,
    pub route_timeout: Duration,
    /// The size of each shard's scope cache, in bytes.
    pub cache_size: usize,
    /// How many bytes each shard's connections may hold for unfinished requests and replies.
    pub buffer_size: usize,
    /// How many requests may wait for downstream CDNs on each shard.
    pub waiting: usize,
    /// The requests a second that each shard takes from one network.
    pub network_rate: u32,
    /// The requests a second that each shard takes from one upstream CDN.
    pub ucdn_rate: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            sockets: cdni_io::Limits::default(),
            route_timeout: Duration::from_secs(1),
            cache_size: 16 << 20,
            buffer_size: 64 << 20,
            waiting: 8192,
            network_rate: 20_000,
            ucdn_rate: 500_000,
        }
    }
}

impl Limits {
    pub(super) fn read(section: &Section<'_>) -> Option<Self> {
        let default = Self::default();
        let count = |key, range| section.integer(key, range).map(|count| count as usize);
        let transfer = section
            .duration("transfer-timeout")
            .unwrap_or(default.sockets.transfer);
        let route_timeout = section
            .duration("route-timeout")
            .unwrap_or(default.route_timeout);
        Some(Self {
            sockets: cdni_io::Limits {
                idle: section
                    .duration("idle-timeout")
                    .unwrap_or(default.sockets.idle),
                transfer,
                connections: count("connections", 1..=1 << 24)
                    .unwrap_or(default.sockets.connections),
                per_source: count("connections-per-address", 1..=1 << 24)
                    .unwrap_or(default.sockets.per_source),
            },
            // A request that waited any longer would lose its connection, and get no answer.
            route_timeout: route_timeout.min(transfer.mul_f64(0.9)),
            cache_size: count("cache-mib", 0..=1 << 16).map_or(default.cache_size, |mib| mib << 20),
            buffer_size: count("buffer-mib", 1..=1 << 16)
                .map_or(default.buffer_size, |mib| mib << 20),
            waiting: count("waiting", 1..=1 << 20).unwrap_or(default.waiting),
            network_rate: section
                .integer("network-rate", 1..=1_000_000_000)
                .unwrap_or(default.network_rate),
            ucdn_rate: section
                .integer("ucdn-rate", 1..=1_000_000_000)
                .unwrap_or(default.ucdn_rate),
        })
    }
}
