//! Getting a document's text from a file or a URL, if it has changed.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use cdni_io::text;
use tokio::runtime::Handle;

use crate::base::url::Url;
use crate::base::version::{Condition, Version};
use crate::config::source::{Kind, Location, Source};
use crate::control::outbound::client::Call;

/// A document's whole text, and the warnings about the Links that could not be followed.
#[derive(Default)]
pub struct Fetched {
    pub text: String,
    pub warnings: Vec<String>,
    /// Why a linked document that has never been read could not be read now.
    pub gap: Option<String>,
}

/// The text of one file or URL.
pub struct Document {
    pub text: String,
    /// Where the text was found, after any redirects.
    pub location: Location,
}

/// A fetcher gets the texts for one poll of one source.
pub struct Fetcher<'a> {
    pub source: &'a Source,
    /// Our own provider ID, which every request carries.
    pub provider_id: &'a str,
    /// Without a runtime, no socket is opened.
    pub runtime: Option<&'a Handle>,
    /// The least time for which all that was fetched says that it stays fresh.
    pub fresh_for: Duration,
}

impl Fetcher<'_> {
    /// Returns the text, unless it is still at `version`. It blocks.
    pub fn fetch(
        &mut self,
        location: &Location,
        version: &mut Version,
        limit: usize,
    ) -> anyhow::Result<Option<Document>> {
        let path = match location {
            Location::Url(url) => return self.get(url, version, limit),
            Location::File(path) => path,
        };
        let current = Version::of_file(path);
        if current == *version && current != Version::Unknown {
            return Ok(None);
        }
        let text = if self.source.key.kind == Kind::Latencies {
            read_table(path, version, limit)?
        } else {
            let text = text::read_json(path)?;
            *version = current;
            Some(text)
        };
        let location = location.clone();
        Ok(text.map(|text| Document { text, location }))
    }

    fn get(
        &mut self,
        url: &Url,
        version: &mut Version,
        limit: usize,
    ) -> anyhow::Result<Option<Document>> {
        let mut call = Call::get(url, TIMEOUT, limit);
        if self.source.key.kind.is_load() {
            // Readings change within a second, which dates and most servers' ETags cannot show.
            *version = Version::Unknown;
            // A fetch that hangs must leave time for another before the readings are too old.
            call.timeout = (self.source.max_stale / 3).clamp(Duration::from_secs(1), TIMEOUT);
        }
        let accept = match self.source.key.kind {
            Kind::Metadata(_) => "application/cdni, application/json, */*;q=0.1",
            Kind::Latencies => "text/csv, */*;q=0.1",
            _ => "application/json, */*;q=0.1",
        };
        call.fields = vec![
            ("accept", accept.into()),
            ("accept-encoding", "gzip".into()),
            ("cdn-provider-id", self.provider_id.to_string()),
        ];
        if let Version::Fetched(condition) = version {
            call.condition = Some(condition);
        }
        if let Some(token) = &self.source.token
            && self.source.url().is_some_and(|own| own.same_origin(url))
        {
            call.fields
                .push(("authorization", token.credentials().into()));
        }
        call.tls = self.source.tls.clone();
        let (head, body) = self
            .runtime
            .context("it is fetched only while the router runs")?
            .block_on(call.send())?
            .into_parts();
        tracing::debug!(%url, status = head.status.as_u16(), bytes = body.len(), "fetched");

        let field = |name: &str| head.headers.get(name).and_then(|value| value.to_str().ok());
        let max_age = cdni_policy::ri::max_age(
            field("cache-control").unwrap_or_default().split(','),
            field("age"),
        );
        self.fresh_for = self.fresh_for.min(Duration::from_secs(max_age.into()));
        match head.status.as_u16() {
            304 if call.current_condition().is_some() => return Ok(None),
            200 => {}
            _ => bail!("HTTP status {}", head.status),
        }
        let found_at = call.current_url().clone();
        // If this copy cannot be read, no 304 may vouch for it or for the one before.
        *version = Version::Unknown;
        let bytes = match field("content-encoding")
            .map(str::to_ascii_lowercase)
            .as_deref()
        {
            None | Some("identity") => body.into(),
            Some("gzip" | "x-gzip") => gunzip(&body, limit)?,
            Some(other) => bail!("the content coding {other:?} was not asked for"),
        };
        let text = match self.source.key.kind {
            Kind::Latencies => decode_table(Path::new(&url.to_string()), bytes, limit)?,
            _ => text::decode(bytes).map_err(|line| anyhow!("line {line} is not UTF-8"))?,
        };
        let conditions = [
            ("if-none-match", "etag"),
            ("if-modified-since", "last-modified"),
        ];
        // A date cannot tell two changes in one second apart, so it stands in only for a missing ETag.
        let condition = conditions.into_iter().find_map(|(name, validator)| {
            Some(Condition {
                url: found_at.clone(),
                name,
                value: field(validator)?.into(),
            })
        });
        *version = condition.map_or(Version::Unknown, Version::Fetched);
        Ok(Some(Document {
            text: text::without_comments(text),
            location: Location::Url(found_at),
        }))
    }
}

/// Reads a table, unless it is still being written. Unlike JSON, half of one looks like a whole.
fn read_table(path: &Path, version: &mut Version, limit: usize) -> anyhow::Result<Option<String>> {
    let is_first = *version == Version::Unknown;
    if !is_first && is_being_written(path) {
        return Ok(None);
    }
    let current = Version::of_file(path);
    let bytes = text::read_bytes(path)?;
    if !is_first && Version::of_file(path) != current {
        return Ok(None);
    }
    let text = decode_table(path, bytes, limit)?;
    *version = current;
    Ok(Some(text))
}

/// Watches a file for a moment, and tells whether it has changed. It watches the open file, so
/// that a table which is often replaced by a rename counts as whole.
fn is_being_written(path: &Path) -> bool {
    let Ok(file) = File::open(path) else {
        return false;
    };
    let stamp = || {
        file.metadata()
            .ok()
            .map(|it| (it.len(), it.modified().ok()))
    };
    let before = stamp();
    std::thread::sleep(QUIET);
    stamp() != before
}

/// Returns the text of a table, which may be packed. `name` stands for it in messages.
fn decode_table(name: &Path, mut bytes: Vec<u8>, limit: usize) -> anyhow::Result<String> {
    if bytes.starts_with(GZIP_MAGIC) {
        bytes = gunzip(&bytes, limit)?;
    }
    Ok(text::Contents::new(name, bytes).into_list()?)
}

/// Unpacks a body. It measures first, so that a small body with a huge content takes no memory.
fn gunzip(packed: &[u8], limit: usize) -> anyhow::Result<Vec<u8>> {
    let unpacked = || flate2::read::MultiGzDecoder::new(packed).take(limit as u64 + 1);
    let length =
        std::io::copy(&mut unpacked(), &mut std::io::sink()).context("invalid gzip")? as usize;
    ensure!(
        length <= limit,
        "it unpacks to more than {} MiB",
        limit >> 20
    );
    let mut bytes = Vec::with_capacity(length + 1);
    unpacked().read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The whole exchange may take this long, which is enough for 50 MB at 15 Mbit/s.
const TIMEOUT: Duration = Duration::from_secs(30);
/// A changed table must stay as it is for this long before it is read.
const QUIET: Duration = Duration::from_millis(700);
/// The first bytes of a gzip file (RFC 1952 §2.3.1).
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];
