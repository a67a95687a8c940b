//! Why TLS cannot be set up.

use std::path::PathBuf;

use crate::files::text::TextError;

/// Why TLS cannot be set up.
#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    /// A file cannot be read.
    #[error(transparent)]
    Text(#[from] TextError),
    /// A file does not hold what it should.
    #[error("{}: {}", .0.display(), .1)]
    Content(PathBuf, String),
    /// rustls refuses the settings.
    #[error(transparent)]
    Settings(#[from] rustls::Error),
}
