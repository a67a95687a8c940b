//! One HTTP/2 connection: its start, what each frame does, and its end.

use std::time::{Duration, Instant};

use super::budget::Budget;
use super::error::{Error, ErrorCode};
use super::frame::{
    ACK, ENABLE_PUSH, END_HEADERS, END_STREAM, Frame, HEADER_TABLE_SIZE, Header,
    INITIAL_WINDOW_SIZE, MAX_CONCURRENT_STREAMS, MAX_FRAME, MAX_FRAME_SIZE, MAX_ID, PING, PREFACE,
    SETTINGS, WINDOW_UPDATE, read_u32, write_block, write_frame, write_goaway,
};
use super::scratch::Scratch;
use super::stream::{RECEIVE_WINDOW, Stage};
use super::streams::{MAX_STREAMS, State, Streams};
use super::{hpack, response};
use crate::codec::http1::Sizes;

/// The server's side of one HTTP/2 connection.
#[derive(Debug, Default)]
pub struct Connection {
    has_preface: bool,
    has_settings: bool,
    /// The stream that our last GOAWAY has named. No later one is served.
    goaway_id: Option<u32>,
    decoder: hpack::Decoder,
    /// Whether the next header block must set the size of our table (RFC 7541 §4.2).
    must_size_table: bool,
    /// A header block that goes on in the next frame, and its bytes so far.
    unfinished: Option<(Block, Vec<u8>)>,
    streams: Streams,
    /// How many bytes of DATA have come since our last WINDOW_UPDATE.
    received: usize,
    budget: Budget,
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

/// What a HEADERS frame says about its header block.
#[derive(Debug, Clone, Copy)]
struct Block {
    stream: u32,
    ends_stream: bool,
    depends_on_itself: bool,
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
        let Some(header) = Header::parse(input) else {
            return Event::Incomplete;
        };
        let length = Header::LENGTH + header.length;
        let is_blocked = self
            .streams
            .any(|stage| matches!(stage, Stage::Sending { .. }));
        self.budget.note_blocked(is_blocked, now);
        let result = if header.length > MAX_FRAME {
            Err(Error::Connection(ErrorCode::FrameSize))
        } else if self.budget.is_spent(now, timeout) {
            Err(Error::Connection(ErrorCode::EnhanceYourCalm))
        } else if let Some(payload) = input.get(Header::LENGTH..length) {
            self.handle_frame(header, payload, scratch, out)
        } else {
            return Event::Incomplete;
        };
        self.budget.charge_frame();
        match result {
            Ok(true) => self.budget.note_request(),
            Ok(false) => {}
            Err(Error::Stream(code)) => {
                self.streams.reset(header.stream, code, out);
                self.budget.charge_reset();
            }
            Err(Error::Connection(code)) => {
                write_goaway(out, self.last_served(), code);
                return Event::Failed;
            }
        }
        let is_waiting = self.unfinished.is_some()
            || self
                .streams
                .any(|stage| matches!(stage, Stage::Receiving { .. }));
        self.budget.note_waiting(is_waiting, now);
        self.streams.shrink();
        Event::Frame(length, matches!(result, Ok(true)).then_some(header.stream))
    }

    /// Sends an HTTP/1.1 response on a stream, unless the peer has given that up.
    pub fn respond(&mut self, id: u32, response: &[u8], scratch: &mut Scratch, out: &mut Vec<u8>) {
        if let State::Active(_) = self.streams.state(id) {
            let body = self.encode_head(response, &mut scratch.block);
            self.budget.reward_response(body.len());
            self.streams.respond(id, &scratch.block, body, out);
            self.streams.shrink();
        }
    }

    /// Keeps back the end of each response until [`leave`](Self::leave), so that a peer that waits
    /// for its responses sends no request that could cross the GOAWAY.
    pub fn hold(&mut self) {
        self.streams.is_holding = self.goaway_id.is_none();
    }

    /// Asks the peer to open no more streams. Those that are on their way are still served (§6.8).
    pub fn leave(&mut self, out: &mut Vec<u8>) {
        self.go_away(MAX_ID, out);
    }

    /// Tells the peer which streams will be served, and refuses any later one.
    pub fn refuse_more(&mut self, out: &mut Vec<u8>) {
        self.go_away(self.streams.last_id, out);
    }

    /// Tells the peer which streams have been seen, so that it can safely send any later one again.
    pub fn close(&self, out: &mut Vec<u8>) {
        if !self.has_preface {
            write_settings(out);
        }
        write_goaway(out, self.last_served(), ErrorCode::NoError);
    }

    /// Whether a request or a response is under way.
    pub fn is_busy(&self) -> bool {
        self.unfinished.is_some() || self.streams.any(|stage| !matches!(stage, Stage::Answered))
    }

