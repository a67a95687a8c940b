//! The reading of `[log]`.

use std::path::{Path, PathBuf};

use cdni_policy::PrefixLengths;
use tracing::Level;

use super::downstream::prefix_lengths;
use super::reader::{Section, Value};
use crate::observe::Log;
use crate::observe::log::LEVELS;

impl Log {
    pub(super) fn read(section: &Section<'_>) -> Option<Self> {
        let share = |value: Value<'_>| {
            Some(value.number()?)
                .filter(|it| (0.0..=1.0).contains(it))
                .or_else(|| value.refuse("write a share from 0 to 1"))
        };

        Some(Self {
            is_json: section
                .get("format")
                .and_then(|it| it.choice(&[("text", false), ("json", true)]))
                .unwrap_or(false),
            level: section
                .get("level")
                .and_then(|it| it.choice(&LEVELS))
                .unwrap_or(Level::INFO),
            access: section.get("access").and_then(file),
            sample: section.get("sample").and_then(share).unwrap_or(1.0),
            mask: prefix_lengths(section, "client-mask", PrefixLengths::WHOLE),
            latency: section.get("latency").and_then(file),
        })
    }
}

/// Reads the path of a log, whose folder must exist. `-` is standard output.
fn file(value: Value<'_>) -> Option<PathBuf> {
    let path = if value.text()? == "-" {
        "-".into()
    } else {
        value.path()?.value
    };
    match Path::new(".").join(&path).parent() {
        Some(folder) if folder.is_dir() && !path.is_dir() => Some(path),
        _ => value.refuse(format!(
            "{} cannot be made; name a file in a folder that exists",
            path.display()
        )),
    }
}
