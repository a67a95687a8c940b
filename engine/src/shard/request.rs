//! What a shard keeps about a request: who sent it, and how its reply goes back.

use std::net::IpAddr;
use std::sync::Arc;

use cdni_io::{Origin, StreamId};
use cdni_policy::Scheme;

use crate::snapshot::Snapshot;

/// A request that waits for a dCDN, kept as the bytes that it came in.
pub struct Parked {
    pub bytes: Box<[u8]>,
    pub return_path: ReturnPath,
}

/// How a request came, and so how its reply goes. A `sender` may be behind a proxy.
pub enum ReturnPath {
    Datagram {
        origin: Origin,
        sender: IpAddr,
    },
    DnsOverTcp {
        connection: StreamId,
        sender: IpAddr,
    },
    Http {
        connection: StreamId,
        role: Role,
        http2_stream: Option<u32>,
    },
}

/// Who is at the other end of an HTTP connection.
#[derive(Clone)]
pub enum Role {
    Viewer(Viewer),
    Peer(Peer),
}

/// What a connection says of the viewers on it.
#[derive(Clone, Copy)]
pub struct Viewer {
    pub address: IpAddr,
    pub is_proxy: bool,
    pub scheme: Scheme,
    pub is_http2: bool,
}

/// Another CDN that calls us.
#[derive(Clone)]
pub struct Peer {
    pub address: IpAddr,
    /// The names in its certificate, if the connection is TLS.
    pub certificate_names: Option<Arc<[String]>>,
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

    pub fn peer(address: IpAddr) -> Self {
        Self::Peer(Peer {
            address,
            certificate_names: None,
        })
    }
}

/// The request cannot be answered yet. Its door has written nothing, and it must be parked.
#[derive(Debug)]
pub struct Pending;
