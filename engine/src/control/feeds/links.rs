//! Following the Links of a metadata document (RFC 8006 §4.3.1).

use std::collections::HashMap;
use std::path::{Component, Path};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use serde_json::Value;

use super::fetch::{Fetched, Fetcher};
use crate::base::url::Url;
use crate::base::version::Version;
use crate::config::source::{Location, Source};

/// Reads a metadata file with the files that it links to, and returns the whole text and the
/// warnings about its Links.
pub fn read_linked(source: &Source) -> anyhow::Result<(String, Vec<String>)> {
    let mut fetcher = Fetcher {
        source,
        provider_id: "",
        runtime: None,
        fresh_for: Duration::MAX,
    };
    let fetched = Pieces::default().fetch(&mut fetcher)?.unwrap_or_default();
    Ok((fetched.text, fetched.warnings))
}

/// The pieces of one document: its root, and all that its Links lead to.
#[derive(Default)]
pub struct Pieces {
    known: HashMap<Location, Piece>,
    /// The whole must be put together again, because a piece has changed or could not be had.
    needs_walk: bool,
}

#[derive(Default, Clone)]
struct Piece {
    version: Version,
    text: Arc<str>,
    /// Where the text was found, which is the base of its relative Links (RFC 3986 §5.1.3).
    base: Option<Location>,
}

impl Piece {
    /// Fetches the piece, and tells whether there is a new text. One that is not JSON is refused.
    fn update(
        &mut self,
        fetcher: &mut Fetcher<'_>,
        location: &Location,
        limit: usize,
    ) -> anyhow::Result<bool> {
        let Some(document) = fetcher.fetch(location, &mut self.version, limit)? else {
            return Ok(false);
        };
        if let Err(error) = parse(&document.text) {
            self.version = Version::Unknown;
            return Err(error);
        }
        self.text = document.text.into();
        self.base = Some(document.location);
        Ok(true)
    }
}

fn parse(text: &str) -> anyhow::Result<Value> {
    cdni_policy::check_json(text.as_bytes())?;
    Ok(serde_json::from_str(text)?)
}

impl Pieces {
    /// Has every piece fetched anew, whatever its validators say.
    pub fn forget_versions(&mut self) {
        for piece in self.known.values_mut() {
            piece.version = Version::Unknown;
        }
    }

    /// Returns the whole document, unless no piece has changed. A Link that cannot be followed
    /// stays as it is, which costs only the hosts that need it.
    pub fn fetch(&mut self, fetcher: &mut Fetcher<'_>) -> anyhow::Result<Option<Fetched>> {
        let root = fetcher.source.key.location.clone();
        let deadline = Instant::now() + MAX_TIME;
        let piece = self.known.entry(root.clone()).or_default();
        self.needs_walk |= piece.update(fetcher, &root, MAX_SIZE)?;
        let mut failed = HashMap::new();
        for (location, piece) in &mut self.known {
            if *location == root {
                continue;
            }
            ensure!(
                Instant::now() < deadline,
                "its links take more than {MAX_TIME:?} to fetch"
            );
            match piece.update(fetcher, location, MAX_SIZE) {
                Ok(is_new) => self.needs_walk |= is_new,
                Err(error) => {
                    failed.insert(location.clone(), error.context(location.to_string()));
                }
            }
        }
        if !self.needs_walk && failed.is_empty() {
            return Ok(None);
        }
        let mut walk = Walk {
            fetcher,
            old: &self.known,
            used: HashMap::new(),
            trail: Vec::new(),
            base: None,
            size: 0,
            deadline,
            warnings: Vec::new(),
            gap: None,
        };
        let whole = walk.load(root)?.to_string();
        let Walk {
            used,
            warnings,
            gap,
            ..
        } = walk;
        // What has been had before and is still needed keeps the last good copy in force.
        if let Some((_, error)) = failed
            .into_iter()
            .find(|(location, _)| used.contains_key(location))
        {
            return Err(error);
        }
        self.needs_walk = !warnings.is_empty();
        self.known = used
            .into_iter()
            .filter_map(|(location, piece)| Some((location, piece?)))
            .collect();
        Ok(Some(Fetched {
            text: whole,
            gap,
            warnings,
        }))
    }
}

/// One pass from the root through every Link, which puts the whole document together.
struct Walk<'a, 'f> {
    fetcher: &'a mut Fetcher<'f>,
    old: &'a HashMap<Location, Piece>,
    used: HashMap<Location, Option<Piece>>,
    /// The documents that led here.
    trail: Vec<Location>,
    /// The base of the document that is being read.
    base: Option<Location>,
    size: usize,
    deadline: Instant,
    warnings: Vec<String>,
    gap: Option<String>,
}

impl Walk<'_, '_> {
    fn load(&mut self, location: Location) -> anyhow::Result<Value> {
        ensure!(!self.trail.contains(&location), "it leads in a circle");
        ensure!(
            self.trail.len() <= MAX_DEPTH,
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
                let mut new = Piece::default();
                if let Err(error) = new.update(self.fetcher, &location, MAX_SIZE - self.size) {
                    self.gap.get_or_insert(format!("{location}: {error:#}"));
                    return Err(error);
                }
                *piece = Some(new);
            }
        }
        let piece = self.used[&location]
            .as_ref()
            .context("it could not be fetched")?;
        self.size += piece.text.len();
        let mut value = parse(&piece.text)?;
        let outer_base = std::mem::replace(&mut self.base, piece.base.clone());
        self.trail.push(location);
        self.follow(&mut value);
        self.trail.pop();
        self.base = outer_base;
        Ok(value)
    }

    fn follow(&mut self, value: &mut Value) {
        match value {
            Value::Array(elements) => {
                for element in elements {
                    self.follow(element);
                }
            }
            Value::Object(members) => match members.get("href").and_then(Value::as_str) {
                None => {
                    for member in members.values_mut() {
                        self.follow(member);
                    }
                }
                Some(href) => match self.locate(href).and_then(|location| self.load(location)) {
                    Ok(linked) => *value = linked,
                    Err(error) if self.warnings.len() < 20 => self.warnings.push(format!(
                        "the link to {:?} is not followed: {error:#}",
                        cdni_policy::redact_url(href)
                    )),
                    Err(_) => {}
                },
            },
            _ => {}
        }
    }

    /// Resolves a Link. A peer's document may make us fetch only from where the operator has said.
    fn locate(&self, href: &str) -> anyhow::Result<Location> {
        let source = self.fetcher.source;
        let url = match self.base.as_ref().context("no document")? {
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
/// All pieces together may be this large, each counted as often as it is linked to. Unlike an
/// advertisement, metadata stays in memory.
const MAX_SIZE: usize = 64 << 20;
const MAX_TIME: Duration = Duration::from_secs(120);
