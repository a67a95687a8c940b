//! An upstream CDN's metadata (RFC 8006, RFC 8804 §3).

pub(crate) mod acl;
pub(crate) mod host_index;
pub(crate) mod pattern;
pub(crate) mod rules;
pub(crate) mod signing;

pub use host_index::{ENFORCED_TYPES, HostIndex};
pub use pattern::PathPattern;
pub use signing::UriSigning;
