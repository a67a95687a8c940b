//! One HTTP/2 connection: its streams, its flow control, and the bounds on what a peer can make it do.

use std::time::{Duration, Instant};

use super::frame::{
    ACK, CONTINUATION, Code, DATA, END_HEADERS, END_STREAM, GOAWAY, HAS_PRIORITY, HEADERS,
    MAX_FRAME, MAX_ID, PING, PREFACE, PRIORITY, RST_STREAM, SETTINGS, WINDOW_UPDATE, go_away,
    number, unpadded, write_frame,
};
use super::hpack;
use super::message::{Head, Scratch};
use crate::codec::http1::Sizes;

/// One connection.
#[derive(Debug)]
pub struct Connection {
    has_preface: bool,
    has_settings: bool,
    is_leaving: bool,
    decoder: hpack::Decoder,
    last_id: u32,
    streams: Vec<Stream>,
    /// A header block that goes on in the next frame: its stream, its first frame's flags, its bytes so far.
    unfinished: Option<(u32, u8, Vec<u8>)>,
    /// What we may send: in all, and on a new stream.
    window: i64,
    initial_window: i64,
    /// What has been received since our last WINDOW_UPDATE.
    received: usize,
    /// How much more the peer may make us do that answers no request.
    credit: u32,
    /// Since when a request has been partly there, with none completed.
    waiting_since: Option<Instant>,
    /// Since when some response has been held back by the peer's windows.
    blocked_since: Option<Instant>,
    /// Whether the next header block must set the size of our table (RFC 7541 §4.2).
    must_size_table: bool,
}

#[derive(Debug)]
struct Stream {
    id: u32,
    window: i64,
    /// Whether the peer has more to send.
    is_open: bool,
    stage: Stage,
}

#[derive(Debug)]
enum Stage {
    Receiving {
        head: Vec<u8>,
        body: Vec<u8>,
        declared: Option<usize>,
    },
    Handling,
    Sending {
        body: Vec<u8>,
        sent: usize,
    },
}

/// What [`Connection::read`] made of its input.
#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// There is no whole frame yet.
    Incomplete,
    /// So many bytes are handled. With a stream, the scratch has its request, which needs a response.
    Frame(usize, Option<u32>),
    /// The output says why the connection must close.
    Failed,
}

impl Default for Connection {
    fn default() -> Self {
        Self {
            has_preface: false,
            has_settings: false,
            is_leaving: false,
            decoder: hpack::Decoder::default(),
            last_id: 0,
            streams: Vec::new(),
            unfinished: None,
            window: 65_535,
            initial_window: 65_535,
            received: 0,
            credit: CREDIT,
            waiting_since: None,
            blocked_since: None,
            must_size_table: false,
        }
    }
}

