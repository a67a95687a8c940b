//! The reading of a uCDN's `capacity-limits` (RFC 9808).

use arc_swap::ArcSwapOption;
use serde_json::json;

use super::load::{Pace, read_source};
use super::reader::{Section, Value};
use super::source::Source;

/// A limit that we advertise to an upstream CDN.
#[derive(Debug)]
pub struct CapacityLimit {
    /// The limit's JSON object, with all that the configuration fixes.
    fixed: serde_json::Value,
    pub current: Option<Current>,
}

/// The present load on a limit, as a source gives it.
#[derive(Debug)]
pub struct Current {
    pub source: Source,
    /// Which of the source's readings it is. `None` takes the only one.
    pub name: Option<String>,
    /// The control side keeps this up to date. It is empty while the reading is absent.
    pub value: ArcSwapOption<u64>,
}

impl CapacityLimit {
    pub(super) fn read(section: &Section<'_>) -> Option<Self> {
        let kinds = [
            "egress",
            "requests",
            "sessions",
            "storage-size",
            "storage-objects",
            "cache-size",
        ]
        .map(|kind| (kind, kind));
        let kind = section
            .required("limit-type", "\"egress\"")
            .and_then(|kind| kind.choice(&kinds));
        let hard = section
            .required("maximum-hard", "10_000_000_000")
            .and_then(Value::quantity);
        let soft = section.get("maximum-soft").and_then(Value::quantity);
        let (current, fixed_current) = match section.get("current") {
            Some(value) if value.is_table() => (value.section(Current::read), None),
            value => (None, value.and_then(Value::quantity)),
        };
        let mut fixed = json!({
            "id": section.get("id").and_then(Value::text),
            "limit-type": kind?,
            "maximum-hard": hard?,
            "maximum-soft": soft,
            "current": fixed_current,
        });
        fixed.as_object_mut()?.retain(|_, value| !value.is_null());
        if soft >= hard {
            section.error("maximum-soft must be below maximum-hard; lower it, or leave it out");
        }
        Some(Self { fixed, current })
    }

    /// Returns the limit's `id`, or else its type.
    pub fn name(&self) -> &str {
        let id = self.fixed["id"].as_str();
        id.or(self.fixed["limit-type"].as_str()).unwrap_or_default()
    }

    /// Returns the JSON object that advertises the limit at this moment.
    pub fn advertised(&self) -> serde_json::Value {
        let mut limit = self.fixed.clone();
        if let Some(value) = self.current.as_ref().and_then(|it| it.value.load_full()) {
            limit["current"] = (*value).into();
        }
        limit
    }
}

impl Current {
    fn read(section: &Section<'_>) -> Option<Self> {
        let name = section.get("name").and_then(Value::text);
        let source = section.required("source", "\"egress.json\"");
        Some(Self {
            source: read_source(section, source, Pace::read(section, None))?,
            name: name.map(String::from),
            value: ArcSwapOption::empty(),
        })
    }
}
