//! This module does what one viewer does: it asks where to go, and fetches its object there.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use super::audience::Viewer;
use super::layout::{self, Edge, REPLICAS};
use super::options::Door;
use super::record::Outcome;
use super::{caches, dns, http};

/// All viewers of a run share these clients.
pub struct Clients {
    door: Door,
    stub: dns::Stub,
    replicas: Vec<http::Client>,
    edges: HashMap<Edge, http::Client>,
}

impl Clients {
    pub fn new(door: Door, resolvers: u8) -> Self {
        Self {
            door,
            stub: dns::Stub::new(resolvers),
            replicas: REPLICAS.map(http::Client::new).into(),
            edges: Edge::all()
                .map(|edge| (edge, http::Client::new(edge.address())))
                .collect(),
        }
    }

    /// Returns the edge that the viewer is sent to. An address that is no edge's is not followed.
    pub async fn route(&self, viewer: &Viewer) -> Option<Edge> {
        let address = match self.door {
            Door::Http => self.redirect(viewer).await,
            Door::Dns => self.resolve(viewer).await,
        };
        Edge::at(address?)
    }

    pub async fn fetch(&self, viewer: &Viewer, edge: Edge) -> Outcome {
        let path = caches::path(viewer.object);
        let Ok(response) = self.edges[&edge].get(&path, address(viewer)).await else {
            return Outcome::Failed;
        };
        let is_right = response.body == caches::body(&path).as_bytes();
        match response.status {
            200 if is_right && response.is_hit => Outcome::Hit,
            200 if is_right => Outcome::Miss,
            503 => Outcome::Full,
            _ => Outcome::Failed,
        }
    }

    async fn redirect(&self, viewer: &Viewer) -> Option<Ipv4Addr> {
        let path = caches::path(viewer.object);
        let replica = &self.replicas[viewer.replica];
        let response = replica.get(&path, address(viewer)).await.ok()?;
        let location = response.location.filter(|_| response.status == 302)?;
        let host = location.strip_prefix("http://")?.strip_suffix(&path)?;
        host.parse().ok()
    }

    async fn resolve(&self, viewer: &Viewer) -> Option<Ipv4Addr> {
        let addresses = self.stub.resolve(viewer.subnet).await.ok()?;
        let picked = (viewer.pick * addresses.len() as f64) as usize;
        addresses.get(picked).copied()
    }
}

fn address(viewer: &Viewer) -> Ipv4Addr {
    Ipv4Addr::from_bits(layout::subnet(viewer.subnet).addr().to_bits() + 1)
}