impl Connection {
    /// Handles the first frame in `input`. A request has `patience` to arrive whole.
    pub fn read(
        &mut self,
        input: &[u8],
        (now, patience): (Instant, Duration),
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Event {
        if !self.has_preface {
            return self.greet(input, out);
        }
        let Some((&[a, b, c, kind, flags, id @ ..], rest)) = input.split_first_chunk::<9>() else {
            return Event::Incomplete;
        };
        let (length, id) = (
            u32::from_be_bytes([0, a, b, c]) as usize,
            u32::from_be_bytes(id) & MAX_ID,
        );
        let is_blocked = self
            .streams
            .iter()
            .any(|it| matches!(it.stage, Stage::Sending { .. }));
        self.blocked_since = is_blocked.then(|| self.blocked_since.unwrap_or(now));
        let is_late = [self.waiting_since, self.blocked_since]
            .into_iter()
            .flatten()
            .any(|since| now >= since + patience);
        let result = match rest.get(..length) {
            _ if length > MAX_FRAME => Err(Code::FrameSize),
            _ if self.credit == 0 || is_late => Err(Code::EnhanceYourCalm),
            Some(payload) => self.frame(kind, flags, id, payload, scratch, out),
            None => return Event::Incomplete,
        };
        self.credit = self.credit.saturating_sub(1);
        let is_partial = self.unfinished.is_some()
            || self
                .streams
                .iter()
                .any(|it| matches!(it.stage, Stage::Receiving { .. }));
        self.waiting_since = is_partial.then(|| {
            self.waiting_since
                .filter(|_| !matches!(result, Ok(Some(_))))
                .unwrap_or(now)
        });
        result
            .map(|stream| Event::Frame(9 + length, stream))
            .unwrap_or_else(|code| {
                go_away(out, self.last_id, code);
                Event::Failed
            })
    }

    /// Sends an HTTP/1.1 response on a stream, unless the peer has given that up.
    pub fn respond(&mut self, id: u32, response: &[u8], scratch: &mut Scratch, out: &mut Vec<u8>) {
        let Some(at) = self.position(id) else { return };
        let body = scratch.write_head(response, std::mem::take(&mut self.must_size_table));
        let last = scratch.block.len().div_ceil(MAX_FRAME) - 1;
        for (number, part) in scratch.block.chunks(MAX_FRAME).enumerate() {
            let (kind, flags) = if number == 0 {
                (HEADERS, u8::from(body.is_empty()))
            } else {
                (CONTINUATION, 0)
            };
            write_frame(
                out,
                kind,
                flags | if number == last { END_HEADERS } else { 0 },
                id,
                part,
            );
        }
        // A long response draws many window updates.
        self.credit = self
            .credit
            .max((self.credit + CREDIT_PER_RESPONSE).min(CREDIT))
            .saturating_add((body.len() >> 9) as u32)
            .min(CREDIT << 8);
        let sent = send(&mut self.streams[at], &mut self.window, body, out);
        if sent == body.len() {
            self.streams.swap_remove(at);
        } else {
            self.streams[at].stage = Stage::Sending {
                body: body[sent..].into(),
                sent: 0,
            };
        }
    }

    /// Asks the peer to open no more streams. Those that are on their way are still served (§6.8).
    pub fn leave(&mut self, out: &mut Vec<u8>) {
        if self.has_preface && !std::mem::replace(&mut self.is_leaving, true) {
            go_away(out, MAX_ID, Code::NoError);
        }
    }

    /// Tells the peer which streams have been seen, so that it can safely send any later one again.
    pub fn close(&self, out: &mut Vec<u8>) {
        if self.has_preface {
            go_away(out, self.last_id, Code::NoError);
        }
    }

    /// Whether a request or a response is under way.
    pub fn is_busy(&self) -> bool {
        !self.streams.is_empty() || self.unfinished.is_some()
    }

    fn greet(&mut self, input: &[u8], out: &mut Vec<u8>) -> Event {
        if !input.starts_with(PREFACE) {
            return if PREFACE.starts_with(input) {
                Event::Incomplete
            } else {
                Event::Failed
            };
        }
        self.has_preface = true;
        // With a stream's window above the limit on bodies, only the connection's needs updates.
        let Sizes { head, body, .. } = Sizes::default();
        let settings = [(3, MAX_STREAMS), (4, 2 * body), (6, head)].map(|(key, value)| {
            let [a, b, c, d] = (value as u32).to_be_bytes();
            [0, key, a, b, c, d]
        });
        write_frame(out, SETTINGS, 0, 0, settings.as_flattened());
        Event::Frame(PREFACE.len(), None)
    }

    fn frame(
        &mut self,
        kind: u8,
        flags: u8,
        id: u32,
        payload: &[u8],
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Result<Option<u32>, Code> {
        if let Some((stream, first_flags, mut block)) = self.unfinished.take() {
            if (kind, id) != (CONTINUATION, stream) {
                return Err(Code::Protocol);
            }
            block.extend_from_slice(payload);
            return self.headers(id, first_flags | flags & END_HEADERS, &block, scratch, out);
        }
        let is_idle = id > self.last_id || id.is_multiple_of(2);
        match (kind, id, payload.len()) {
            (SETTINGS, 0, length) if length % 6 != 0 || (flags & ACK != 0 && length > 0) => {
                return Err(Code::FrameSize);
            }
            (SETTINGS, 0, _) if flags & ACK == 0 => self.settings(payload, out)?,
            _ if !self.has_settings => return Err(Code::Protocol),
            (HEADERS, ..) if id % 2 == 1 => {
                let block =
                    unpadded(payload, flags)?.get(if flags & HAS_PRIORITY != 0 { 5 } else { 0 }..);
                return self.headers(id, flags, block.ok_or(Code::FrameSize)?, scratch, out);
            }
            (DATA, _, length) if !is_idle => {
                self.received += length;
                if self.received >= MAX_FRAME {
                    write_frame(
                        out,
                        WINDOW_UPDATE,
                        0,
                        0,
                        &(std::mem::take(&mut self.received) as u32).to_be_bytes(),
                    );
                }
                return Ok(self.data(id, flags, unpadded(payload, flags)?, scratch, out));
            }
            (RST_STREAM, _, 4) if !is_idle => {
                if let Some(at) = self.position(id) {
                    self.streams.swap_remove(at);
                    self.credit = self.credit.saturating_sub(RESET_COST);
                }
            }
            (PING, 0, 8) if flags & ACK == 0 => write_frame(out, PING, ACK, 0, payload),
            (WINDOW_UPDATE, _, 4) if id == 0 || !is_idle => {
                self.widen(id, number(payload) & MAX_ID, out)?
            }
            (SETTINGS, 0, _)
            | (PING, 0, 8)
            | (GOAWAY, 0, 8..)
            | (PRIORITY, 1.., 5)
            | (10.., ..) => {}
            (PING | GOAWAY, 0, _)
            | (PRIORITY, 1.., _)
            | (RST_STREAM | WINDOW_UPDATE, _, ..4 | 5..) => {
                return Err(Code::FrameSize);
            }
            _ => return Err(Code::Protocol),
        }
        Ok(None)
    }

    fn headers(
        &mut self,
        id: u32,
        flags: u8,
        block: &[u8],
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Result<Option<u32>, Code> {
        let limit = Sizes::default().head;
        if block.len() > 2 * limit {
            return Err(Code::EnhanceYourCalm);
        }
        if flags & END_HEADERS == 0 {
            self.unfinished = Some((id, flags, block.into()));
            return Ok(None);
        }
        let head = scratch
            .read_head(&mut self.decoder, block, limit)
            .ok_or(Code::Compression)?;
        let is_open = flags & END_STREAM == 0;
        if id <= self.last_id {
            // Trailers, which nothing here needs.
            return if is_open {
                Err(Code::Protocol)
            } else {
                Ok(self.data(id, flags, &[], scratch, out))
            };
        }
        self.last_id = id;
        let is_full = self.streams.len() >= MAX_STREAMS || self.held() > MAX_HELD;
        self.streams.push(Stream {
            id,
            window: self.initial_window,
            is_open,
            stage: Stage::Handling,
        });
        match head {
            _ if is_full => self.reset(id, Code::RefusedStream, out),
            Head::TooLong => self.respond(id, b"HTTP/1.1 431 \r\n\r\n", scratch, out),
            Head::Written(declared) if is_open => {
                let stage = Stage::Receiving {
                    head: scratch.request.clone(),
                    body: Vec::new(),
                    declared,
                };
                self.streams
                    .last_mut()
                    .expect("it has just been pushed")
                    .stage = stage;
            }
            Head::Written(None | Some(0)) => {
                scratch.request.extend_from_slice(b"\r\n");
                return Ok(Some(id));
            }
            Head::Written(_) | Head::Malformed => self.reset(id, Code::Protocol, out),
        }
        Ok(None)
    }

    /// What comes for a stream that we have finished with may have been on its way, and is dropped.
    fn data(
        &mut self,
        id: u32,
        flags: u8,
        data: &[u8],
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Option<u32> {
        let (at, held, limit) = (self.position(id)?, self.held(), Sizes::default().body);
        let stream = &mut self.streams[at];
        let was_open = std::mem::replace(&mut stream.is_open, flags & END_STREAM == 0);
        let fault = match &mut stream.stage {
            _ if !was_open => Code::StreamClosed,
            Stage::Receiving { .. } if held > MAX_HELD => Code::RefusedStream,
            Stage::Receiving {
                head,
                body,
                declared,
            } => {
                body.extend_from_slice(data);
                let length = body.len().max(declared.unwrap_or(0));
                if length <= limit && stream.is_open {
                    return None;
                }
                // Past the limit, the length alone tells the handler so.
                if length > limit || declared.is_none_or(|declared| declared == body.len()) {
                    scratch.request.clear();
                    let field = format!("content-length: {length}\r\n\r\n");
                    [head, field.as_bytes(), body]
                        .iter()
                        .for_each(|part| scratch.request.extend_from_slice(part));
                    stream.stage = Stage::Handling;
                    return Some(id);
                }
                Code::Protocol
            }
            Stage::Handling | Stage::Sending { .. } => return None,
        };
        self.reset(id, fault, out);
        None
    }

    fn settings(&mut self, payload: &[u8], out: &mut Vec<u8>) -> Result<(), Code> {
        for setting in payload.chunks(6) {
            match (&setting[..2], number(&setting[2..])) {
                ([0, 2], 2..) | ([0, 5], ..0x4000 | 0x100_0000..) => return Err(Code::Protocol),
                ([0, 1], ..4096) => self.must_size_table = true,
                ([0, 4], 0x8000_0000..) => return Err(Code::FlowControl),
                ([0, 4], window) => {
                    let change = i64::from(window)
                        - std::mem::replace(&mut self.initial_window, window.into());
                    self.streams
                        .iter_mut()
                        .for_each(|stream| stream.window += change);
                }
                _ => {}
            }
        }
        self.has_settings = true;
        write_frame(out, SETTINGS, ACK, 0, &[]);
        self.send_waiting(out);
        Ok(())
    }

    fn widen(&mut self, id: u32, increment: u32, out: &mut Vec<u8>) -> Result<(), Code> {
        let window = match self.position(id) {
            _ if increment == 0 => return Err(Code::Protocol),
            Some(at) => &mut self.streams[at].window,
            None if id == 0 => &mut self.window,
            None => return Ok(()),
        };
        *window += i64::from(increment);
        if *window > MAX_ID.into() {
            return Err(Code::FlowControl);
        }
        self.send_waiting(out);
        Ok(())
    }

    fn send_waiting(&mut self, out: &mut Vec<u8>) {
        self.streams.retain_mut(|stream| {
            match std::mem::replace(&mut stream.stage, Stage::Handling) {
                Stage::Sending { body, sent } => {
                    let sent = sent + send(stream, &mut self.window, &body[sent..], out);
                    let has_more = sent < body.len();
                    stream.stage = Stage::Sending { body, sent };
                    has_more
                }
                other => {
                    stream.stage = other;
                    true
                }
            }
        });
    }

    fn reset(&mut self, id: u32, code: Code, out: &mut Vec<u8>) {
        self.streams.retain(|stream| stream.id != id);
        self.credit = self.credit.saturating_sub(RESET_COST);
        write_frame(out, RST_STREAM, 0, id, &(code as u32).to_be_bytes());
    }

    fn position(&self, id: u32) -> Option<usize> {
        self.streams.iter().rposition(|stream| stream.id == id)
    }

    fn held(&self) -> usize {
        let held = |stream: &Stream| match &stream.stage {
            Stage::Receiving { head, body, .. } => head.len() + body.len(),
            Stage::Handling => 0,
            Stage::Sending { body, .. } => body.len(),
        };
        self.streams.iter().map(held).sum()
    }
}

/// Sends as much of the rest of a body as the windows allow, and returns how much that was.
fn send(stream: &mut Stream, window: &mut i64, body: &[u8], out: &mut Vec<u8>) -> usize {
    let length = stream.window.min(*window).clamp(0, body.len() as i64);
    (stream.window, *window) = (stream.window - length, *window - length);
    let mut left = body.len();
    for part in body[..length as usize].chunks(MAX_FRAME) {
        left -= part.len();
        write_frame(out, DATA, u8::from(left == 0), stream.id, part);
    }
    // The rest of the request may come, to be dropped. §8.1 allows a reset, on which curl 7 loses the response.
    if left == 0 && stream.is_open {
        write_frame(
            out,
            WINDOW_UPDATE,
            0,
            stream.id,
            &(MAX_ID / 2).to_be_bytes(),
        );
    }
    length as usize
}

const MAX_STREAMS: usize = 128;
/// With more than this of bodies in either direction, further streams are refused.
const MAX_HELD: usize = 256 << 10;
/// Each frame costs 1, and a stream that is reset more. So about 200 resets in a row end a connection.
const CREDIT: u32 = 2048;
const RESET_COST: u32 = 8;
const CREDIT_PER_RESPONSE: u32 = 16;
