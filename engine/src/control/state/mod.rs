//! The state of a running router, the one task that owns it, and the handle by which others reach it.

mod handle;
mod owner;
mod task;

pub use handle::Handle;
pub use owner::{LastReload, Phase, ReloadOutcome, State};
