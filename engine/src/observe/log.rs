//! The event log: one line for each event, as text or JSON.
//!
//! `tracing-subscriber` filters and dispatches the events. The level and the format are atomics and
//! not its `reload` layer, which would make a shard that logs take a lock.

use std::fmt::{self, Write};
use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::SystemTime;

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;

use super::{Log, sink};
use crate::base::clock::wall_clock;

/// The values of `log.level`, from the quietest to the most talkative.
pub const LEVELS: [(&str, Level); 4] = [
    ("error", Level::ERROR),
    ("warn", Level::WARN),
    ("info", Level::INFO),
    ("debug", Level::DEBUG),
];

static IS_JSON: AtomicBool = AtomicBool::new(false);
/// The position in [`LEVELS`] of the most talkative level that is logged.
static LEVEL: AtomicUsize = AtomicUsize::new(0);

/// Starts logging events to standard error, as text.
pub fn start(level: Level) {
    set_level(level);
    sink::EVENTS.open(None);
    let filter =
        dynamic_filter_fn(|metadata, _| is_logged(metadata)).with_max_level_hint(Level::DEBUG);
    let lines = tracing_subscriber::fmt::layer()
        .event_format(LineFormat)
        .with_writer(|| EventSink);
    let subscriber = tracing_subscriber::registry().with(filter).with(lines);
    // This fails only if the log has been started before.
    let _ = tracing::subscriber::set_global_default(subscriber);
}

/// Applies `settings`, and opens the log files again so that they can be rotated.
pub fn configure(settings: &Log) {
    IS_JSON.store(settings.is_json, Relaxed);
    set_level(settings.level);
    if let Some(path) = &settings.access {
        sink::ACCESS.open(Some(path.clone()));
    }
    if let Some(path) = &settings.latency {
        sink::LATENCY.open(Some(path.clone()));
    }
}

fn set_level(level: Level) {
    let position = LEVELS.iter().rposition(|&(_, known)| known <= level);
    LEVEL.store(position.unwrap_or(0), Relaxed);
}

/// Whether an event is logged. Spans and the events of libraries never are.
fn is_logged(metadata: &Metadata<'_>) -> bool {
    let (_, level) = LEVELS[LEVEL.load(Relaxed)];
    *metadata.level() <= level
        && metadata.is_event()
        && metadata.target().starts_with("cdni_router")
}

/// Hands each line to the thread that writes the event log.
struct EventSink;

impl io::Write for EventSink {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        sink::EVENTS.write(line.into());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The format of a line: the time, the level, the message, and then the other fields.
struct LineFormat;

impl<S, N> FormatEvent<S, N> for LineFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let time = humantime::format_rfc3339_millis(wall_clock(SystemTime::now()));
        let level = event.metadata().level();
        let mut fields = Fields {
            text: String::new(),
            is_json: IS_JSON.load(Relaxed),
        };
        event.record(&mut fields);
        if fields.is_json {
            let level = level.as_str().to_lowercase();
            writeln!(
                out,
                r#"{{"time":"{time}","level":"{level}"{}}}"#,
                fields.text
            )
        } else {
            writeln!(out, "{time} {level:>5}{}", fields.text)
        }
    }
}

/// The fields of one event, escaped so that no value can end the line or pose as another field.
struct Fields {
    text: String,
    is_json: bool,
}

impl Fields {
    fn add(&mut self, field: &Field, value: Value) {
        let name = field.name();
        // A String takes every write.
        let _ = match value.as_str() {
            _ if self.is_json => write!(self.text, r#","{name}":{value}"#),
            Some(text) if name == "message" => {
                write!(self.text, " {}", text.replace(char::is_control, " "))
            }
            Some(text) if is_word(text) => write!(self.text, " {name}={text}"),
            Some(text) => write!(self.text, " {name}={text:?}"),
            None => write!(self.text, " {name}={value}"),
        };
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, value[..value.floor_char_boundary(MAX_VALUE)].into());
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field, value.into());
    }
}

/// Whether `text` can stand in a log line without quotes.
pub fn is_word(text: &str) -> bool {
    fn is_plain(bytes: &[u8]) -> bool {
        bytes.iter().fold(true, |all, &byte| {
            all & byte.is_ascii_graphic() & (byte != b'"') & (byte != b'\\')
        })
    }
    let bytes = text.as_bytes();
    match bytes.last_chunk::<8>() {
        // Pieces of a fixed size are each checked at once.
        Some(last) => {
            is_plain(last) && bytes.as_chunks::<8>().0.iter().all(|piece| is_plain(piece))
        }
        None => !bytes.is_empty() && is_plain(bytes),
    }
}

/// A field's value is cut off after this many bytes.
const MAX_VALUE: usize = 4096;
