//! One document that is kept current: its last good copy, and the polling for the next.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use cdni_io::process;
use cdni_policy::ProviderId;
use cdni_policy::fci::{Advertisement, Coverage};
use cdni_policy::mi::HostIndex;
use serde_json::Value;
use tokio::runtime::Handle;
use xxhash_rust::xxh3::xxh3_64;

use super::Changes;
use super::Report;
use super::fetch::Fetcher;
use super::links::Pieces;
use super::store::Store;
use crate::base::lock::locked;
use crate::base::version::Version;
use crate::config::Config;
use crate::config::geo::Geo;
use crate::config::source::{Kind, Source};

pub struct Feed {
    /// A reload may change how it is fetched.
    pub source: ArcSwap<Source>,
    pub geo: Geo,
    own: ProviderId,
    store: Option<Store>,
    poller: Mutex<Poller>,
    state: Mutex<State>,
}

#[derive(Clone, Default)]
pub struct State {
    pub content: Option<Content>,
    /// When the content was last confirmed: so long before that instant.
    confirmed: Option<(Instant, Duration)>,
    fresh_for: Duration,
    /// Why the last poll failed, if it did.
    pub error: Option<String>,
}

#[derive(Clone)]
pub enum Content {
    /// With the ID and URL of each telemetry source.
    Advertisement(Arc<Coverage>, Arc<[(String, String)]>),
    Metadata(Arc<HostIndex>, Arc<Value>),
    Json(Arc<Value>),
    Health(Arc<Report>),
}

#[derive(Default)]
struct Poller {
    version: Version,
    pieces: Pieces,
    /// Of the text that was seen last, and what was wrong with that.
    digest: Option<u64>,
    fault: Option<String>,
    is_saved: bool,
    is_large: bool,
}

impl Feed {
    /// It starts with what its predecessor held, if it has one.
    pub fn new(source: &Source, config: &Config, predecessor: Option<&Self>) -> Self {
        let is_kept = source.url().is_some()
            && matches!(source.key.kind, Kind::Advertisement | Kind::Metadata(_));
        Self {
            source: ArcSwap::from_pointee(source.clone()),
            geo: config.geo.clone(),
            own: config.provider_id.clone(),
            store: config
                .state_dir
                .as_ref()
                .filter(|_| is_kept)
                .map(|folder| Store::new(folder, &source.key)),
            poller: Mutex::default(),
            state: Mutex::new(predecessor.map(Self::state).unwrap_or_default()),
        }
    }

    pub fn state(&self) -> State {
        locked(&self.state).clone()
    }

    /// Takes up the copy in the `state-dir`, if there is one.
    pub fn restore(&self) -> anyhow::Result<()> {
        let Some(store) = &self.store else {
            return Ok(());
        };
        let restore = || {
            let Some((text, confirmed)) = store.load()? else {
                return anyhow::Ok(());
            };
            let (content, age) = (
                self.compile(&text)?.0,
                confirmed.elapsed().unwrap_or_default(),
            );
            *locked(&self.state) = State {
                content: Some(content),
                confirmed: Some((Instant::now(), age)),
                ..State::default()
            };
            *locked(&self.poller) = Poller {
                digest: Some(xxh3_64(text.as_bytes())),
                is_saved: true,
                ..Poller::default()
            };
            Ok(())
        };
        restore().map_err(|error| error.context(format!("{} is not used", store.path.display())))
    }

    /// Looks once, and blocks meanwhile. If the content has changed, it returns the warnings about that.
    pub fn poll(&self, runtime: Option<&Handle>) -> Result<Option<Vec<String>>, String> {
        let poller = &mut *locked(&self.poller);
        let is_slow = poller.is_large && runtime.is_some();
        let mut update = || {
            self.update(poller, runtime)
                .map_err(|error| format!("{error:#}"))
        };
        let result = if is_slow {
            process::when_idle(update)
        } else {
            update()
        };
        locked(&self.state).error = result.as_ref().err().cloned();
        result
    }

    /// Polls for as long as the feed is in use, and tells of each change.
    pub async fn watch(feed: Weak<Self>, changed: Arc<Changes>) {
        let mut failures = 0;
        while let Some(this) = feed.upgrade() {
            let (source, runtime, earlier) = (
                this.source.load_full(),
                Handle::current(),
                this.state().error,
            );
            let (kind, location) = (source.key.kind.name(), &source.key.location);
            let Ok(result) = tokio::task::spawn_blocking(move || this.poll(Some(&runtime))).await
            else {
                return;
            };
            failures = if result.is_ok() { 0 } else { failures + 1 };
            match result {
                Err(error) if earlier.as_ref() != Some(&error) => {
                    tracing::warn!(%kind, source = %location, error, "cannot update; the last good copy, if any, stays in force")
                }
                Ok(Some(warnings)) => {
                    warnings.iter().for_each(
                        |warning| tracing::warn!(%kind, source = %location, warning, "in a peer's document"),
                    );
                    if matches!(source.key.kind, Kind::Advertisement | Kind::Metadata(_)) {
                        tracing::info!(%kind, source = %location, "updated");
                        changed.documents.notify_one();
                    }
                    changed.readings.notify_one();
                }
                _ => {}
            }
            let pause = match failures {
                _ if source.url().is_none() => source.refresh.min(FILE_PERIOD),
                0 => source.refresh,
                _ => (source.refresh.min(FIRST_RETRY) * (1 << failures.min(12)) / 2)
                    .min(source.refresh * 4)
                    .min(source.refresh.max(LAST_RETRY)),
            };
            // So that replicas that started together do not go on asking together.
            tokio::time::sleep(pause.mul_f64(1.0 + fastrand::f64() / 4.0)).await;
        }
    }

