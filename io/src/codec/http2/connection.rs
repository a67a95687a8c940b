//! One HTTP/2 connection: its streams, its flow control, and the bounds on what a peer can make it
//! do.

use std::time::{Duration, Instant};

use super::frame::{
    ACK, CONTINUATION, DATA, ENABLE_PUSH, END_HEADERS, END_STREAM, ErrorCode, GOAWAY, HAS_PRIORITY,
    HEADER_TABLE_SIZE, HEADERS, INITIAL_WINDOW_SIZE, MAX_CONCURRENT_STREAMS, MAX_FRAME,
    MAX_FRAME_SIZE, MAX_HEADER_LIST_SIZE, MAX_ID, PING, PREFACE, PRIORITY, RST_STREAM, SETTINGS,
    WINDOW_UPDATE, read_u32, unpadded, write_frame, write_goaway,
};
use super::hpack;
use super::message::{Head, Scratch};
use crate::codec::http1::Sizes;

/// The server's side of one HTTP/2 connection.
#[derive(Debug)]
pub struct Connection {
    has_preface: bool,
    has_settings: bool,
    has_sent_goaway: bool,
    decoder: hpack::Decoder,
    /// The highest stream that the peer has opened.
    last_id: u32,
    streams: Vec<Stream>,
    /// A header block that goes on in the next frame.
    unfinished: Option<PartialBlock>,
    /// How many bytes we may send on the whole connection.
    window: i64,
    /// How many bytes we may send on a new stream.
    initial_window: i64,
    /// How many bytes of DATA have come since our last WINDOW_UPDATE.
    received: usize,
    /// How much more work the peer may cause that answers no request.
    credit: u32,
    /// Since when a request has been partly there, with none completed.
    waiting_since: Option<Instant>,
    /// Since when some response has been held back by the peer's windows.
    blocked_since: Option<Instant>,
    /// Whether the next header block must set the size of our table (RFC 7541 §4.2).
    must_size_table: bool,
}

/// The start of a header block.
#[derive(Debug)]
struct PartialBlock {
    stream: u32,
    /// The flags of the block's first frame.
    flags: u8,
    bytes: Vec<u8>,
}

#[derive(Debug)]
struct Stream {
    id: u32,
    window: i64,
    /// Whether the peer has more to send.
    is_open: bool,
    stage: Stage,
}

/// How far a stream's request and response have come.
#[derive(Debug)]
enum Stage {
    Receiving {
        head: Vec<u8>,
        body: Vec<u8>,
        /// The request's Content-Length.
        declared: Option<usize>,
    },
    /// The handler has the request, and has yet to respond.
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
    /// A frame of this length is handled. If a stream is named, [`Scratch::request`] holds its
    /// request, which needs a response.
    Frame(usize, Option<u32>),
    /// The connection must close. The output, if any, tells the peer why.
    Failed,
}

