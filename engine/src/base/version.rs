//! Versions of files and fetched documents.

use std::path::Path;

/// What tells one version of a document from the next.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Version {
    #[default]
    Unknown,
    File([i64; 6]),
    /// The conditions for the next request.
    Fields(Vec<(&'static str, String)>),
}

impl Version {
    pub fn of_file(path: &Path) -> Self {
        use std::os::unix::fs::MetadataExt;
        std::fs::metadata(path).map_or(Self::Unknown, |it| {
            Self::File([
                it.ino() as i64,
                it.size() as i64,
                it.mtime(),
                it.mtime_nsec(),
                it.ctime(),
                it.ctime_nsec(),
            ])
        })
    }
}