    fn update(
        &self,
        poller: &mut Poller,
        runtime: Option<&Handle>,
    ) -> anyhow::Result<Option<Vec<String>>> {
        let source = self.source.load_full();
        let mut fetcher = Fetcher {
            source: &source,
            own: self.own.as_str(),
            runtime,
            fresh_for: Duration::MAX,
        };
        let fetched = match source.key.kind {
            Kind::Metadata(_) => poller.pieces.fetch(&mut fetcher)?,
            Kind::Advertisement => fetcher
                .fetch(
                    &source.key.location,
                    &mut poller.version,
                    cdni_io::text::MAX_SIZE as usize,
                )?
                .map(|text| (text, Vec::new())),
            _ => fetcher
                .fetch(&source.key.location, &mut poller.version, 16 << 20)?
                .map(|text| (text, Vec::new())),
        };
        let mut news = None;
        if let Some((text, mut warnings)) = fetched {
            let digest = Some(xxh3_64(text.as_bytes()));
            poller.is_large = text.len() > 1 << 20;
            if std::mem::replace(&mut poller.digest, digest) != digest {
                let compiled = self.compile(&text);
                poller.fault = compiled.as_ref().err().map(|error| format!("{error:#}"));
                if let Ok((content, more)) = compiled {
                    warnings.extend(more);
                    poller.is_saved = false;
                    (locked(&self.state).content, news) = (Some(content), Some(warnings));
                }
            }
            if let Some(store) = self
                .store
                .as_ref()
                .filter(|_| poller.fault.is_none() && !poller.is_saved)
            {
                let saved = store.save(&text).inspect_err(
                    |error| tracing::warn!(path = %store.path.display(), %error, "cannot save a copy"),
                );
                poller.is_saved = saved.is_ok();
                if !poller.is_saved {
                    // The next poll then brings the text again.
                    (poller.version, poller.pieces) = Default::default();
                }
            }
            drop(text);
            if poller.is_large {
                process::release_memory();
            }
        }
        if let Some(fault) = &poller.fault {
            anyhow::bail!("{fault}");
        }
        // Failing that, the copy only counts as older than it is.
        let _ = self
            .store
            .as_ref()
            .filter(|_| poller.is_saved)
            .map(Store::confirm);
        let state = &mut locked(&self.state);
        state.confirmed = Some((Instant::now(), Duration::ZERO));
        state.fresh_for = if source.url().is_some() {
            fetcher.fresh_for
        } else {
            Duration::MAX
        };
        Ok(news)
    }

    fn compile(&self, text: &str) -> anyhow::Result<(Content, Vec<String>)> {
        let texts = |warnings: &[cdni_policy::DocumentError]| {
            warnings.iter().map(ToString::to_string).collect()
        };
        Ok(match &self.source.load().key.kind {
            Kind::Advertisement => {
                let advertisement = Advertisement::parse(text.as_bytes(), &self.geo.atlas)?;
                (
                    Content::Advertisement(
                        Arc::new(Coverage::new(&advertisement)),
                        advertisement.telemetry.into(),
                    ),
                    texts(&advertisement.warnings),
                )
            }
            Kind::Metadata(enforced_elsewhere) => {
                let index = HostIndex::parse(text.as_bytes(), &self.geo.atlas, enforced_elsewhere)?;
                let warnings = texts(index.warnings());
                (
                    Content::Metadata(Arc::new(index), Arc::new(serde_json::from_str(text)?)),
                    warnings,
                )
            }
            Kind::Health => (Content::Health(Arc::new(Report::parse(text)?)), Vec::new()),
            Kind::Telemetry => (
                Content::Json(Arc::new(serde_json::from_str(text)?)),
                Vec::new(),
            ),
        })
    }
}

impl State {
    /// The time since the content was last confirmed.
    pub fn age(&self) -> Option<Duration> {
        self.confirmed
            .map(|(instant, before)| instant.elapsed() + before)
    }

    /// RFC 8006 §6.2. Nothing is stale before its next poll is due.
    pub fn is_stale(&self, source: &Source) -> bool {
        let limit = self
            .fresh_for
            .max(source.refresh.mul_f64(1.25))
            .saturating_add(source.max_stale);
        self.age().is_none_or(|age| age > limit)
    }
}

/// Looking at a file that has not changed costs one `stat`.
const FILE_PERIOD: Duration = Duration::from_millis(500);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(30);
