//! The log of events: one line each, as text or JSON.

use std::fmt::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::time::SystemTime;

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};

use super::Log;
use super::sink;

static IS_JSON: AtomicBool = AtomicBool::new(false);
/// How many of [`LEVELS`] are logged.
static DEPTH: AtomicU8 = AtomicU8::new(0);

pub const LEVELS: [Level; 3] = [Level::ERROR, Level::WARN, Level::INFO];

pub fn start(level: Level) {
    set_level(level);
    sink::EVENTS.open(None);
    // It fails only if the log has been started before.
    let _ = tracing::subscriber::set_global_default(Lines);
}

/// Also opens the files again, for rotation.
pub fn configure(settings: &Log) {
    IS_JSON.store(settings.is_json, Relaxed);
    set_level(settings.level);
    for (sink, path) in [
        (&sink::ACCESS, &settings.access),
        (&sink::LATENCY, &settings.latency),
    ] {
        path.iter().for_each(|path| sink.open(Some(path.clone())));
    }
}

fn set_level(level: Level) {
    DEPTH.store(
        LEVELS.iter().filter(|it| **it <= level).count() as u8,
        Relaxed,
    );
}

struct Lines;

impl Subscriber for Lines {
    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        if metadata.is_event() && metadata.target().starts_with("cdni_router") {
            Interest::sometimes()
        } else {
            Interest::never()
        }
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        LEVELS[..DEPTH.load(Relaxed).into()].contains(metadata.level())
    }

    fn event(&self, event: &Event<'_>) {
        let (time, level) = (
            humantime::format_rfc3339_millis(crate::base::clock::wall_clock(SystemTime::now())),
            event.metadata().level(),
        );
        let is_json = IS_JSON.load(Relaxed);
        let text = if is_json {
            format!(
                r#"{{"time":"{time}","level":"{}""#,
                level.as_str().to_lowercase()
            )
        } else {
            format!("{time} {level:>5}")
        };
        let mut line = Line { text, is_json };
        event.record(&mut line);
        sink::EVENTS.write((line.text + if is_json { "}\n" } else { "\n" }).into());
    }

    // No span is ever enabled.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

struct Line {
    text: String,
    is_json: bool,
}

impl Line {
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

impl Visit for Line {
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

/// Whether it can stand without quotes.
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

const MAX_VALUE: usize = 4096;
