//! The last good copy of a fetched document, in the `state-dir`.
//!
//! Format 1 is a line of JSON with `format`, `source` and the `xxh3` of the document, then the document.
//! The file's modification time is when the peer last confirmed it. For a source in a list,
//! an empty `.failed` file beside it tells by its own time when the source began to fail.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, ensure};
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::config::source::Key;

/// A document as it was saved, and the time when its source last confirmed it.
pub struct Saved {
    pub text: String,
    pub confirmed: SystemTime,
    /// When the source first failed after that, if it is known to have.
    pub first_failure: Option<SystemTime>,
}

/// The file that keeps the copy of one source.
pub struct Store {
    pub path: PathBuf,
    source: String,
}

impl Store {
    pub fn new(folder: &Path, key: &Key) -> Self {
        let source = key.location.with_query();
        Self {
            path: folder.join(format!(
                "{}-{:016x}.state",
                key.kind.name(),
                xxh3_64(source.as_bytes())
            )),
            source,
        }
    }

    /// Returns the saved copy, if there is one.
    pub fn load(&self) -> anyhow::Result<Option<Saved>> {
        let confirmed = match std::fs::metadata(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other?.modified()?,
        };
        let mut text = cdni_io::text::read(&self.path)?;
        let head: String = text
            .drain(..=text.find('\n').context("it has no header")?)
            .collect();
        let head: Value = serde_json::from_str(&head)?;
        ensure!(
            head["format"] == 1,
            "its format, {}, is not known to this version",
            head["format"]
        );
        ensure!(
            head == self.header(&text),
            "it is damaged, or of another source"
        );
        let failed = std::fs::metadata(self.failure_path()).and_then(|file| file.modified());
        let first_failure = failed.ok().filter(|failed| *failed > confirmed);
        Ok(Some(Saved {
            text,
            confirmed,
            first_failure,
        }))
    }

    /// Replaces the copy. Whenever the process dies, the old copy or the new one is there, whole.
    pub fn save(&self, text: &str) -> io::Result<()> {
        let folder = self.path.parent().unwrap_or(Path::new("."));
        let draft = self.path.with_extension("new");
        std::fs::create_dir_all(folder)?;
        // While one process replaces another, both may be here.
        let lock = File::open(folder)?;
        lock.lock()?;
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(format!("{}\n", self.header(text)).as_bytes())?;
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            std::fs::rename(&draft, &self.path)?;
            lock.sync_all()
        };
        write().inspect_err(|_| _ = std::fs::remove_file(&draft))
    }

    /// Records that the source has just confirmed the copy.
    pub fn confirm(&self) -> io::Result<()> {
        File::options()
            .write(true)
            .open(&self.path)?
            .set_modified(SystemTime::now())
    }

    /// Records that the source has just begun to fail.
    pub fn note_failure(&self) -> io::Result<()> {
        File::create(self.failure_path())?.set_modified(SystemTime::now())
    }

    fn failure_path(&self) -> PathBuf {
        self.path.with_extension("failed")
    }

    fn header(&self, text: &str) -> Value {
        let digest = format!("{:016x}", xxh3_64(text.as_bytes()));
        json!({"format": 1, "source": self.source, "xxh3": digest})
    }
}
