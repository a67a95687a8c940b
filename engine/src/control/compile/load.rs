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
    /// What it was made from, beside the configuration file and the feeds.
    pub files: Files,
}

impl Loaded {
    /// Reads the configuration file at `path`. It opens no socket.
    pub fn from_file(path: &Path) -> Result<Self, Faults> {
        Self::after(&Feeds::default(), path, None)
    }

    /// The same, without compiling again what `earlier` has. `text` stands in for the file's.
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
