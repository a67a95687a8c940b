//! Writing a response straight into the output.

use std::io::Write;
use std::time::{SystemTime, UNIX_EPOCH};

use cdni_io::http1::Request;
use httpdate::HttpDate;

use super::error::HttpError;
use crate::shard::reason::Outcome;

/// One response. Call [`status`](Self::status), then add fields, then a body.
pub struct Reply<'a> {
    out: &'a mut Vec<u8>,
    date: &'a Date,
    /// The `Connection` field, if one is needed.
    connection: &'static [u8],
    head_only: bool,
}

impl<'a> Reply<'a> {
    pub fn to(request: &Request<'_>, persists: bool, date: &'a Date, out: &'a mut Vec<u8>) -> Self {
        let connection = match (persists, request.http11) {
            (true, true) => b"".as_slice(),
            (true, false) => b"Connection: keep-alive\r\n",
            (false, _) => CLOSE,
        };
        Self {
            out,
            date,
            connection,
            head_only: request.method == "HEAD",
        }
    }

    /// Begins the response to what could not be read as a request.
    pub fn closing(date: &'a Date, out: &'a mut Vec<u8>) -> Self {
        Self {
            out,
            date,
            connection: CLOSE,
            head_only: false,
        }
    }

    #[inline]
    pub fn status(self, status: u16) -> Self {
        match status {
            302 => self.out.extend_from_slice(b"HTTP/1.1 302 Found\r\n"),
            200 => self.out.extend_from_slice(b"HTTP/1.1 200 OK\r\n"),
            _ => write_status_line(self.out, status),
        }
        self.out.extend_from_slice(&self.date.field);
        if !self.connection.is_empty() {
            self.out.extend_from_slice(self.connection);
        }
        self
    }

    /// Adds a field whose value is `parts` joined. The parts must hold no line break.
    #[inline(always)]
    pub fn field<'p>(self, name: &str, parts: impl IntoIterator<Item = &'p &'p str>) -> Self {
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b": ");
        for part in parts {
            if !part.is_empty() {
                self.out.extend_from_slice(part.as_bytes());
            }
        }
        self.out.extend_from_slice(b"\r\n");
        self
    }

    #[inline]
    pub fn empty(self) {
        self.out.extend_from_slice(b"Content-Length: 0\r\n\r\n");
    }

    #[inline]
    pub fn body(self, media_type: &str, parts: &[&[u8]]) {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        self.out.extend_from_slice(b"Content-Type: ");
        self.out.extend_from_slice(media_type.as_bytes());
        self.out.extend_from_slice(b"\r\nContent-Length: ");
        self.out
            .extend_from_slice(itoa::Buffer::new().format(length).as_bytes());
        self.out.extend_from_slice(b"\r\n\r\n");
        if !self.head_only {
            for part in parts {
                self.out.extend_from_slice(part);
            }
        }
    }

    /// Writes a whole error response.
    pub fn refuse(self, error: HttpError<'_>) -> Outcome {
        let reply = self.status(error.status);
        let reply = match error.status {
            405 => reply.field("Allow", &["POST"]),
            429 => reply.field("Retry-After", &["1"]),
            _ => reply,
        };
        reply.cause(error.cause);
        Outcome::Unrouted(error.reason)
    }

    /// Ends an error response with a body that names its cause.
    pub fn cause(self, cause: &str) {
        self.field("Cache-Control", &["no-store"])
            .body("text/plain; charset=utf-8", &[cause.as_bytes(), b"\n"]);
    }

    /// Ends a response whose status forbids a body.
    pub fn end(self) {
        self.out.extend_from_slice(b"\r\n");
    }
}

#[inline(never)]
fn write_status_line(out: &mut Vec<u8>, status: u16) {
    let reason = http::StatusCode::from_u16(status)
        .ok()
        .and_then(|code| code.canonical_reason());
    write!(out, "HTTP/1.1 {status} {}\r\n", reason.unwrap_or_default())
        .expect("a Vec takes every write");
}

/// The `Date` field, formatted once a second.
pub struct Date {
    second: u64,
    field: [u8; 37],
}

impl Date {
    pub fn unix_time(&self) -> u64 {
        self.second
    }

    pub fn set(&mut self, now: SystemTime) {
        let second = crate::base::clock::wall_clock(now)
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.as_secs());
        if second != self.second {
            self.second = second;
            let date = HttpDate::from(UNIX_EPOCH + std::time::Duration::from_secs(second));
            write!(&mut self.field[..], "Date: {date}\r\n")
                .expect("an HTTP date has a fixed length");
        }
    }
}

impl Default for Date {
    fn default() -> Self {
        Self {
            second: 0,
            field: *b"Date: Thu, 01 Jan 1970 00:00:00 GMT\r\n",
        }
    }
}

const CLOSE: &[u8] = b"Connection: close\r\n";
