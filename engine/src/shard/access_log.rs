//! The access log: a line for each decision.

use std::io::Write;
use std::net::IpAddr;
use std::time::{Duration, Instant, UNIX_EPOCH};

use cdni_policy::PrefixLengths;
use ipnet::IpNet;

use super::reason::Reason;
use crate::observe::log::is_word;
use crate::observe::{Door, Log, sink};

/// What became of one request. An empty text is left out.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub door: Door,
    pub client: IpAddr,
    pub host: &'a str,
    pub path: &'a str,
    /// The pool or dCDN, and its server.
    pub target: &'a str,
    pub server: &'a str,
    pub reason: Reason,
}

/// A shard's lines that have not gone to the sink yet.
#[derive(Default)]
pub struct Buffer {
    lines: Vec<u8>,
    /// The second that `timestamp` was written for.
    second: u64,
    timestamp: String,
    /// When the lines must go to the sink.
    due: Option<Instant>,
}

impl Buffer {
    pub fn add(&mut self, settings: &Log, second: u64, entry: &Entry<'_>) {
        if settings.sample < 1.0 && fastrand::f64() >= settings.sample {
            return;
        }
        if self.second != second || self.timestamp.is_empty() {
            let time = UNIX_EPOCH + Duration::from_secs(second);
            self.second = second;
            self.timestamp = humantime::format_rfc3339_seconds(time).to_string();
        }
        let client = match entry.client.to_canonical() {
            whole if settings.mask == PrefixLengths::WHOLE => whole,
            address => settings.mask.widen(IpNet::from(address)).addr(),
        };
        let out = &mut self.lines;
        out.reserve(SIZE.saturating_sub(out.len()));
        if settings.is_json {
            Line::<true>(out).write(&self.timestamp, client, entry);
        } else {
            Line::<false>(out).write(&self.timestamp, client, entry);
        }
    }

    /// Hands the lines to the sink if they are many or old. Returns when those that stay are due.
    #[inline]
    pub fn flush(&mut self, now: Instant, is_urgent: bool) -> Option<Instant> {
        if !self.lines.is_empty()
            && (is_urgent
                || self.lines.len() >= SIZE * 3 / 4
                || *self.due.get_or_insert(now + DELAY) <= now)
        {
            sink::ACCESS.write(std::mem::take(&mut self.lines));
            self.due = None;
        }
        self.due
    }
}

/// The writer of one line. It is compiled once for each format, so that names and punctuation are
/// stored as constants and not copied.
struct Line<'a, const IS_JSON: bool>(&'a mut Vec<u8>);

impl<const IS_JSON: bool> Line<'_, IS_JSON> {
    fn write(mut self, time: &str, client: IpAddr, entry: &Entry<'_>) {
        self.push_syntax("time=", r#"{"time":""#);
        self.push(time);
        self.push_syntax(" door=", r#"","door":""#);
        self.push(entry.door.name());
        self.push_syntax(" client=", r#"","client":""#);
        self.address(client);
        self.push_syntax("", "\"");
        self.field("host", entry.host);
        self.field("path", entry.path);
        self.field("target", entry.target);
        self.field("server", entry.server);
        self.field("reason", entry.reason.name());
        self.push_syntax("\n", "}\n");
    }

    #[inline(always)]
    fn field(&mut self, name: &str, value: &str) {
        if value.is_empty() {
            return;
        }
        self.push_syntax(" ", ",\"");
        self.push(name);
        self.push_syntax("=", "\":");
        // Neither write can fail.
        if is_word(value) {
            self.push_syntax("", "\"");
            self.push(value);
            self.push_syntax("", "\"");
        } else if IS_JSON {
            let _ = serde_json::to_writer(&mut *self.0, value);
        } else {
            let _ = write!(self.0, "{value:?}");
        }
    }

    fn address(&mut self, address: IpAddr) {
        let IpAddr::V4(address) = address else {
            let _ = write!(self.0, "{address}");
            return;
        };
        for octet in address.octets() {
            if octet >= 100 {
                self.0.push(b'0' + octet / 100);
            }
            if octet >= 10 {
                self.0.push(b'0' + octet / 10 % 10);
            }
            self.0.extend_from_slice(&[b'0' + octet % 10, b'.']);
        }
        self.0.pop();
    }

    #[inline(always)]
    fn push_syntax(&mut self, text: &str, json: &str) {
        self.push(if IS_JSON { json } else { text });
    }

    #[inline(always)]
    fn push(&mut self, text: &str) {
        self.0.extend_from_slice(text.as_bytes());
    }
}

const SIZE: usize = 64 << 10;
const DELAY: Duration = Duration::from_millis(200);
