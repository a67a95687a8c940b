//! The access log: a line for each decision.

use std::io::Write;
use std::net::IpAddr;
use std::time::{Duration, Instant, UNIX_EPOCH};

use cdni_policy::PrefixLengths;
use ipnet::IpNet;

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
    pub reason: &'static str,
}

/// A shard's lines that have not gone to the sink yet.
#[derive(Default)]
pub struct Buffer {
    lines: Vec<u8>,
    time: (u64, String),
    due: Option<Instant>,
}

impl Buffer {
    #[inline(never)]
    pub fn add(&mut self, settings: &Log, second: u64, entry: &Entry<'_>) {
        if settings.sample < 1.0 && fastrand::f64() >= settings.sample {
            return;
        }
        if self.time.0 != second || self.time.1.is_empty() {
            self.time = (
                second,
                humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(second))
                    .to_string(),
            );
        }
        let client = match entry.client.to_canonical() {
            whole if settings.mask == PrefixLengths::WHOLE => whole,
            address => settings.mask.widen(IpNet::from(address)).addr(),
        };
        let out = &mut self.lines;
        out.reserve(SIZE.saturating_sub(out.len()));
        if settings.is_json {
            Line::<true>(out).write(&self.time.1, client, entry);
        } else {
            Line::<false>(out).write(&self.time.1, client, entry);
        }
    }

    /// Hands the lines over if they are many or old. Returns when to do so next.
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

/// Compiled once for each format, so that names and punctuation are stored as constants and not copied.
struct Line<'a, const IS_JSON: bool>(&'a mut Vec<u8>);

impl<const IS_JSON: bool> Line<'_, IS_JSON> {
    fn write(mut self, time: &str, client: IpAddr, entry: &Entry<'_>) {
        self.put("time=", r#"{"time":""#);
        self.push(time);
        self.put(" door=", r#"","door":""#);
        self.push(entry.door.name());
        self.put(" client=", r#"","client":""#);
        self.address(client);
        self.put("", "\"");
        self.field("host", entry.host);
        self.field("path", entry.path);
        self.field("target", entry.target);
        self.field("server", entry.server);
        self.field("reason", entry.reason);
        self.put("\n", "}\n");
    }

    #[inline(always)]
    fn field(&mut self, name: &str, value: &str) {
        if value.is_empty() {
            return;
        }
        self.put(" ", ",\"");
        self.push(name);
        self.put("=", "\":");
        // Neither write can fail.
        if is_word(value) {
            self.put("", "\"");
            self.push(value);
            self.put("", "\"");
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
    fn put(&mut self, text: &str, json: &str) {
        self.push(if IS_JSON { json } else { text });
    }

    #[inline(always)]
    fn push(&mut self, text: &str) {
        self.0.extend_from_slice(text.as_bytes());
    }
}

const SIZE: usize = 64 << 10;
const DELAY: Duration = Duration::from_millis(200);
