//! The Request Routing Redirection interface (RFC 7975).
//!
//! A downstream CDN reads a [`Message`] and writes a redirect or an [`Error`]. An upstream CDN writes a
//! [`Question`], reads an [`Answer`], and may keep that in a [`ScopeCache`].
//!
//! ```
//! use std::sync::Arc;
//! use cdni_policy::*;
//!
//! let edge = Surrogate { host: "edge.example.net".parse()?, addresses: vec![], weight: 1.try_into()? };
//! let pool = Pool::new("own", Area::new(&Footprint::everywhere()), vec![edge], &UrlShape::default());
//! let site = Site::new(vec![Step::Pool(Arc::new(pool))]);
//!
//! let body = br#"{"cdn-path": ["AS64496:0"],
//!     "dns": {"resolver-ip": "192.0.2.1", "qtype": "A", "qclass": "IN", "qname": "video.example.com"}}"#;
//! let (mut reader, mut response) = (ri::Reader::default(), Vec::new());
//! let message = reader.request(body, ri::Dialect::Rfc7975).map_err(|error| error.reason)?;
//! if let Decision::Redirect(redirect) = decide(&site, &message.request(), &Context::default()) {
//!     ri::write_redirect(&mut response, &message, &redirect, &"AS64500:0".parse()?);
//! }
//! assert!(String::from_utf8(response)?.contains(r#""cname":["edge.example.net"]"#));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod answer;
pub(crate) mod cache;
pub(crate) mod dialect;
pub(crate) mod error;
pub(crate) mod freshness;
pub(crate) mod members;
pub(crate) mod question;
pub(crate) mod request;
pub(crate) mod response;
pub(crate) mod trie;

pub use crate::model::answer::Answer;
pub use answer::Failure;
pub use cache::{Hit, ScopeCache};
pub use dialect::{Dialect, REQUEST_TYPE, RESPONSE_TYPE};
pub use error::Error;
pub use freshness::{max_age, max_age_or_else};
pub use question::{Answers, Question, Recall, Recursion};
pub use request::{Message, Reader};
pub use response::write_redirect;
