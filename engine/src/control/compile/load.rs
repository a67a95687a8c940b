//! Loading a configuration with every file that it names.

use std::path::Path;
use std::sync::Arc;

use crate::base::fault::{Fault, Faults, Findings};
use crate::base::files::Files;
use crate::config::Config;
use crate::control::feeds::{FaultyDocument, Feeds};
use crate::snapshot::Snapshot;
use crate::snapshot::zones::Zones;

/// A configuration with all that it names, ready to serve.
pub struct Loaded {
    pub snapshot: Snapshot,
    pub feeds: Feeds,
    pub warnings: Vec<Fault>,
}

impl Loaded {
    /// Reads the configuration file at `path`. It opens no socket.
    pub fn from_file(path: &Path) -> Result<Self, Faults> {
        Self::at_start(path, &mut Files::default())
    }

    /// Does as `from_file`, and reads the files that the configuration names through `files`.
    pub fn at_start(path: &Path, files: &mut Files) -> Result<Self, Faults> {
        Self::after(
            &Feeds::default(),
            path,
            None,
            FaultyDocument::FailsTheLoad,
            files,
        )
    }

    /// Reads the configuration again, and takes over the feeds of `earlier` that it still names.
    ///
    /// If `text` is given, it is read in place of the file's content.
    pub fn after(
        earlier: &Feeds,
        path: &Path,
        text: Option<Arc<str>>,
        faulty: FaultyDocument,
        files: &mut Files,
    ) -> Result<Self, Faults> {
        let mut findings = Findings {
            files: std::mem::take(files),
            ..Findings::default()
        };
        let parts = Config::load(path, text, &mut findings).map(|config| {
            (
                Zones::compile(&config, &mut findings),
                Feeds::open(&config, earlier, faulty, &mut findings),
                config,
            )
        });
        cdni_io::process::release_memory();
        *files = std::mem::take(&mut findings.files);
        let ((zones, feeds, config), mut warnings) = findings.into_result(parts)?;
        feeds.apply_readings(&config);
        let snapshot = Snapshot::new(Arc::new(config), Arc::new(zones), &feeds);
        warnings.extend(snapshot.lost_host_warnings());
        Ok(Self {
            snapshot,
            feeds,
            warnings,
        })
    }
}
