//! What the logs are set to write.

use std::path::PathBuf;

use cdni_policy::PrefixLengths;
use tracing::Level;

#[derive(Debug)]
pub struct Log {
    pub is_json: bool,
    pub level: Level,
    pub access: Option<PathBuf>,
    /// The share of requests that the access log has.
    pub sample: f64,
    pub mask: PrefixLengths,
    pub latency: Option<PathBuf>,
}

impl Default for Log {
    fn default() -> Self {
        Self {
            is_json: false,
            level: Level::INFO,
            access: None,
            sample: 1.0,
            mask: PrefixLengths::WHOLE,
            latency: None,
        }
    }
}
