//! From files to a snapshot: zone files, routes, and the documents that we publish.

mod advertisement;
mod host_index;
mod link;
mod load;
mod lost_hosts;
mod needs;
mod reloader;
mod surrogate_hosts;
mod zone_builder;
mod zone_file;

pub use load::Loaded;
pub use reloader::{Cause, Reloaded, Reloader};
