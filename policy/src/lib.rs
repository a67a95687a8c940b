//! CDNI documents, compiled footprint tables and the routing decision, with no sockets, threads or clock.
//!
//! Each folder imports only from those after it in this list: `decide`, `route`, `ri`, `mi`, `fci`,
//! `balance`, `model`, `geo`, `syntax`.
//!
//! ```
//! use std::sync::Arc;
//! use cdni_policy::*;
//!
//! let footprint: Footprint = [parse_prefix("198.51.100.0/24")?].into_iter().collect();
//! let edge = Surrogate { host: "edge.example.net".parse()?, addresses: vec![], weight: 1.try_into()? };
//! let pool = Pool::new("own", Area::new(&footprint), vec![edge], &UrlShape::default());
//! let site = Site::new(vec![Step::Pool(Arc::new(pool))]);
//!
//! let request = Request {
//!     host: "video.example.com",
//!     sender: "198.51.100.7".parse()?,
//!     protocol: Protocol::Http(HttpRequest::get(Scheme::Https, "video.example.com", "/film.mp4")),
//!     chain: Chain::default(),
//! };
//! let Decision::Redirect(redirect) = decide(&site, &request, &Context::default()) else { panic!("not covered") };
//! let Target::Location(url) = redirect.target else { panic!("not a URL") };
//! assert_eq!(url.to_string(), "https://edge.example.net/film.mp4");
//! assert_eq!(redirect.scope.network.to_string(), "198.51.100.0/24");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

pub mod fci;
pub mod mi;
pub mod ri;

mod balance;
mod decide;
mod geo;
mod model;
mod route;
mod syntax;

pub use balance::dns_choice::DnsHash;
pub use balance::hashing::{HashPattern, HashPatternError, Hashing};
pub use balance::health::Health;
pub use balance::member::Surrogate;
pub use balance::passed_over::{PassedOver, Unavailable};
pub use balance::pool::Pool;
pub use decide::context::{Context, Trace};
pub use decide::decision::{Decision, decide, decide_several};
pub use geo::area::Area;
pub use geo::atlas::{Atlas, Coordinates, Region, RegionError};
pub use geo::coverage_zones::{CoverageZone, CoverageZones};
pub use geo::footprint::{Footprint, PrefixError, PrefixLengths, parse_prefix};
pub use geo::latencies::{Latencies, LatencyRows, Network};
pub use geo::nearest::Places;
pub use geo::ranking::Ranking;
pub use model::marks::{Marks, Stamp};
pub use model::records::RecordKinds;
pub use model::redirect::{Addresses, Redirect, Scope, Target};
pub use model::refusal::Refusal;
pub use model::request::{Chain, DnsRequest, Headers, HttpRequest, Protocol, Request};
pub use model::target::{HttpTarget, Location, PathPrefix, PathPrefixError, UrlShape};
pub use route::site::{Gate, Original, Site};
pub use route::step::{Downstream, Share, Step};
pub use route::tables::{Arrival, Tables};
pub use syntax::address::parse_address;
pub use syntax::document::{DocumentError, check_json};
pub use syntax::name::{Endpoint, Host, HostKey, HostPattern, NameError, ProviderId, Server};
pub use syntax::uri::{Scheme, SchemeError, Uri, normalise_path, normalise_target, redact_url};
