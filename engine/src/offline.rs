//! The doors without sockets: for counting instructions, for property tests and for fuzzing.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use cdni_io::Progress;
use cdni_policy::Scheme;

use crate::control::compile::Loaded;
use crate::control::explain::{Explanation, Viewer};
use crate::shard::delegation::Delegation;
use crate::shard::dns::{self, Transport};
use crate::shard::http::{Connection, Http};
use crate::shard::request::Role;
use crate::shard::routing::{Routing, RoutingState};
use crate::snapshot::Snapshot;

/// One shard's doors, called directly. Every request comes from 127.0.0.1.
pub struct Offline {
    snapshot: Snapshot,
    delegation: Delegation,
    state: RoutingState,
    http: Http,
}

/// The protocol that a connection speaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Speech {
    Dns,
    Http,
    Http2,
    Ri,
}

impl Offline {
    /// Loads the configuration file at `path`.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let Loaded { snapshot, .. } = Loaded::from_file(path)?;
        Ok(Self {
            delegation: Delegation::new(&snapshot.config.limits),
            state: RoutingState::default(),
            http: Http::default(),
            snapshot,
        })
    }

    /// Sets the shares that the surrogates of the pool at position `pool` admit, as readings of load would.
    pub fn set_admitted(&self, pool: usize, shares: &[f64]) {
        if let Some(pool) = self.snapshot.config.pools.get(pool) {
            pool.compiled.set_admitted(shares);
        }
    }

    /// Answers one DNS query, as if it had come by UDP.
    pub fn dns(&mut self, query: &[u8], out: &mut Vec<u8>) {
        let routing = Routing::new(&self.snapshot, &self.delegation, &self.state);
        let _ = dns::answer(&routing, query, SENDER, Transport::Udp, out);
    }

    /// Answers a viewer's HTTP/1.1 request.
    pub fn http(&mut self, request: &[u8], out: &mut Vec<u8>) {
        self.stream(Speech::Http, request, &[], out);
    }

    /// Answers a peer's HTTP/1.1 request.
    pub fn ri(&mut self, request: &[u8], out: &mut Vec<u8>) {
        self.stream(Speech::Ri, request, &[], out);
    }

    /// Returns what `/explain` answers to the URL query `query`.
    pub fn explain(&self, query: &str) -> Result<serde_json::Value, String> {
        let query = form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect();
        let viewer = Viewer::from_query(&query)?;
        Ok(serde_json::json!(Explanation::new(
            &self.snapshot,
            &viewer,
            &Default::default()
        )))
    }

    /// Serves one connection, whose `input` arrives up to each of `cuts`, and then whole.
    pub fn stream(&mut self, speech: Speech, input: &[u8], cuts: &[usize], out: &mut Vec<u8>) {
        let routing = Routing::new(&self.snapshot, &self.delegation, &self.state);
        let mut connection = Connection::new(if speech == Speech::Ri {
            Role::peer(SENDER)
        } else {
            Role::viewer(&self.snapshot, SENDER, Scheme::Http)
        });
        if speech == Speech::Http2 {
            connection.speak_http2();
        }
        let mut used = 0;
        for &end in cuts.iter().chain([&input.len()]) {
            while let Some(waiting @ [_, ..]) = input.get(used..end) {
                let progress = match speech {
                    Speech::Dns => dns::answer_stream(&routing, waiting, SENDER, out),
                    _ => self.http.read(&routing, &mut connection, waiting, out).0,
                };
                match progress {
                    Progress::Done(length) => used += length,
                    Progress::Incomplete => break,
                    _ => return,
                }
            }
        }
    }
}

const SENDER: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
