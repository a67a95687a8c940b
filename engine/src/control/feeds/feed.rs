//! One document that is kept current: its last good copy, and one poll for the next.

use std::borrow::Cow;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use arc_swap::ArcSwap;
use cdni_io::process;
use cdni_policy::ProviderId;
use tokio::runtime::Handle;
use xxhash_rust::xxh3::xxh3_64;

use super::content::Content;
use super::fetch::{Fetched, Fetcher};
use super::links::Pieces;
use super::store::Store;
use crate::base::lock::locked;
use crate::base::version::Version;
use crate::config::Config;
use crate::config::geo::Geo;
use crate::config::source::{Kind, Source};

/// One document. Its own task and a reload both poll it, on blocking threads, so it has locks.
pub struct Feed {
    /// A reload may change how the document is fetched.
    source: ArcSwap<Source>,
    geo: Geo,
    provider_id: ProviderId,
    store: Option<Store>,
    /// This lock is held for a whole poll, so the control thread never takes it.
    poller: Mutex<Poller>,
    /// This lock is held only to copy or assign.
    status: Mutex<Status>,
}

/// What a feed holds, and how its polls have gone.
#[derive(Clone, Default)]
pub struct Status {
    /// The last good copy.
    pub content: Option<Content>,
    confirmed: Option<Moment>,
    /// The first of the polls that have failed since the content was confirmed.
    first_failure: Option<Moment>,
    fresh_for: Duration,
    /// Why the last poll failed, if it did.
    pub error: Option<String>,
}

/// A past moment, as its age at some instant. A saved copy may be older than any `Instant` can
/// express.
#[derive(Clone, Copy)]
struct Moment {
    at: Instant,
    age: Duration,
}

impl Moment {
    fn now() -> Self {
        Self {
            at: Instant::now(),
            age: Duration::ZERO,
        }
    }

    fn of(time: SystemTime) -> Self {
        Self {
            at: Instant::now(),
            age: time.elapsed().unwrap_or_default(),
        }
    }

    fn elapsed(self) -> Duration {
        self.at.elapsed() + self.age
    }

    /// Tells whether the moment was read from the `state-dir`.
    fn is_restored(self) -> bool {
        !self.age.is_zero()
    }
}

/// What a successful poll has found.
pub enum Polled {
    Unchanged,
    Changed { warnings: Vec<String> },
}

/// What one poll leaves for the next.
#[derive(Default)]
struct Poller {
    version: Version,
    pieces: Pieces,
    /// The hash of the text that was seen last.
    digest: Option<u64>,
    /// Why that text did not compile, if it did not.
    fault: Option<String>,
    /// Why that text lacks a linked document, if it does.
    gap: Option<String>,
    /// Whether a poll has brought the content. Else it is a saved copy, or a predecessor's.
    has_own_copy: bool,
    /// Whether that text is an advertisement that has lost all its targets.
    has_lost_targets: bool,
    is_saved: bool,
    is_large: bool,
}

impl Feed {
    /// Makes a feed that starts with what its `predecessor` held, if it has one.
    pub(super) fn new(source: &Source, config: &Config, predecessor: Option<&Self>) -> Self {
        // Readings would be out of date by the time they were restored.
        let is_kept = source.url().is_some()
            && !matches!(source.key.kind, Kind::Telemetry | Kind::Load { .. });
        let folder = config.state_dir.as_ref().filter(|_| is_kept);
        Self {
            source: ArcSwap::from_pointee(source.clone()),
            geo: config.geo.clone(),
            provider_id: config.provider_id.clone(),
            store: folder.map(|folder| Store::new(folder, &source.key)),
            poller: Mutex::default(),
            status: Mutex::new(predecessor.map(Self::status).unwrap_or_default()),
        }
    }

    pub fn source(&self) -> Arc<Source> {
        self.source.load_full()
    }

    pub fn status(&self) -> Status {
        locked(&self.status).clone()
    }

    pub(super) fn set_source(&self, source: &Source) {
        self.source.store(Arc::new(source.clone()));
    }

    /// Tells whether the feed compiles its footprints with this geography.
    pub(super) fn has_geo(&self, geo: &Geo) -> bool {
        self.geo.digest == geo.digest
    }

    /// Takes up the copy in the `state-dir`, if there is one.
    pub(super) fn restore(&self) -> anyhow::Result<()> {
        let Some(store) = &self.store else {
            return Ok(());
        };
        self.restore_from(store)
            .with_context(|| format!("{} is not used", store.path.display()))
    }

