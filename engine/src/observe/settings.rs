//! What the logs are set to write.

use std::path::PathBuf;

use cdni_policy::PrefixLengths;
use tracing::Level;

/// The settings of `[log]`.
#[derive(Debug)]
pub struct Log {
    pub is_json: bool,
    pub level: Level,
    /// The file of the access log.
    pub access: Option<PathBuf>,
    /// The share of requests that are written to the access log.
    pub sample: f64,
    /// How much of a client's address the access log shows.
    pub mask: PrefixLengths,
    /// The file of the HdrHistogram interval log.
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
