//! What a shard keeps about a request: who sent it, and how its reply goes back.

use std::net::IpAddr;
use std::sync::Arc;

use cdni_io::{Origin, StreamId};
use cdni_policy::Scheme;

use crate::snapshot::Snapshot;

/// A request that waits for a downstream CDN.
pub struct Parked {
    pub bytes: Box<[u8]>,
    pub return_path: ReturnPath,
}

/// How a request came, and so how its reply goes.
pub enum ReturnPath {
    /// With the sender, who may be behind a proxy.
    Datagram(Origin, IpAddr),
    Dns(StreamId, IpAddr),
    /// With the stream, for HTTP/2.
    Http(StreamId, Role, Option<u32>),
}

#[derive(Clone)]
pub enum Role {
    Viewer(Viewer),
    /// With the names in its certificate, if the connection is TLS.
    Peer(IpAddr, Option<Arc<[String]>>),
}

impl Role {
    pub fn viewer(snapshot: &Snapshot, address: IpAddr, scheme: Scheme) -> Self {
        Self::Viewer(Viewer {
            address,
            is_proxy: snapshot.proxies.contains(address),
            scheme,
            is_http2: false,
        })
    }
}

/// What a connection says of the viewers on it.
#[derive(Clone, Copy)]
pub struct Viewer {
    pub address: IpAddr,
    pub is_proxy: bool,
    pub scheme: Scheme,
    pub is_http2: bool,
}

/// The request cannot be answered yet. Its door has written nothing, and it must be parked.
#[derive(Debug)]
pub struct Pending;