    /// Looks for a new version once, and blocks meanwhile. Without `runtime` it opens no socket.
    pub(super) fn poll(&self, runtime: Option<&Handle>) -> Result<Polled, String> {
        let poller = &mut *locked(&self.poller);
        let result = if poller.is_large && runtime.is_some() {
            process::when_idle(|| self.update(poller, runtime))
        } else {
            self.update(poller, runtime)
        };
        let result = result.map_err(|error| format!("{error:#}"));
        if result.is_err() {
            self.note_failure();
        }
        let mut status = locked(&self.status);
        let lost_targets = status.content.as_ref().and_then(Content::lost_targets);
        let error = result
            .as_ref()
            .err()
            .or(poller.gap.as_ref())
            .map(String::as_str)
            .or(lost_targets);
        status.error = error.map(String::from);
        result
    }

    /// Tells whether the text that was seen last is an advertisement that has lost all its
    /// targets. It waits for a running poll.
    pub(super) fn has_lost_targets(&self) -> bool {
        locked(&self.poller).has_lost_targets
    }

    fn note_failure(&self) {
        if locked(&self.status).first_failure.is_some() {
            return;
        }
        locked(&self.status).first_failure = Some(Moment::now());
        if let Some(store) = &self.store
            && self.source().has_alternative
        {
            // If this fails, a restart tells the order of the copies by their age alone.
            let _ = store.note_failure();
        }
    }

    fn restore_from(&self, store: &Store) -> anyhow::Result<()> {
        let Some(saved) = store.load()? else {
            return Ok(());
        };
        let digest = xxh3_64(saved.text.as_bytes());
        let (content, _) = Content::compile(&self.source(), saved.text.into(), &self.geo)?;
        *locked(&self.status) = Status {
            content: Some(content),
            confirmed: Some(Moment::of(saved.confirmed)),
            first_failure: saved.first_failure.map(Moment::of),
            ..Status::default()
        };
        *locked(&self.poller) = Poller {
            digest: Some(digest),
            is_saved: true,
            ..Poller::default()
        };
        Ok(())
    }

    fn update(&self, poller: &mut Poller, runtime: Option<&Handle>) -> anyhow::Result<Polled> {
        let source = self.source();
        let mut fetcher = Fetcher {
            source: &source,
            provider_id: self.provider_id.as_str(),
            runtime,
            fresh_for: Duration::MAX,
        };
        let mut polled = Polled::Unchanged;
        if let Some(fetched) = poller.fetch(&mut fetcher)? {
            poller.gap = fetched.gap.clone();
            if let Some(gap) = &fetched.gap
                && self.has_better_copy(poller, &fetched.text)
            {
                anyhow::bail!("{gap}");
            }
            poller.is_large = fetched.text.len() > LARGE_SIZE;
            polled = self.accept(poller, fetched);
            if poller.is_large {
                process::release_memory();
            }
        }
        if let Some(fault) = &poller.fault {
            if source.url().is_some() {
                // Validators are kept only for a good copy: a mended one may come with the same.
                poller.version = Version::Unknown;
                poller.pieces.forget_versions();
            }
            anyhow::bail!("{fault}");
        }
        if let Some(store) = &self.store
            && poller.is_saved
        {
            // If this fails, the copy only counts as older than it is.
            let _ = store.confirm();
        }
        // Readings are as old as their file, however often it is looked at.
        let age = poller
            .version
            .file_age()
            .filter(|_| source.key.kind.is_load());
        let mut status = locked(&self.status);
        status.confirmed = Some(Moment {
            age: age.unwrap_or_default(),
            ..Moment::now()
        });
        status.first_failure = None;
        status.fresh_for = match source.url() {
            Some(_) => fetcher.fresh_for,
            None => Duration::MAX,
        };
        Ok(polled)
    }

    /// Tells whether a copy from before this feed's first poll should outlast a `text` that lacks a
    /// linked document. The copy may well hold that document.
    fn has_better_copy(&self, poller: &Poller, text: &str) -> bool {
        let source = self.source();
        source.url().is_some()
            && !poller.has_own_copy
            && poller.digest != Some(xxh3_64(text.as_bytes()))
            && !self.status().is_stale(&source)
    }

    /// Compiles a text unless it is the one that was seen last, and saves it if it is good.
    fn accept(&self, poller: &mut Poller, fetched: Fetched) -> Polled {
        let Fetched {
            mut text,
            mut warnings,
            ..
        } = fetched;
        let mut polled = Polled::Unchanged;
        let digest = xxh3_64(text.as_bytes());
        if poller.digest.replace(digest) != Some(digest) {
            let to_compile = match self.store {
                Some(_) => Cow::from(&text),
                None => Cow::from(std::mem::take(&mut text)),
            };
            let compiled = Content::compile(&self.source(), to_compile, &self.geo);
            poller.has_lost_targets = compiled
                .as_ref()
                .is_ok_and(|(it, _)| it.lost_targets().is_some());
            match compiled.and_then(|compiled| self.refuse_lost_targets(compiled)) {
                Ok((content, more_warnings)) => {
                    warnings.extend(more_warnings);
                    poller.fault = None;
                    poller.is_saved = false;
                    locked(&self.status).content = Some(content);
                    polled = Polled::Changed { warnings };
                }
                Err(error) => poller.fault = Some(format!("{error:#}")),
            }
        }
        poller.has_own_copy |= poller.fault.is_none();
        if let Some(store) = &self.store
            && poller.fault.is_none()
            && !poller.has_lost_targets
            && !poller.is_saved
        {
            match store.save(&text) {
                Ok(()) => poller.is_saved = true,
                Err(error) => {
                    tracing::warn!(path = %store.path.display(), %error, "cannot save a copy");
                    // The next poll then brings the text again.
                    poller.version = Version::default();
                    poller.pieces = Pieces::default();
                }
            }
        }
        polled
    }

