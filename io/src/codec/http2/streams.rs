//! All the streams of a connection: their states (RFC 9113 §5.1), and the windows for what we
//! send on them (§6.9).

use std::collections::VecDeque;

use super::error::{Error, ErrorCode};
use super::frame::{MAX_ID, RST_STREAM, write_block, write_frame};
use super::request::{Head, Method};
use super::stream::{Stage, Stream};

#[derive(Debug)]
pub(super) struct Streams {
    active: Vec<Stream>,
    /// The highest stream that the peer has opened.
    pub last_id: u32,
    /// The streams that we have reset last, oldest first.
    reset: VecDeque<u32>,
    /// The highest stream that has dropped out of `reset`. Any up to it may have been reset.
    last_forgotten: u32,
    /// How many bytes we may send on the whole connection.
    window: i64,
    /// How many bytes we may send on a new stream.
    initial_window: i64,
    /// Whether the end of each response is kept back.
    pub is_holding: bool,
}

/// The state of a stream.
pub(super) enum State<'a> {
    Idle,
    /// The stream is open or half-closed.
    Active(&'a mut Stream),
    /// We have reset the stream. Frames may have been on their way, and are dropped.
    Reset,
    /// The peer knows that the stream is closed.
    Closed,
}

impl Default for Streams {
    fn default() -> Self {
        Self {
            active: Vec::new(),
            last_id: 0,
            reset: VecDeque::new(),
            last_forgotten: 0,
            window: DEFAULT_WINDOW,
            initial_window: DEFAULT_WINDOW,
            is_holding: false,
        }
    }
}

impl Streams {
    pub fn state(&mut self, id: u32) -> State<'_> {
        // Even streams are the server's, and we open none.
        if id > self.last_id || id.is_multiple_of(2) {
            return State::Idle;
        }
        match self.position(id) {
            Some(index) => State::Active(&mut self.active[index]),
            None if id <= self.last_forgotten || self.reset.contains(&id) => State::Reset,
            None => State::Closed,
        }
    }

    /// Adds a stream, if there is room for it.
    pub fn open(&mut self, id: u32, head: Head, is_open: bool) -> Result<&mut Stream, Error> {
        if self.active.len() >= MAX_STREAMS || self.holds_too_much() {
            return Err(Error::Stream(ErrorCode::RefusedStream));
        }
        let index = self.active.len();
        self.active
            .push(Stream::new(id, head, is_open, self.initial_window));
        Ok(&mut self.active[index])
    }

    /// Forgets a stream. Returns whether it was active.
    pub fn remove(&mut self, id: u32) -> bool {
        let index = self.position(id);
        index.map(|index| self.active.swap_remove(index)).is_some()
    }

    /// Ends a stream with RST_STREAM.
    pub fn reset(&mut self, id: u32, code: ErrorCode, out: &mut Vec<u8>) {
        self.remove(id);
        if self.reset.len() == REMEMBERED_RESETS
            && let Some(oldest) = self.reset.pop_front()
        {
            self.last_forgotten = self.last_forgotten.max(oldest);
        }
        self.reset.push_back(id);
        write_frame(out, RST_STREAM, 0, id, &(code as u32).to_be_bytes());
    }

    /// Sends a response on an active stream, as far as the windows allow.
    pub fn respond(&mut self, id: u32, block: &[u8], body: &[u8], out: &mut Vec<u8>) {
        let Some(index) = self.position(id) else {
            return;
        };
        let stream = &mut self.active[index];
        // A handler that refuses a head may not have got as far as its method.
        let body = if stream.method == Method::Head {
            &[]
        } else {
            body
        };
        write_block(out, id, block, body.is_empty() && !self.is_holding);
        if self.is_holding {
            stream.keep(body);
        } else if body.is_empty() {
            stream.stage = Stage::Answered;
        } else {
            stream.send_new(body, &mut self.window, out);
        }
        if stream.is_closed() {
            self.active.swap_remove(index);
        }
    }

    /// Sends more of the responses that have had to wait.
    pub fn send_waiting(&mut self, out: &mut Vec<u8>) {
        if self.is_holding {
            return;
        }
        for stream in &mut self.active {
            stream.send(&mut self.window, out);
        }
        self.active.retain(|stream| !stream.is_closed());
    }

    /// Takes up the peer's SETTINGS_INITIAL_WINDOW_SIZE (§6.9.2).
    pub fn set_initial_window(&mut self, window: u32) -> Result<(), Error> {
        let change = i64::from(window) - self.initial_window;
        self.initial_window = window.into();
        let mut is_valid = window <= MAX_ID;
        for stream in &mut self.active {
            is_valid &= stream.adjust_window(change);
        }
        if !is_valid {
            return Err(Error::Connection(ErrorCode::FlowControl));
        }
        Ok(())
    }

    /// Takes up a WINDOW_UPDATE for a stream, or for the connection if `id` is 0.
    pub fn widen_window(&mut self, id: u32, increment: u32) -> Result<(), Error> {
        let increment = i64::from(increment);
        if id == 0 {
            self.window += increment;
            return match increment {
                0 => Err(Error::Connection(ErrorCode::Protocol)),
                _ if self.window > MAX_ID.into() => Err(Error::Connection(ErrorCode::FlowControl)),
                _ => Ok(()),
            };
        }
        match self.state(id) {
            State::Idle => Err(Error::UNEXPECTED),
            State::Active(_) if increment == 0 => Err(Error::Stream(ErrorCode::Protocol)),
            State::Active(stream) => match stream.adjust_window(increment) {
                true => Ok(()),
                false => Err(Error::Stream(ErrorCode::FlowControl)),
            },
            State::Reset | State::Closed => Ok(()),
        }
    }

    /// Whether any stream is at a stage for which `test` holds.
    pub fn any(&self, test: impl Fn(&Stage) -> bool) -> bool {
        self.active.iter().any(|stream| test(&stream.stage))
    }

    /// Whether unfinished requests and responses hold so much memory that no more may be added.
    pub fn holds_too_much(&self) -> bool {
        self.active
            .iter()
            .map(Stream::buffered_bytes)
            .sum::<usize>()
            > MAX_BUFFERED
    }

    /// Returns how much memory the streams take, unless all of them wait only for the handler.
    pub fn held_bytes(&self) -> usize {
        if !self.any(|stage| !matches!(stage, Stage::Handling)) {
            return 0;
        }
        let contents: usize = self.active.iter().map(Stream::held_bytes).sum();
        contents + self.active.capacity() * size_of::<Stream>()
    }

    /// Frees the room that a burst of streams has left, so that an idle connection stays small.
    pub fn shrink(&mut self) {
        if self.active.is_empty() {
            self.active.shrink_to(KEPT_STREAMS);
        }
    }

    fn position(&self, id: u32) -> Option<usize> {
        self.active.iter().rposition(|stream| stream.id == id)
    }
}

pub(super) const MAX_STREAMS: usize = 128;
const KEPT_STREAMS: usize = 8;
const MAX_BUFFERED: usize = 256 << 10;
const DEFAULT_WINDOW: i64 = 65_535;
/// With fewer, more reused identifiers go unnoticed. With more, the search takes longer.
const REMEMBERED_RESETS: usize = 64;
