//! Following the Links of a metadata document (RFC 8006 §4.3.1).

use std::collections::HashMap;
use std::path::{Component, Path};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use serde_json::Value;

use super::fetch::Fetcher;
use crate::base::url::Url;
use crate::base::version::Version;
use crate::config::source::Location;

/// The pieces of one document.
#[derive(Default)]
pub struct Pieces {
    known: HashMap<Location, (Version, Arc<str>)>,
    /// Whether a piece could not be had, and so is worth another try.
    has_gaps: bool,
}

impl Pieces {
    /// The whole document and the warnings about its Links, unless no piece has changed. A Link that
    /// cannot be followed stays as it is, which costs only the hosts that need it.
    pub fn fetch(
        &mut self,
        fetcher: &mut Fetcher<'_>,
    ) -> anyhow::Result<Option<(String, Vec<String>)>> {
        let (root, deadline) = (fetcher.source.key.location.clone(), Instant::now() + TIME);
        let (version, text) = self.known.entry(root.clone()).or_default();
        if let Some(fresh) = fetcher.fetch(&root, version, MAX_SIZE)? {
            (*text, self.has_gaps) = (fresh.into(), true);
        }
        let mut failed = HashMap::new();
        for (location, (version, text)) in self
            .known
            .iter_mut()
            .filter(|(location, _)| **location != root)
        {
            ensure!(
                Instant::now() < deadline,
                "its links take more than {TIME:?} to fetch"
            );
            match fetcher.fetch(location, version, MAX_SIZE) {
                Ok(None) => {}
                Ok(Some(fresh)) => (*text, self.has_gaps) = (fresh.into(), true),
                Err(error) => {
                    _ = failed.insert(location.clone(), error.context(location.to_string()))
                }
            }
        }
        if !self.has_gaps && failed.is_empty() {
            return Ok(None);
        }
        let mut walk = Walk {
            fetcher,
            old: &self.known,
            used: HashMap::new(),
            way: Vec::new(),
            size: 0,
            deadline,
            warnings: Vec::new(),
        };
        let whole = walk.load(root)?.to_string();
        let Walk { used, warnings, .. } = walk;
        // What has been had before and is still needed keeps the last good copy in force.
        if let Some((_, error)) = failed
            .into_iter()
            .find(|(location, _)| used.contains_key(location))
        {
            return Err(error);
        }
        self.has_gaps = !warnings.is_empty();
        self.known = used
            .into_iter()
            .filter_map(|(location, piece)| Some((location, piece?)))
            .collect();
        Ok(Some((whole, warnings)))
    }
}

struct Walk<'a, 'f> {
    fetcher: &'a mut Fetcher<'f>,
    old: &'a HashMap<Location, (Version, Arc<str>)>,
    used: HashMap<Location, Option<(Version, Arc<str>)>>,
    /// The documents that led here.
    way: Vec<Location>,
    size: usize,
    deadline: Instant,
    warnings: Vec<String>,
}

impl Walk<'_, '_> {
    fn load(&mut self, location: Location) -> anyhow::Result<Value> {
        ensure!(!self.way.contains(&location), "it leads in a circle");
        ensure!(
            self.way.len() <= MAX_DEPTH,
            "it is more than {MAX_DEPTH} links deep"
        );
        ensure!(
            self.size <= MAX_SIZE,
            "the links make more than {} MiB",
            MAX_SIZE >> 20
        );
        if !self.used.contains_key(&location) {
            ensure!(
                self.used.len() <= MAX_PIECES && Instant::now() < self.deadline,
                "there are too many links to fetch"
            );
            let piece = self
                .used
                .entry(location.clone())
                .or_insert(self.old.get(&location).cloned());
            if piece.is_none() {
                let mut version = Version::Unknown;
                *piece = self
                    .fetcher
                    .fetch(&location, &mut version, MAX_SIZE - self.size)?
                    .map(|text| (version, text.into()));
            }
        }
        let text = self.used[&location]
            .as_ref()
            .context("it could not be fetched")?
            .1
            .clone();
        self.size += text.len();
        cdni_policy::check_json(text.as_bytes())?;
        let mut value = serde_json::from_str(&text)?;
        self.way.push(location);
        self.follow(&mut value);
        self.way.pop();
        Ok(value)
    }

    fn follow(&mut self, value: &mut Value) {
        match value {
            Value::Array(elements) => elements.iter_mut().for_each(|element| self.follow(element)),
            Value::Object(members) => match members.get("href").and_then(Value::as_str) {
                None => members.values_mut().for_each(|member| self.follow(member)),
                Some(href) => match self.locate(href).and_then(|location| self.load(location)) {
                    Ok(linked) => *value = linked,
                    Err(error) if self.warnings.len() < 20 => self
                        .warnings
                        .push(format!("the link to {href:?} is not followed: {error:#}")),
                    Err(_) => {}
                },
            },
            _ => {}
        }
    }

    /// A peer's document may make us fetch only from where the operator has said.
    fn locate(&self, href: &str) -> anyhow::Result<Location> {
        let source = self.fetcher.source;
        let url = match self.way.last().context("no document")? {
            Location::Url(base) => base.join(href),
            Location::File(_) if href.contains("://") => href.parse::<Url>(),
            Location::File(base)
                if Path::new(href)
                    .components()
                    .all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) =>
            {
                return Ok(Location::File(
                    base.with_file_name(href).components().collect(),
                ));
            }
            Location::File(_) => bail!("it leads out of the document's folder"),
        }
        .map_err(anyhow::Error::msg)?;
        ensure!(
            source
                .url()
                .into_iter()
                .chain(&source.link_origins)
                .any(|origin| origin.same_origin(&url)),
            "its origin is neither the document's nor in link-origins"
        );
        Ok(Location::Url(url))
    }
}

const MAX_DEPTH: usize = 12;
const MAX_PIECES: usize = 20_000;
/// Of all pieces, each counted as often as it is linked to. Unlike an advertisement, metadata stays in memory.
const MAX_SIZE: usize = 64 << 20;
const TIME: Duration = Duration::from_secs(120);
