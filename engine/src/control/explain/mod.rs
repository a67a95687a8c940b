//! A decision step by step, for the command and for the admin listener.

mod explanation;
mod viewer;

pub use explanation::{Explanation, Replies};
pub use viewer::Viewer;