impl Default for Connection {
    fn default() -> Self {
        Self {
            has_preface: false,
            has_settings: false,
            has_sent_goaway: false,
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
    /// Handles the first frame in `input`. A request has `timeout` to arrive whole.
    pub fn read(
        &mut self,
        input: &[u8],
        (now, timeout): (Instant, Duration),
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Event {
        if !self.has_preface {
            return self.handle_preface(input, out);
        }
        let Some((&[a, b, c, kind, flags, id @ ..], rest)) = input.split_first_chunk::<9>() else {
            return Event::Incomplete;
        };
        let length = u32::from_be_bytes([0, a, b, c]) as usize;
        let id = u32::from_be_bytes(id) & MAX_ID;
        let is_blocked = self
            .streams
            .iter()
            .any(|stream| matches!(stream.stage, Stage::Sending { .. }));
        self.blocked_since = is_blocked.then(|| self.blocked_since.unwrap_or(now));
        let is_late = [self.waiting_since, self.blocked_since]
            .into_iter()
            .flatten()
            .any(|since| now >= since + timeout);
        let result = match rest.get(..length) {
            _ if length > MAX_FRAME => Err(ErrorCode::FrameSize),
            _ if self.credit == 0 || is_late => Err(ErrorCode::EnhanceYourCalm),
            Some(payload) => self.handle_frame(kind, flags, id, payload, scratch, out),
            None => return Event::Incomplete,
        };
        self.credit = self.credit.saturating_sub(1);
        let is_partial = self.unfinished.is_some()
            || self
                .streams
                .iter()
                .any(|stream| matches!(stream.stage, Stage::Receiving { .. }));
        self.waiting_since = is_partial.then(|| {
            self.waiting_since
                .filter(|_| !matches!(result, Ok(Some(_))))
                .unwrap_or(now)
        });
        match result {
            Ok(stream) => Event::Frame(9 + length, stream),
            Err(code) => {
                write_goaway(out, self.last_id, code);
                Event::Failed
            }
        }
    }

    /// Sends an HTTP/1.1 response on a stream, unless the peer has given that up.
    pub fn respond(&mut self, id: u32, response: &[u8], scratch: &mut Scratch, out: &mut Vec<u8>) {
        let Some(index) = self.position(id) else {
            return;
        };
        let body = scratch.write_head(response, std::mem::take(&mut self.must_size_table));
        let last = scratch.block.len().div_ceil(MAX_FRAME) - 1;
        for (number, part) in scratch.block.chunks(MAX_FRAME).enumerate() {
            let kind = if number == 0 { HEADERS } else { CONTINUATION };
            let mut flags = 0;
            if number == 0 && body.is_empty() {
                flags |= END_STREAM;
            }
            if number == last {
                flags |= END_HEADERS;
            }
            write_frame(out, kind, flags, id, part);
        }
        // A long response draws many window updates.
        self.credit = self
            .credit
            .max((self.credit + CREDIT_PER_RESPONSE).min(CREDIT))
            .saturating_add((body.len() >> 9) as u32)
            .min(CREDIT << 8);
        let sent = send_body(&mut self.streams[index], &mut self.window, body, out);
        if sent == body.len() {
            self.streams.swap_remove(index);
        } else {
            self.streams[index].stage = Stage::Sending {
                body: body[sent..].into(),
                sent: 0,
            };
        }
    }

    /// Asks the peer to open no more streams. Those that are on their way are still served (§6.8).
    pub fn leave(&mut self, out: &mut Vec<u8>) {
        if self.has_preface && !std::mem::replace(&mut self.has_sent_goaway, true) {
            write_goaway(out, MAX_ID, ErrorCode::NoError);
        }
    }

    /// Tells the peer which streams have been seen, so that it can safely send any later one again.
    pub fn close(&self, out: &mut Vec<u8>) {
        if self.has_preface {
            write_goaway(out, self.last_id, ErrorCode::NoError);
        }
    }

    /// Whether a request or a response is under way.
    pub fn is_busy(&self) -> bool {
        !self.streams.is_empty() || self.unfinished.is_some()
    }

    fn handle_preface(&mut self, input: &[u8], out: &mut Vec<u8>) -> Event {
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
        let settings = [
            (MAX_CONCURRENT_STREAMS, MAX_STREAMS),
            (INITIAL_WINDOW_SIZE, 2 * body),
            (MAX_HEADER_LIST_SIZE, head),
        ];
        let settings = settings.map(|(key, value)| {
            let [high, low] = key.to_be_bytes();
            let [a, b, c, d] = (value as u32).to_be_bytes();
            [high, low, a, b, c, d]
        });
        write_frame(out, SETTINGS, 0, 0, settings.as_flattened());
        Event::Frame(PREFACE.len(), None)
    }

    /// Acts on one frame. Returns the stream whose request it has completed, if any.
    fn handle_frame(
        &mut self,
        kind: u8,
        flags: u8,
        id: u32,
        payload: &[u8],
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Result<Option<u32>, ErrorCode> {
        if let Some(mut block) = self.unfinished.take() {
            if kind != CONTINUATION || id != block.stream {
                return Err(ErrorCode::Protocol);
            }
            block.bytes.extend_from_slice(payload);
            let flags = block.flags | (flags & END_HEADERS);
            return self.handle_headers(id, flags, &block.bytes, scratch, out);
        }
        let is_idle = id > self.last_id || id.is_multiple_of(2);
        match (kind, id, payload.len()) {
            (SETTINGS, 0, length) if length % 6 != 0 || (flags & ACK != 0 && length > 0) => {
                return Err(ErrorCode::FrameSize);
            }
            (SETTINGS, 0, _) if flags & ACK == 0 => self.handle_settings(payload, out)?,
            _ if !self.has_settings => return Err(ErrorCode::Protocol),
            (HEADERS, ..) if id % 2 == 1 => {
                let block =
                    unpadded(payload, flags)?.get(if flags & HAS_PRIORITY != 0 { 5 } else { 0 }..);
                return self.handle_headers(
                    id,
                    flags,
                    block.ok_or(ErrorCode::FrameSize)?,
                    scratch,
                    out,
                );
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
                return Ok(self.handle_data(id, flags, unpadded(payload, flags)?, scratch, out));
            }
            (RST_STREAM, _, 4) if !is_idle => {
                if let Some(index) = self.position(id) {
                    self.streams.swap_remove(index);
                    self.credit = self.credit.saturating_sub(RESET_COST);
                }
            }
            (PING, 0, 8) if flags & ACK == 0 => write_frame(out, PING, ACK, 0, payload),
            (WINDOW_UPDATE, _, 4) if id == 0 || !is_idle => {
                self.handle_window_update(id, read_u32(payload) & MAX_ID, out)?
            }
            (SETTINGS, 0, _)
            | (PING, 0, 8)
            | (GOAWAY, 0, 8..)
            | (PRIORITY, 1.., 5)
            | (10.., ..) => {}
            (PING | GOAWAY, 0, _)
            | (PRIORITY, 1.., _)
            | (RST_STREAM | WINDOW_UPDATE, _, ..4 | 5..) => {
                return Err(ErrorCode::FrameSize);
            }
            _ => return Err(ErrorCode::Protocol),
        }
        Ok(None)
    }

    /// Acts on a header block, or keeps it if it goes on in the next frame.
    fn handle_headers(
        &mut self,
        id: u32,
        flags: u8,
        block: &[u8],
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Result<Option<u32>, ErrorCode> {
        let limit = Sizes::default().head;
        if block.len() > 2 * limit {
            return Err(ErrorCode::EnhanceYourCalm);
        }
        if flags & END_HEADERS == 0 {
            self.unfinished = Some(PartialBlock {
                stream: id,
                flags,
                bytes: block.into(),
            });
            return Ok(None);
        }
        let head = scratch
            .read_head(&mut self.decoder, block, limit)
            .ok_or(ErrorCode::Compression)?;
        let is_open = flags & END_STREAM == 0;
        if id <= self.last_id {
            // Trailers, which nothing here needs.
            return if is_open {
                Err(ErrorCode::Protocol)
            } else {
                Ok(self.handle_data(id, flags, &[], scratch, out))
            };
        }
        self.last_id = id;
        let is_full = self.streams.len() >= MAX_STREAMS || self.buffered_bytes() > MAX_BUFFERED;
        self.streams.push(Stream {
            id,
            window: self.initial_window,
            is_open,
            stage: Stage::Handling,
        });
        match head {
            _ if is_full => self.reset(id, ErrorCode::RefusedStream, out),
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
            Head::Written(_) | Head::Malformed => self.reset(id, ErrorCode::Protocol, out),
        }
        Ok(None)
    }

    /// Adds `data` to a request's body, and returns the stream if the request is then ready. Data
    /// for a stream that we have finished with may have been on its way, and is dropped.
    fn handle_data(
        &mut self,
        id: u32,
        flags: u8,
        data: &[u8],
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Option<u32> {
        let index = self.position(id)?;
        let buffered = self.buffered_bytes();
        let limit = Sizes::default().body;
        let stream = &mut self.streams[index];
        let was_open = std::mem::replace(&mut stream.is_open, flags & END_STREAM == 0);
        let fault = match &mut stream.stage {
            _ if !was_open => ErrorCode::StreamClosed,
            Stage::Receiving { .. } if buffered > MAX_BUFFERED => ErrorCode::RefusedStream,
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
                    for part in [head, field.as_bytes(), body] {
                        scratch.request.extend_from_slice(part);
                    }
                    stream.stage = Stage::Handling;
                    return Some(id);
                }
                ErrorCode::Protocol
            }
            Stage::Handling | Stage::Sending { .. } => return None,
        };
        self.reset(id, fault, out);
        None
    }

    fn handle_settings(&mut self, payload: &[u8], out: &mut Vec<u8>) -> Result<(), ErrorCode> {
        for setting in payload.chunks(6) {
            let key = u16::from_be_bytes([setting[0], setting[1]]);
            match (key, read_u32(&setting[2..])) {
                (ENABLE_PUSH, 2..) | (MAX_FRAME_SIZE, ..0x4000 | 0x100_0000..) => {
                    return Err(ErrorCode::Protocol);
                }
                (HEADER_TABLE_SIZE, ..4096) => self.must_size_table = true,
                (INITIAL_WINDOW_SIZE, 0x8000_0000..) => return Err(ErrorCode::FlowControl),
                (INITIAL_WINDOW_SIZE, window) => {
                    let change = i64::from(window)
                        - std::mem::replace(&mut self.initial_window, window.into());
                    for stream in &mut self.streams {
                        stream.window += change;
                    }
                }
                _ => {}
            }
        }
        self.has_settings = true;
        write_frame(out, SETTINGS, ACK, 0, &[]);
        self.send_waiting(out);
        Ok(())
    }

    fn handle_window_update(
        &mut self,
        id: u32,
        increment: u32,
        out: &mut Vec<u8>,
    ) -> Result<(), ErrorCode> {
        let window = match self.position(id) {
            _ if increment == 0 => return Err(ErrorCode::Protocol),
            Some(index) => &mut self.streams[index].window,
            None if id == 0 => &mut self.window,
            None => return Ok(()),
        };
        *window += i64::from(increment);
        if *window > MAX_ID.into() {
            return Err(ErrorCode::FlowControl);
        }
        self.send_waiting(out);
        Ok(())
    }

    /// Sends more of the responses that the windows have held back.
    fn send_waiting(&mut self, out: &mut Vec<u8>) {
        self.streams.retain_mut(|stream| {
            match std::mem::replace(&mut stream.stage, Stage::Handling) {
                Stage::Sending { body, sent } => {
                    let sent = sent + send_body(stream, &mut self.window, &body[sent..], out);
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

    fn reset(&mut self, id: u32, code: ErrorCode, out: &mut Vec<u8>) {
        self.streams.retain(|stream| stream.id != id);
        self.credit = self.credit.saturating_sub(RESET_COST);
        write_frame(out, RST_STREAM, 0, id, &(code as u32).to_be_bytes());
    }

    fn position(&self, id: u32) -> Option<usize> {
        self.streams.iter().rposition(|stream| stream.id == id)
    }

    /// Returns how much memory unfinished requests and responses hold.
    fn buffered_bytes(&self) -> usize {
        let buffered = |stream: &Stream| match &stream.stage {
            Stage::Receiving { head, body, .. } => head.len() + body.len(),
            Stage::Handling => 0,
            Stage::Sending { body, .. } => body.len(),
        };
        self.streams.iter().map(buffered).sum()
    }
}

/// Sends as much of the rest of a body as the windows allow, and returns how much that was.
fn send_body(stream: &mut Stream, window: &mut i64, body: &[u8], out: &mut Vec<u8>) -> usize {
    let length = stream.window.min(*window).clamp(0, body.len() as i64);
    stream.window -= length;
    *window -= length;
    let mut left = body.len();
    for part in body[..length as usize].chunks(MAX_FRAME) {
        left -= part.len();
        write_frame(out, DATA, u8::from(left == 0), stream.id, part);
    }
    // The rest of the request may come, to be dropped. §8.1 allows a reset, on which curl 7 loses
    // the response.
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
/// With more than this many bytes of unfinished requests and responses, further streams are
/// refused.
const MAX_BUFFERED: usize = 256 << 10;
/// A connection's credit at its start. Each frame costs 1, and a stream that is reset more. So
/// about 200 resets in a row end a connection.
const CREDIT: u32 = 2048;
const RESET_COST: u32 = 8;
const CREDIT_PER_RESPONSE: u32 = 16;
