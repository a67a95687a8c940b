//! Loading a configuration with every file that it names.

use std::path::Path;
use std::sync::Arc;

use crate::base::fault::{Fault, Faults, Files, Findings};
use crate::config::Config;
use crate::control::feeds::Feeds;
use crate::snapshot::Snapshot;
use crate::snapshot::zones::Zones;

/// A configuration with all that it names, ready to serve.
pub struct Loaded {
    pub snapshot: Snapshot,
    pub feeds: Feeds,
    pub warnings: Vec<Fault>,
    /// The files that were read, other than the configuration file and the feeds.
    pub files: Files,
}

impl Loaded {
    /// Reads the configuration file at `path`. It opens no socket.
    pub fn from_file(path: &Path) -> Result<Self, Faults> {
        Self::after(&Feeds::default(), path, None)
    }

    /// Reads the configuration again, and takes over the feeds of `earlier` that it still names.
    ///
    /// If `text` is given, it is read in place of the file's content.
    pub fn after(earlier: &Feeds, path: &Path, text: Option<Arc<str>>) -> Result<Self, Faults> {
        let mut findings = Findings::default();
        let parts = Config::load(path, text, &mut findings).map(|config| {
            (
                Zones::compile(&config, &mut findings),
                Feeds::open(&config, earlier, &mut findings),
                config,
            )
        });
        cdni_io::process::release_memory();
        let files = std::mem::take(&mut findings.files);
        let ((zones, feeds, config), warnings) = findings.into_result(parts)?;
        feeds.apply_readings(&config);
        Ok(Self {
            snapshot: Snapshot::new(Arc::new(config), Arc::new(zones), &feeds),
            feeds,
            warnings,
            files,
        })
    }
}
