//! The reading of a pool's `load`, and of the keys that any source of readings has.

use std::time::Duration;

use cdni_io::tls::client_config_trusting;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::ProbeProtocol;
use super::health::Health;
use super::reader::{Section, Value};
use super::source::{Kind, Location, Source};
use super::tls::Token;

/// How we learn how full a pool's surrogates are, and how full they may be.
#[derive(Debug)]
pub struct Load {
    /// Without a source, the readings come in the replies to the pool's probes.
    pub source: Option<Source>,
    /// The utilisation above which a surrogate sheds.
    pub target: f64,
    pub interval: Duration,
    pub max_stale: Duration,
}

impl Load {
    /// Reads the `load` table of a pool that has this `health`.
    pub(super) fn read(section: &Section<'_>, health: &Health) -> Option<Self> {
        let probe = health
            .check
            .as_ref()
            .filter(|check| !section.has("source") && check.protocol != Some(ProbeProtocol::Tcp));
        let pace = Pace::read(section, probe.map(|check| check.interval));
        let source = read_source(section, section.get("source"), pace);
        let target = section.get("target").and_then(read_target);
        if probe.is_none() && !section.has("source") {
            section.error(
                "load has no readings; add a source, or an HTTP probe whose reply has an \
                 endpoint-load-metrics header, like: health = { path = \"/health\" }",
            );
        }
        Some(Self {
            source,
            target: target.unwrap_or(0.8),
            interval: pace.interval,
            max_stale: pace.max_stale,
        })
    }
}

/// How often readings are taken, and for how long one holds.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    interval: Duration,
    max_stale: Duration,
}

impl Pace {
    /// Reads `interval` and `max-stale`. If probes bring the readings, `probed_every` is their interval.
    pub fn read(section: &Section<'_>, probed_every: Option<Duration>) -> Self {
        let interval = section.duration("interval").or(probed_every);
        let interval = interval.unwrap_or(Duration::from_secs(2));
        let max_stale = section.duration("max-stale");
        let max_stale = max_stale.unwrap_or(Duration::from_secs(30));
        let between = probed_every.unwrap_or(interval);
        if max_stale < between {
            let message = format!(
                "readings come every {between:?} but are too old after {max_stale:?}; raise max-stale"
            );
            section.findings().warn(section.place(), message);
        }
        Self {
            interval,
            max_stale,
        }
    }
}

/// Reads the source of readings that `value` names, with the keys that say how to fetch it.
pub(super) fn read_source(
    section: &Section<'_>,
    value: Option<Value<'_>>,
    pace: Pace,
) -> Option<Source> {
    let label = section.get("label").and_then(Value::text);
    let token = section.get("token-file").and_then(Token::read);
    let tls = section.get("ca").and_then(Value::path).and_then(|file| {
        let findings = &mut section.findings();
        let config = client_config_trusting(findings.read(&file, Ok)?);
        findings.check(&file.place, config)
    });
    let value = value?;
    let location = if value.text()?.contains("://") {
        Location::Url(value.convert(|url| with_encoded_query(url).parse())?)
    } else {
        Location::File(value.path()?.value)
    };
    let kind = Kind::Load {
        label: label.unwrap_or("instance").into(),
        interval: pace.interval,
    };
    Some(Source {
        refresh: pace.interval,
        max_stale: pace.max_stale,
        tls,
        token,
        ..Source::new(kind, location, value.place())
    })
}

fn read_target(value: Value<'_>) -> Option<f64> {
    let target = value.number()?;
    if target > 0.0 && target <= 1.0 {
        Some(target)
    } else {
        value.refuse("write a share of what a surrogate can carry, above 0 and up to 1, like 0.8")
    }
}

/// Encodes what a URL's query cannot hold, so that PromQL may be written as it is.
fn with_encoded_query(url: &str) -> String {
    let Some((start, query)) = url.split_once('?') else {
        return url.into();
    };
    // Where spaces stand for themselves, a plus sign does too.
    let escaped = if query.contains(' ') {
        NOT_IN_PLAIN_QUERY
    } else {
        NOT_IN_QUERY
    };
    format!("{start}?{}", utf8_percent_encode(query, escaped))
}

const NOT_IN_QUERY: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');
const NOT_IN_PLAIN_QUERY: &AsciiSet = &NOT_IN_QUERY.add(b'+');
