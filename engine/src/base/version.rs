//! Versions of files and fetched documents.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use super::url::Url;

/// What tells one version of a document from the next.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Version {
    #[default]
    Unknown,
    File(FileStamp),
    Fetched(Condition),
}

/// The header field that makes the next request for `url` conditional, such as `If-None-Match`.
#[derive(Debug, Clone, PartialEq)]
pub struct Condition {
    pub url: Url,
    pub name: &'static str,
    pub value: String,
}

/// The metadata of a file that changes when the file is written or replaced.
#[derive(Debug, Clone, PartialEq)]
pub struct FileStamp {
    inode: u64,
    size: u64,
    modified_seconds: i64,
    modified_nanos: i64,
    changed_seconds: i64,
    changed_nanos: i64,
}

impl Version {
    /// Returns how long ago a file was written. One that is dated in the future is new.
    pub fn file_age(&self) -> Option<Duration> {
        let Self::File(stamp) = self else {
            return None;
        };
        let seconds = u64::try_from(stamp.modified_seconds).unwrap_or_default();
        let modified = Duration::new(seconds, stamp.modified_nanos as u32);
        Some(UNIX_EPOCH.elapsed().ok()?.saturating_sub(modified))
    }

    pub fn of_file(path: &Path) -> Self {
        use std::os::unix::fs::MetadataExt;
        std::fs::metadata(path).map_or(Self::Unknown, |it| {
            Self::File(FileStamp {
                inode: it.ino(),
                size: it.size(),
                modified_seconds: it.mtime(),
                modified_nanos: it.mtime_nsec(),
                changed_seconds: it.ctime(),
                changed_nanos: it.ctime_nsec(),
            })
        })
    }
}
