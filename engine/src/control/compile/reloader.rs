//! Choosing what a reload puts in force: everything if it all loads, and else the old configuration
//! with those of its changed files that are good.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::ensure;

use super::load::Loaded;
use crate::base::fault::Faults;
use crate::base::files::{Copies, Files, Versions, current_versions};
use crate::config::Config;
use crate::control::feeds::{FaultyDocument, Feeds};

/// What has set a reload off.
pub enum Cause {
    /// The operator has asked for it, by SIGHUP or at the admin listener.
    Asked,
    /// A file has changed. The `unsettled` ones are still being written, and are not read.
    FileChanged { unsettled: BTreeSet<PathBuf> },
}

/// What one load leaves for the next.
#[derive(Clone)]
pub struct Reloader {
    /// The path of the configuration file.
    path: PathBuf,
    /// The files as they are in force.
    copies: Copies,
    pairs: Vec<[PathBuf; 2]>,
    /// The version at which each file was last tried. A bad one is not tried until something changes.
    tried: Versions,
    /// The documents' files that made the last reload fail.
    faulty_documents: Versions,
    request: Option<Request>,
    /// Why the last reload failed, if it did.
    error: Option<String>,
}

/// A reload that the operator has asked for, and that has not succeeded yet.
#[derive(Clone)]
struct Request {
    /// The text of the configuration file at that time, unless it could not be read.
    text: Option<Arc<str>>,
}

/// The result of a reload. Both parts are there if only some of the changes could be taken up.
pub struct Reloaded {
    pub next: Option<Loaded>,
    pub error: Option<String>,
}

/// The configuration in force, and its feeds.
#[derive(Clone, Copy)]
struct InForce<'a> {
    config: &'a Config,
    feeds: &'a Feeds,
}

