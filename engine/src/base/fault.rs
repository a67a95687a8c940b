//! Faults in the operator's files, each with its place.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cdni_io::text::{Contents, TextError};

use super::files::Files;

/// A file, and a line of it if one is at fault.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    file: Arc<Path>,
    line: Option<usize>,
}

impl Place {
    pub fn file(path: &Path) -> Self {
        Self {
            file: path.into(),
            line: None,
        }
    }

    pub fn line(&self, line: usize) -> Self {
        Self {
            file: self.file.clone(),
            line: Some(line),
        }
    }

    pub fn path(&self) -> &Path {
        &self.file
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        Ok(())
    }
}

/// A value, and where it was written.
#[derive(Debug, Clone)]
pub struct Placed<T> {
    pub value: T,
    pub place: Place,
}

/// An error or a warning. Its message says what is wrong, and how to mend it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {message}")]
pub struct Fault {
    place: Place,
    message: String,
}

/// All that loading found, so that one run shows every fault.
#[derive(Debug, Default)]
pub struct Findings {
    /// Every file that the configuration names is read through this.
    pub files: Files,
    pub errors: Vec<Fault>,
    pub warnings: Vec<Fault>,
}

impl Findings {
    /// Reads `file` and decodes it, or notes the error at the place that names the file.
    pub fn read<T>(
        &mut self,
        file: &Placed<PathBuf>,
        decode: impl FnOnce(Contents) -> Result<T, TextError>,
    ) -> Option<T> {
        let result = self.files.read(&file.value).and_then(decode);
        self.check(&file.place, result)
    }

    pub fn error(&mut self, place: &Place, message: impl fmt::Display) {
        self.errors.push(Fault {
            place: place.clone(),
            message: message.to_string(),
        });
    }

    pub fn warn(&mut self, place: &Place, message: impl fmt::Display) {
        self.warnings.push(Fault {
            place: place.clone(),
            message: message.to_string(),
        });
    }

    /// Returns the value of `result`, or notes its error at `place`.
    pub fn check<T>(&mut self, place: &Place, result: Result<T, impl fmt::Display>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.error(place, error);
                None
            }
        }
    }

    /// Returns `value` and the warnings, or the errors if there are any.
    pub fn into_result<T>(mut self, value: Option<T>) -> Result<(T, Vec<Fault>), Faults> {
        self.errors
            .sort_by(|one, other| one.place.cmp(&other.place));
        value
            .filter(|_| self.errors.is_empty())
            .map(|value| (value, self.warnings))
            .ok_or(Faults(self.errors))
    }
}

/// The errors that stopped a load.
#[derive(Debug, thiserror::Error)]
pub struct Faults(Vec<Fault>);

impl Faults {
    /// Tells whether a fault lies in the file at `path`, or names it.
    pub fn mention(&self, path: &Path) -> bool {
        let name = path.to_string_lossy();
        self.0
            .iter()
            .any(|fault| fault.place.path() == path || fault.message.contains(&*name))
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<_> = self
            .0
            .iter()
            .take(MOST_SHOWN)
            .map(Fault::to_string)
            .collect();
        if self.0.len() > MOST_SHOWN {
            lines.push(format!("and {} more faults", self.0.len() - MOST_SHOWN));
        }
        f.write_str(&lines.join("\n"))
    }
}

/// A wrong file of a million lines should not bury its first fault.
const MOST_SHOWN: usize = 50;
