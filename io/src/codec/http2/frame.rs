//! The frames of HTTP/2 on the wire, and the rules on them that need no state (RFC 9113 §4, §6).

use super::error::ErrorCode;

/// The nine bytes that begin a frame (§4.1).
#[derive(Debug, Clone, Copy)]
pub(super) struct Header {
    /// The length of the payload.
    pub length: usize,
    pub kind: u8,
    pub flags: u8,
    pub stream: u32,
}

/// What a frame says, without its padding.
#[derive(Debug, Clone, Copy)]
pub(super) enum Frame<'a> {
    Data(&'a [u8]),
    Headers {
        fragment: &'a [u8],
        depends_on_itself: bool,
    },
    Continuation(&'a [u8]),
    /// A PRIORITY frame that is an error of its stream.
    BadPriority(ErrorCode),
    Reset,
    Settings(&'a [u8]),
    Ping(&'a [u8]),
    WindowUpdate(u32),
    /// A frame that asks nothing of us: an acknowledgment, a priority, GOAWAY, or an extension.
    Ignored,
}

impl Header {
    pub const LENGTH: usize = 9;

    pub fn parse(input: &[u8]) -> Option<Self> {
        let &[a, b, c, kind, flags, stream @ ..] = input.first_chunk::<{ Self::LENGTH }>()?;
        Some(Self {
            length: u32::from_be_bytes([0, a, b, c]) as usize,
            kind,
            flags,
            stream: u32::from_be_bytes(stream) & MAX_ID,
        })
    }

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// Whether the frame is of a type that belongs on its stream, or on the connection.
    fn is_in_place(&self) -> bool {
        match self.kind {
            SETTINGS | PING | GOAWAY => self.stream == 0,
            DATA | HEADERS | CONTINUATION => self.stream % 2 == 1,
            PRIORITY | RST_STREAM => self.stream != 0,
            // §8.4: a client cannot push.
            PUSH_PROMISE => false,
            _ => true,
        }
    }

    /// Whether the length is one that the frame's type allows.
    fn has_valid_length(&self) -> bool {
        match self.kind {
            RST_STREAM | WINDOW_UPDATE => self.length == 4,
            SETTINGS if self.has(ACK) => self.length == 0,
            SETTINGS => self.length.is_multiple_of(6),
            PING => self.length == 8,
            GOAWAY => self.length >= 8,
            _ => true,
        }
    }
}

impl<'a> Frame<'a> {
    /// Reads a frame's payload. An error is one of the whole connection.
    #[inline]
    pub fn parse(header: Header, payload: &'a [u8]) -> Result<Self, ErrorCode> {
        if !header.is_in_place() {
            return Err(ErrorCode::Protocol);
        }
        if !header.has_valid_length() {
            return Err(ErrorCode::FrameSize);
        }
        // RFC 7540 §5.3.1. Priorities are otherwise ignored.
        let names_itself = |priority| read_u32(priority) & MAX_ID == header.stream;
        Ok(match header.kind {
            DATA => Self::Data(unpadded(header, payload, 0)?),
            HEADERS => {
                let priority_length = if header.has(HAS_PRIORITY) { 5 } else { 0 };
                let (priority, fragment) =
                    unpadded(header, payload, priority_length)?.split_at(priority_length);
                Self::Headers {
                    fragment,
                    depends_on_itself: names_itself(priority),
                }
            }
            CONTINUATION => Self::Continuation(payload),
            PRIORITY if payload.len() != 5 => Self::BadPriority(ErrorCode::FrameSize),
            PRIORITY if names_itself(payload) => Self::BadPriority(ErrorCode::Protocol),
            RST_STREAM => Self::Reset,
            SETTINGS if !header.has(ACK) => Self::Settings(payload),
            PING if !header.has(ACK) => Self::Ping(payload),
            WINDOW_UPDATE => Self::WindowUpdate(read_u32(payload) & MAX_ID),
            _ => Self::Ignored,
        })
    }
}

/// Returns a payload without its padding. At least `mandatory` bytes must be left.
fn unpadded(header: Header, mut payload: &[u8], mandatory: usize) -> Result<&[u8], ErrorCode> {
    let mut padding = 0;
    if header.has(PADDED) {
        padding = usize::from(*payload.split_off_first().ok_or(ErrorCode::FrameSize)?);
    }
    let room = payload.len().checked_sub(mandatory);
    if padding > room.ok_or(ErrorCode::FrameSize)? {
        return Err(ErrorCode::Protocol);
    }
    Ok(&payload[..payload.len() - padding])
}

/// Reads the number at the start of `bytes`, which is 0 if they are too few.
pub(super) fn read_u32(bytes: &[u8]) -> u32 {
    bytes
        .first_chunk()
        .map_or(0, |&bytes| u32::from_be_bytes(bytes))
}

pub(super) fn write_frame(out: &mut Vec<u8>, kind: u8, flags: u8, id: u32, payload: &[u8]) {
    let [_, a, b, c] = (payload.len() as u32).to_be_bytes();
    let [d, e, f, g] = id.to_be_bytes();
    out.extend_from_slice(&[a, b, c, kind, flags, d, e, f, g]);
    out.extend_from_slice(payload);
}

pub(super) fn write_goaway(out: &mut Vec<u8>, last_id: u32, code: ErrorCode) {
    write_frame(
        out,
        GOAWAY,
        0,
        0,
        [last_id, code as u32].map(u32::to_be_bytes).as_flattened(),
    );
}

/// Writes a header block, in as many frames as it needs.
pub(super) fn write_block(out: &mut Vec<u8>, id: u32, block: &[u8], ends_stream: bool) {
    let mut kind = HEADERS;
    let mut flags = if ends_stream { END_STREAM } else { 0 };
    let mut rest = block;
    while rest.len() > MAX_FRAME {
        write_frame(out, kind, flags, id, &rest[..MAX_FRAME]);
        rest = &rest[MAX_FRAME..];
        kind = CONTINUATION;
        flags = 0;
    }
    write_frame(out, kind, flags | END_HEADERS, id, rest);
}

pub(super) const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

// The types of frames.
pub(super) const DATA: u8 = 0;
pub(super) const HEADERS: u8 = 1;
const PRIORITY: u8 = 2;
pub(super) const RST_STREAM: u8 = 3;
pub(super) const SETTINGS: u8 = 4;
const PUSH_PROMISE: u8 = 5;
pub(super) const PING: u8 = 6;
const GOAWAY: u8 = 7;
pub(super) const WINDOW_UPDATE: u8 = 8;
pub(super) const CONTINUATION: u8 = 9;

// The flags of frames.
pub(super) const END_STREAM: u8 = 1;
pub(super) const ACK: u8 = 1;
pub(super) const END_HEADERS: u8 = 4;
const PADDED: u8 = 8;
const HAS_PRIORITY: u8 = 0x20;

// The identifiers of settings (§6.5.2).
pub(super) const HEADER_TABLE_SIZE: u16 = 1;
pub(super) const ENABLE_PUSH: u16 = 2;
pub(super) const MAX_CONCURRENT_STREAMS: u16 = 3;
pub(super) const INITIAL_WINDOW_SIZE: u16 = 4;
pub(super) const MAX_FRAME_SIZE: u16 = 5;

/// The largest stream identifier, which is also the largest window.
pub(super) const MAX_ID: u32 = i32::MAX as u32;
/// The longest payload that we send or take, which is the default of `MAX_FRAME_SIZE`.
pub(super) const MAX_FRAME: usize = 16_384;