impl Reloader {
    /// Loads the configuration file at `path` for the first time.
    pub fn start(path: &Path) -> Result<(Self, Loaded), Faults> {
        let mut files = Files::keeping(Copies::new(), BTreeSet::new());
        let loaded = Loaded::at_start(path, &mut files)?;
        let reloader = Self {
            path: path.into(),
            copies: files.copies,
            pairs: files.pairs,
            tried: files.versions,
            faulty_documents: Versions::new(),
            request: None,
            error: None,
        };
        Ok((reloader, loaded))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns the files whose change calls for a reload: those that a load reads, and those of
    /// polled documents.
    pub fn watched(&self) -> (Versions, Versions) {
        (self.tried.clone(), self.faulty_documents.clone())
    }

    /// Reads and compiles what is to follow `config`. It blocks.
    pub fn load(&mut self, config: &Config, feeds: &Feeds, cause: &Cause) -> Reloaded {
        let old = InForce { config, feeds };
        let unsettled = match cause {
            Cause::Asked => &BTreeSet::new(),
            Cause::FileChanged { unsettled } => unsettled,
        };
        let settled = self.tried.keys().filter(|&path| !unsettled.contains(path));
        self.tried.append(&mut current_versions(settled));
        self.faulty_documents.clear();
        let is_superseded = self.update_request(config, cause);

        // A file that was bad and is being rewritten is not yet known to be mended.
        let is_undecided = self.error.is_some() && unsettled.iter().any(|it| !self.is_in_force(it));
        let mut failure = None;
        if !is_undecided {
            let (text, faulty) = match &self.request {
                Some(request) => (request.text.clone(), FaultyDocument::FailsTheLoad),
                None => (Some(config.text.clone()), FaultyDocument::KeepsItsCopy),
            };
            match self.try_load(old, text, faulty, unsettled.clone()) {
                Ok(trial) => return self.succeed(trial),
                Err(error) => failure = Some(error),
            }
        }
        if let Some(failure) = &failure {
            let mut error = format!("{failure:#}");
            if is_superseded {
                let file = self.path.display();
                error += &format!("\n{file} has been edited since; reload to take that up");
            }
            self.error = Some(error);
        }
        let next = self.salvage(old, unsettled, failure.as_ref());
        Reloaded {
            next,
            error: self.error.clone(),
        }
    }

    /// Notes the text that the operator wants. Returns whether the file has another by now.
    ///
    /// An edit that nobody has asked for may be half done, so it is not taken up. One that only
    /// brings back the text in force, or a file that was missing, is.
    fn update_request(&mut self, config: &Config, cause: &Cause) -> bool {
        if matches!(cause, Cause::Asked) {
            self.request = Some(Request { text: None });
        }
        let Some(request) = &mut self.request else {
            return false;
        };
        if !matches!(cause, Cause::FileChanged { unsettled } if unsettled.contains(&self.path)) {
            self.tried.append(&mut current_versions([&self.path]));
            let text = cdni_io::text::read(&self.path).ok().map(Arc::<str>::from);
            if request.text.is_none() || text.as_ref() == Some(&config.text) {
                request.text.clone_from(&text);
            }
            return text != request.text;
        }
        false
    }

    /// Tells whether the version of a file that was last tried is the one in force.
    fn is_in_force(&self, path: &Path) -> bool {
        self.copies.get(path).map(|copy| &copy.version) == self.tried.get(path)
    }

    /// Loads `text`, with the copies in force in place of the `held` files.
    fn try_load(
        &mut self,
        old: InForce<'_>,
        text: Option<Arc<str>>,
        faulty: FaultyDocument,
        held: BTreeSet<PathBuf>,
    ) -> anyhow::Result<Trial> {
        let mut files = Files::keeping(self.copies.clone(), held);
        let loaded = Loaded::after(old.feeds, &self.path, text, faulty, &mut files);
        for (path, version) in &files.versions {
            self.tried.entry(path.clone()).or_insert(version.clone());
        }
        self.faulty_documents.append(&mut files.faulty_documents);
        let loaded = loaded?;
        let keys = old.config.fixed_keys_changed(&loaded.snapshot.config);
        ensure!(
            keys.is_empty(),
            "a change of {} needs a new process; use `cdni-router run --replace`",
            keys.join(" and ")
        );
        ensure!(
            files.versions == current_versions(files.versions.keys()),
            "a file changed while it was being read; it is read again when it has settled"
        );
        Ok(Trial { loaded, files })
    }

    fn succeed(&mut self, trial: Trial) -> Reloaded {
        let next = self.adopt(trial);
        self.tried = self
            .copies
            .iter()
            .map(|(path, copy)| (path.clone(), copy.version.clone()))
            .collect();
        self.request = None;
        self.error = None;
        Reloaded {
            next: Some(next),
            error: None,
        }
    }

    fn adopt(&mut self, trial: Trial) -> Loaded {
        self.copies = trial.files.copies;
        self.pairs = trial.files.pairs;
        trial.loaded
    }
}

/// A load that has succeeded.
struct Trial {
    loaded: Loaded,
    files: Files,
}

/// Taking up the good files beside the bad.
impl Reloader {
    /// Loads the configuration in force with as many of its changed files as it takes.
    ///
    /// A fault does not always lie where it shows, so the `failure` of the whole only decides what
    /// is tried first. A set of files that does not load is halved, until the bad ones stand alone.
    fn salvage(
        &mut self,
        old: InForce<'_>,
        unsettled: &BTreeSet<PathBuf>,
        failure: Option<&anyhow::Error>,
    ) -> Option<Loaded> {
        let changed: BTreeSet<_> = self
            .copies
            .keys()
            .filter(|&path| !self.is_in_force(path) && !unsettled.contains(path))
            .cloned()
            .collect();
        let faults = failure.and_then(|error| error.downcast_ref::<Faults>());
        let is_suspect = |path: &PathBuf| faults.is_some_and(|faults| faults.mention(path));
        let (suspects, others): (Vec<_>, Vec<_>) = self
            .units(&changed)
            .into_iter()
            .partition(|unit| unit.iter().any(is_suspect));
        let mut untried = vec![suspects, others];
        let mut refused = HashSet::new();
        if failure.is_some() && self.request.is_none() {
            refused.insert(changed.clone());
        }

        let mut taken = BTreeSet::new();
        let mut left_out = Vec::new();
        let mut best = None;
        while refused.len() < MAX_FAILED_TRIALS
            && let Some(mut units) = untried.pop()
        {
            let fresh: BTreeSet<_> = units.iter().flatten().chain(&taken).cloned().collect();
            if fresh == taken {
                continue;
            }
            if !refused.contains(&fresh) {
                let held = self.copies.keys().filter(|&path| !fresh.contains(path));
                let held = held.cloned().collect();
                let text = Some(old.config.text.clone());
                match self.try_load(old, text, FaultyDocument::KeepsItsCopy, held) {
                    Ok(trial) => {
                        best = Some(trial);
                        taken = fresh;
                        // What was left out may have needed one of these files.
                        untried.splice(..0, std::mem::take(&mut left_out));
                        continue;
                    }
                    Err(error) if units.len() == 1 => self.add_error(&error),
                    Err(_) => {}
                }
                refused.insert(fresh);
            }
            if units.len() > 1 {
                untried.push(units.split_off(units.len() / 2));
                untried.push(units);
            } else {
                left_out.push(units);
            }
        }
        for file in &taken {
            tracing::info!(file = %file.display(), "taken up");
        }
        best.map(|trial| self.adopt(trial))
    }

    /// Splits `changed` into the sets of files that can only be taken up together.
    fn units(&self, changed: &BTreeSet<PathBuf>) -> Vec<Vec<PathBuf>> {
        let mut units: Vec<_> = changed.iter().map(|path| vec![path.clone()]).collect();
        for pair in &self.pairs {
            if pair.iter().all(|path| changed.contains(path)) {
                let joined = units
                    .extract_if(.., |unit| pair.iter().any(|path| unit.contains(path)))
                    .flatten()
                    .collect();
                units.push(joined);
            }
        }
        units
    }

    /// Adds the faults that the failure of the whole has not shown.
    fn add_error(&mut self, error: &anyhow::Error) {
        let Some(known) = &mut self.error else {
            return;
        };
        for line in format!("{error:#}").lines() {
            if !known.contains(line) {
                known.push('\n');
                known.push_str(line);
            }
        }
    }
}

/// Each trial is a whole load. This many find a few bad files among thousands, and keep a folder
/// full of bad ones from blocking reloads for minutes.
const MAX_FAILED_TRIALS: usize = 64;