    /// Returns how much memory unfinished header blocks, requests and responses hold.
    pub fn held_bytes(&self) -> usize {
        let block = self.unfinished.as_ref();
        block.map_or(0, |(_, bytes)| bytes.capacity()) + self.streams.held_bytes()
    }

    /// Whether the peer has yet to send its first request.
    pub fn is_unused(&self) -> bool {
        self.streams.last_id == 0
    }

    /// Whether some request has yet to get its response.
    pub fn owes_response(&self) -> bool {
        self.streams
            .any(|stage| matches!(stage, Stage::Receiving { .. } | Stage::Handling))
    }

    /// Sends a GOAWAY that names `id`, unless one has named as low a stream.
    fn go_away(&mut self, id: u32, out: &mut Vec<u8>) {
        if self.has_preface && self.goaway_id.is_none_or(|earlier| id < earlier) {
            // Some clients read nothing behind a GOAWAY.
            self.streams.is_holding = false;
            self.streams.send_waiting(out);
            self.goaway_id = Some(id);
            write_goaway(out, id, ErrorCode::NoError);
        }
    }

    fn last_served(&self) -> u32 {
        self.streams.last_id.min(self.goaway_id.unwrap_or(MAX_ID))
    }

    fn handle_preface(&mut self, input: &[u8], out: &mut Vec<u8>) -> Event {
        if input.starts_with(PREFACE) {
            self.has_preface = true;
            write_settings(out);
            Event::Frame(PREFACE.len(), None)
        } else if PREFACE.starts_with(input) {
            Event::Incomplete
        } else {
            Event::Failed
        }
    }