    /// Refuses an advertisement that has lost all its targets, if there is a good copy to keep.
    /// If there is none, what is left of it is better than nothing.
    fn refuse_lost_targets(
        &self,
        compiled: (Content, Vec<String>),
    ) -> anyhow::Result<(Content, Vec<String>)> {
        let has_good_copy = self
            .status()
            .content
            .is_some_and(|it| it.lost_targets().is_none());
        match compiled.0.lost_targets() {
            Some(reason) if has_good_copy => anyhow::bail!("{reason}"),
            _ => Ok(compiled),
        }
    }
}

impl Poller {
    /// Returns the document, unless its source says that it has not changed.
    fn fetch(&mut self, fetcher: &mut Fetcher<'_>) -> anyhow::Result<Option<Fetched>> {
        let key = &fetcher.source.key;
        let limit = match key.kind {
            Kind::Metadata(_) => return self.pieces.fetch(fetcher),
            Kind::Advertisement | Kind::Latencies => cdni_io::text::MAX_SIZE as usize,
            Kind::Health | Kind::Telemetry | Kind::Load { .. } => MAX_READINGS_SIZE,
        };
        let document = fetcher.fetch(&key.location, &mut self.version, limit)?;
        Ok(document.map(|document| Fetched {
            text: document.text,
            ..Fetched::default()
        }))
    }
}

impl Status {
    /// Tells whether there is a copy, and the last poll did not fail.
    pub fn is_up(&self) -> bool {
        self.content.is_some() && self.error.is_none()
    }

    /// Returns the time since the content was last confirmed.
    pub fn age(&self) -> Option<Duration> {
        self.confirmed.map(Moment::elapsed)
    }

    /// Tells whether this copy takes the place of a `preferred` source's. It does if it was
    /// confirmed after that source had failed, or had gone without confirmation for `limit`.
    pub fn supersedes(&self, preferred: &Self, limit: Duration) -> bool {
        let (Some(own), Some(other)) = (self.confirmed, preferred.confirmed) else {
            return self.confirmed.is_some();
        };
        let failed_for = preferred.first_failure.map(Moment::elapsed);
        let lapsed_for = failed_for.max(other.elapsed().checked_sub(limit));
        (other.is_restored() && !own.is_restored())
            || lapsed_for.is_some_and(|lapsed_for| own.elapsed() < lapsed_for)
    }

    /// Tells whether the content could not be confirmed for longer than `max-stale`, whatever
    /// lifetime it came with. A poll that hangs counts as failed once the next would be due.
    pub fn is_overdue(&self, source: &Source) -> bool {
        let grace = if self.error.is_some() || self.was_saved_long_ago(source) {
            Duration::ZERO
        } else {
            source.refresh.mul_f64(1.25)
        };
        self.age()
            .is_some_and(|age| age > source.max_stale.saturating_add(grace))
    }

    /// Tells whether there is no usable copy yet, and no poll has failed either.
    pub fn awaits_first_poll(&self, source: &Source) -> bool {
        self.error.is_none() && (self.confirmed.is_none() || self.was_saved_long_ago(source))
    }

    fn was_saved_long_ago(&self, source: &Source) -> bool {
        // Health changes by the second, so a saved report only stands in for a monitor that fails.
        let limit = match source.key.kind {
            Kind::Health => Duration::ZERO,
            _ => source.max_stale,
        };
        self.confirmed
            .is_some_and(|confirmed| confirmed.age > limit)
    }

    /// Tells whether the content is too old to use (RFC 8006 §6.2). Nothing is stale before its
    /// next poll is due.
    pub fn is_stale(&self, source: &Source) -> bool {
        let limit = self
            .fresh_for
            .max(source.refresh.mul_f64(1.25))
            .saturating_add(source.max_stale);
        self.age().is_none_or(|age| age > limit)
    }
}

/// A document over this size is polled at idle priority, and its memory is given back afterwards.
const LARGE_SIZE: usize = 1 << 20;
const MAX_READINGS_SIZE: usize = 16 << 20;
