//! One stream: its request on the way in, and its response on the way out.

use std::io::Write;

use super::error::{Error, ErrorCode};
use super::frame::{DATA, END_STREAM, MAX_FRAME, MAX_ID, write_frame};
use super::request::{Head, Method};
use crate::codec::http1::Sizes;

/// A stream that is open or half-closed (RFC 9113 §5.1).
#[derive(Debug)]
pub(super) struct Stream {
    pub id: u32,
    pub method: Method,
    /// Whether the peer has more to send.
    pub is_open: bool,
    pub stage: Stage,
    /// How many bytes we may send.
    window: i64,
    /// The request's Content-Length.
    declared: Option<usize>,
    /// How many bytes of the request's body have come.
    received: usize,
}

/// How far a stream's request and response have come.
#[derive(Debug)]
pub(super) enum Stage {
    Receiving {
        head: Vec<u8>,
        body: Vec<u8>,
    },
    /// The handler has the request, and has yet to respond.
    Handling,
    Sending {
        body: Vec<u8>,
        sent: usize,
    },
    /// The whole response is out. The rest of the request is dropped as it comes.
    Answered,
}

impl Stream {
    pub fn new(id: u32, head: Head, is_open: bool, window: i64) -> Self {
        Self {
            id,
            method: head.method,
            is_open,
            stage: Stage::Handling,
            window,
            declared: head.declared,
            received: 0,
        }
    }

    /// Starts on the head in `request`. Returns whether `request` is then ready for the handler.
    pub fn begin(&mut self, request: &mut Vec<u8>) -> Result<bool, Error> {
        let limits = Sizes::default();
        let declared = self.declared.unwrap_or(0);
        if !self.is_open && declared > 0 {
            return Err(Error::MALFORMED);
        }
        // A tunnel has no body, and the handler reads none that is past a limit.
        let awaits_body = self.is_open
            && self.method != Method::Connect
            && declared <= limits.body
            && request.len() <= limits.head;
        if awaits_body {
            self.stage = Stage::Receiving {
                head: request.clone(),
                body: Vec::new(),
            };
        } else if declared > limits.body {
            end_head(declared, request);
        } else {
            request.extend_from_slice(b"\r\n");
        }
        Ok(!awaits_body)
    }

    /// Takes more of the request's body. Returns whether `request` is then ready for the handler.
    pub fn receive(
        &mut self,
        data: &[u8],
        is_last: bool,
        request: &mut Vec<u8>,
    ) -> Result<bool, Error> {
        if !self.is_open {
            return Err(Error::Stream(ErrorCode::StreamClosed));
        }
        self.is_open = !is_last;
        self.received += data.len();
        let Stage::Receiving { head, body } = &mut self.stage else {
            // The window is never widened, so stop an upload well before it would stall.
            return if self.received > RECEIVE_WINDOW as usize / 2 {
                Err(Error::Stream(ErrorCode::NoError))
            } else {
                Ok(false)
            };
        };
        if let Some(declared) = self.declared
            && (self.received > declared || (is_last && self.received < declared))
        {
            return Err(Error::MALFORMED);
        }
        body.extend_from_slice(data);
        if !is_last && body.len() <= Sizes::default().body {
            return Ok(false);
        }
        // Past the limit, the length alone tells the handler so.
        request.clear();
        request.extend_from_slice(head);
        end_head(body.len(), request);
        request.extend_from_slice(body);
        self.stage = Stage::Handling;
        Ok(true)
    }

    /// Changes the window by `change`. Returns whether it is still within its limit (§6.9.1).
    pub fn adjust_window(&mut self, change: i64) -> bool {
        self.window += change;
        self.window <= MAX_ID.into()
    }

    /// Sends as much of a waiting body as the stream's and the connection's windows allow.
    pub fn send(&mut self, connection_window: &mut i64, out: &mut Vec<u8>) {
        let Stage::Sending { body, sent } = &mut self.stage else {
            return;
        };
        let rest = &body[*sent..];
        let windows = [&mut self.window, connection_window];
        let length = send_data(self.id, rest, windows, out);
        *sent += length;
        if *sent == body.len() {
            self.stage = Stage::Answered;
        }
    }

    /// Like [`send`](Self::send), for a body that is copied only if some of it must wait.
    pub fn send_new(&mut self, body: &[u8], connection_window: &mut i64, out: &mut Vec<u8>) {
        let windows = [&mut self.window, connection_window];
        let length = send_data(self.id, body, windows, out);
        self.stage = Stage::Answered;
        if length < body.len() {
            self.keep(&body[length..]);
        }
    }

    /// Keeps a body for [`send`](Self::send).
    pub fn keep(&mut self, body: &[u8]) {
        self.stage = Stage::Sending {
            body: body.into(),
            sent: 0,
        };
    }

    /// Whether both sides have sent all that they will.
    pub fn is_closed(&self) -> bool {
        !self.is_open && matches!(self.stage, Stage::Answered)
    }

    /// Returns how much memory the unfinished request or response holds, with its spare room.
    pub fn held_bytes(&self) -> usize {
        match &self.stage {
            Stage::Receiving { head, body } => head.capacity() + body.capacity(),
            Stage::Sending { body, .. } => body.capacity(),
            Stage::Handling | Stage::Answered => 0,
        }
    }

    /// Returns how many bytes of the unfinished request or response are kept.
    pub fn buffered_bytes(&self) -> usize {
        match &self.stage {
            Stage::Receiving { head, body } => head.len() + body.len(),
            Stage::Sending { body, .. } => body.len(),
            Stage::Handling | Stage::Answered => 0,
        }
    }
}

fn end_head(body_length: usize, request: &mut Vec<u8>) {
    write!(request, "content-length: {body_length}\r\n\r\n").expect("a Vec takes every write");
}

/// Sends as much of the end of a body as both windows allow, and returns how much that was.
fn send_data(id: u32, body: &[u8], windows: [&mut i64; 2], out: &mut Vec<u8>) -> usize {
    if body.is_empty() {
        write_frame(out, DATA, END_STREAM, id, &[]);
    }
    let length = (*windows[0]).min(*windows[1]).clamp(0, body.len() as i64);
    for window in windows {
        *window -= length;
    }
    let mut left = body.len();
    for part in body[..length as usize].chunks(MAX_FRAME) {
        left -= part.len();
        write_frame(out, DATA, if left == 0 { END_STREAM } else { 0 }, id, part);
    }
    length as usize
}

/// The window that the peer has on each stream. The limit on bodies bounds our memory, so this
/// can be so large that only the connection's window needs updates.
pub(super) const RECEIVE_WINDOW: u32 = 1 << 30;