    /// Acts on one frame. Returns whether it has made its stream's request ready for the handler,
    /// as do the methods for each type of frame.
    fn handle_frame(
        &mut self,
        header: Header,
        payload: &[u8],
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Result<bool, Error> {
        let frame = Frame::parse(header, payload).map_err(Error::Connection)?;
        let id = header.stream;
        if let Some((block, mut bytes)) = self.unfinished.take() {
            let (Frame::Continuation(fragment), true) = (frame, id == block.stream) else {
                return Err(Error::UNEXPECTED);
            };
            bytes.extend_from_slice(fragment);
            if bytes.len() > 2 * Sizes::default().head {
                return Err(Error::Connection(ErrorCode::EnhanceYourCalm));
            }
            if header.has(END_HEADERS) {
                return self.handle_block(block, &bytes, scratch, out);
            }
            self.unfinished = Some((block, bytes));
            return Ok(false);
        }
        match frame {
            Frame::Settings(settings) => self.handle_settings(settings, out)?,
            _ if !self.has_settings => return Err(Error::UNEXPECTED),
            Frame::Headers {
                fragment,
                depends_on_itself,
            } => {
                let block = Block {
                    stream: id,
                    ends_stream: header.has(END_STREAM),
                    depends_on_itself,
                };
                if header.has(END_HEADERS) {
                    return self.handle_block(block, fragment, scratch, out);
                }
                self.unfinished = Some((block, fragment.into()));
            }
            Frame::Data(data) => {
                self.widen_own_window(header.length, out);
                return self.handle_data(id, data, header.has(END_STREAM), scratch, out);
            }
            Frame::Reset => {
                if let State::Idle = self.streams.state(id) {
                    return Err(Error::UNEXPECTED);
                }
                if self.streams.remove(id) {
                    self.budget.charge_reset();
                }
            }
            Frame::BadPriority(code) => match self.streams.state(id) {
                State::Active(_) => return Err(Error::Stream(code)),
                State::Reset => {}
                // §5.1: an idle or a closed stream cannot be reset.
                State::Idle | State::Closed => return Err(Error::Connection(code)),
            },
            Frame::WindowUpdate(increment) => {
                self.streams.widen_window(id, increment)?;
                self.streams.send_waiting(out);
            }
            Frame::Ping(data) => write_frame(out, PING, ACK, 0, data),
            Frame::Continuation(_) => return Err(Error::UNEXPECTED),
            Frame::Ignored => {}
        }
        Ok(false)
    }

    /// Acts on a whole header block. It is decoded whatever becomes of its stream (§4.3).
    fn handle_block(
        &mut self,
        block: Block,
        bytes: &[u8],
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Result<bool, Error> {
        let parts = &mut scratch.parts;
        parts.clear();
        self.decoder
            .decode(bytes, &mut scratch.field, |name, value| {
                parts.add(name, value)
            })
            .ok_or(Error::Connection(ErrorCode::Compression))?;
        match self.streams.state(block.stream) {
            State::Idle => self.handle_request(block, scratch, out),
            State::Active(stream) => {
                // Trailers are checked, though nothing here needs them.
                let is_valid =
                    block.ends_stream && !block.depends_on_itself && parts.are_trailers();
                if stream.is_open && !is_valid {
                    return Err(Error::MALFORMED);
                }
                self.handle_data(block.stream, &[], true, scratch, out)
            }
            State::Reset => Ok(false),
            // §5.1.1: the identifier has been used or skipped.
            State::Closed => Err(Error::UNEXPECTED),
        }
    }

    /// Opens a stream for the request whose fields are in `scratch`.
    fn handle_request(
        &mut self,
        block: Block,
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Result<bool, Error> {
        let id = block.stream;
        self.streams.last_id = id;
        if id > self.last_served() {
            return Err(Error::Stream(ErrorCode::RefusedStream));
        }
        let head = scratch.parts.write_head(&mut scratch.request);
        let Some(head) = head.filter(|_| !block.depends_on_itself) else {
            return Err(Error::MALFORMED);
        };
        let stream = self.streams.open(id, head, !block.ends_stream)?;
        let is_ready = stream.begin(&mut scratch.request)?;
        if !is_ready && head.expects_continue {
            self.encode_head(b"HTTP/1.1 100 Continue\r\n\r\n", &mut scratch.block);
            write_block(out, id, &scratch.block, false);
        }
        Ok(is_ready)
    }

    fn handle_data(
        &mut self,
        id: u32,
        data: &[u8],
        is_last: bool,
        scratch: &mut Scratch,
        out: &mut Vec<u8>,
    ) -> Result<bool, Error> {
        let is_full = self.streams.holds_too_much();
        let stream = match self.streams.state(id) {
            State::Idle => return Err(Error::UNEXPECTED),
            State::Active(stream) => stream,
            State::Reset => return Ok(false),
            State::Closed => return Err(Error::Stream(ErrorCode::StreamClosed)),
        };
        if is_full && matches!(stream.stage, Stage::Receiving { .. }) {
            return Err(Error::Stream(ErrorCode::RefusedStream));
        }
        let is_ready = stream.receive(data, is_last, &mut scratch.request)?;
        self.budget.reward_upload(data.len());
        if stream.is_closed() {
            self.streams.remove(id);
            // The response came before the end of the request. curl 7 then notices that the stream
            // has closed only when another frame arrives. On the reset that §8.1 allows, it loses
            // the response.
            write_frame(out, PING, 0, 0, &[0; 8]);
        }
        Ok(is_ready)
    }

    fn handle_settings(&mut self, settings: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        for setting in settings.chunks(6) {
            let key = u16::from_be_bytes([setting[0], setting[1]]);
            match (key, read_u32(&setting[2..])) {
                (ENABLE_PUSH, 2..) | (MAX_FRAME_SIZE, ..0x4000 | 0x100_0000..) => {
                    return Err(Error::Connection(ErrorCode::Protocol));
                }
                (HEADER_TABLE_SIZE, ..4096) => self.must_size_table = true,
                (INITIAL_WINDOW_SIZE, window) => self.streams.set_initial_window(window)?,
                _ => {}
            }
        }
        self.has_settings = true;
        write_frame(out, SETTINGS, ACK, 0, &[]);
        self.streams.send_waiting(out);
        Ok(())
    }

    /// Gives the peer back the room that a DATA frame took, whatever becomes of the frame (§6.9).
    fn widen_own_window(&mut self, length: usize, out: &mut Vec<u8>) {
        self.received += length;
        if self.received >= MAX_FRAME {
            let increment = std::mem::take(&mut self.received) as u32;
            write_frame(out, WINDOW_UPDATE, 0, 0, &increment.to_be_bytes());
        }
    }

    /// Replaces `block` with the head of an HTTP/1.1 response, and returns the body.
    fn encode_head<'a>(&mut self, response: &'a [u8], block: &mut Vec<u8>) -> &'a [u8] {
        block.clear();
        if std::mem::take(&mut self.must_size_table) {
            block.push(hpack::SIZE_UPDATE);
        }
        response::encode_head(response, block)
    }
}

/// Writes our preface. It names no SETTINGS_MAX_HEADER_LIST_SIZE, which counts each cookie as a
/// field of its own: a client that obeys it would keep back requests that we serve.
fn write_settings(out: &mut Vec<u8>) {
    let settings = [
        (MAX_CONCURRENT_STREAMS, MAX_STREAMS as u32),
        (INITIAL_WINDOW_SIZE, RECEIVE_WINDOW),
    ];
    let settings = settings.map(|(key, value)| {
        let [high, low] = key.to_be_bytes();
        let [a, b, c, d] = value.to_be_bytes();
        [high, low, a, b, c, d]
    });
    write_frame(out, SETTINGS, 0, 0, settings.as_flattened());
}
