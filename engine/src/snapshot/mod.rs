//! All that the shards answer from. The control side builds it aside, and it never changes.

mod contents;
mod proxies;
mod publication;
pub mod surrogate_names;
pub mod zones;

pub use contents::Snapshot;
pub use proxies::TrustedProxies;
pub use publication::Publication;
