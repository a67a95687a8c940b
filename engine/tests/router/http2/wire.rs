//! The bytes of frames and header blocks, right or wrong.

use loona_hpack::encoder::encode_integer;

pub type Field<'a> = (&'a str, &'a str);

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u32).to_be_bytes();
    [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// A string literal without Huffman codes.
pub fn string(text: &[u8]) -> Vec<u8> {
    [&encode_integer(text.len(), 7), text].concat()
}

/// A header block that uses no table.
pub fn block(fields: &[Field<'_>]) -> Vec<u8> {
    let literal = |(name, value): &Field<'_>| {
        [vec![0], string(name.as_bytes()), string(value.as_bytes())].concat()
    };
    fields.iter().flat_map(literal).collect()
}

/// The header block of a request for `https://v.test/`.
pub fn request(method: &str, more: &[Field<'_>]) -> Vec<u8> {
    let control = [(":method", method), SCHEME, AUTHORITY, PATH];
    [block(&control), block(more)].concat()
}

/// A header block in as many frames as it needs.
pub fn headers(stream: u32, mut flags: u8, mut block: &[u8]) -> Vec<u8> {
    let mut frames = Vec::new();
    let mut kind = HEADERS;
    while block.len() > MAX_FRAME {
        frames.extend(frame(kind, flags, stream, &block[..MAX_FRAME]));
        block = &block[MAX_FRAME..];
        kind = CONTINUATION;
        flags = 0;
    }
    frames.extend(frame(kind, flags | END_HEADERS, stream, block));
    frames
}

/// A whole GET, which gets 302 with no body.
pub fn get(stream: u32) -> Vec<u8> {
    get_with(stream, &[])
}

pub fn get_with(stream: u32, more: &[Field<'_>]) -> Vec<u8> {
    headers(stream, END_STREAM, &request("GET", more))
}

/// A whole GET, which gets 404 with a body of 29 bytes.
pub fn get_unknown(stream: u32) -> Vec<u8> {
    let fields = [METHOD, SCHEME, (":authority", "x.test"), PATH];
    headers(stream, END_STREAM, &block(&fields))
}

/// The head of a POST, which leaves its stream open. The whole request gets 307.
pub fn post(stream: u32) -> Vec<u8> {
    post_with(stream, &[])
}

pub fn post_with(stream: u32, more: &[Field<'_>]) -> Vec<u8> {
    headers(stream, 0, &request("POST", more))
}

pub fn data(stream: u32, bytes: &[u8]) -> Vec<u8> {
    frame(DATA, 0, stream, bytes)
}

/// An empty DATA frame that ends its stream.
pub fn end(stream: u32) -> Vec<u8> {
    frame(DATA, END_STREAM, stream, b"")
}

pub fn cancel(stream: u32) -> Vec<u8> {
    frame(RST_STREAM, 0, stream, &8u32.to_be_bytes())
}

pub fn settings(values: &[(u16, u32)]) -> Vec<u8> {
    let setting =
        |(key, value): &(u16, u32)| [&key.to_be_bytes()[..], &value.to_be_bytes()].concat();
    let payload: Vec<_> = values.iter().flat_map(setting).collect();
    frame(SETTINGS, 0, 0, &payload)
}

pub fn initial_window(size: u32) -> Vec<u8> {
    settings(&[(INITIAL_WINDOW_SIZE, size)])
}

pub fn window_update(stream: u32, increment: u32) -> Vec<u8> {
    frame(WINDOW_UPDATE, 0, stream, &increment.to_be_bytes())
}

pub const METHOD: Field<'_> = (":method", "GET");
pub const SCHEME: Field<'_> = (":scheme", "https");
pub const AUTHORITY: Field<'_> = (":authority", "v.test");
pub const PATH: Field<'_> = (":path", "/");

pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
pub const MAX_FRAME: usize = 16_384;
/// The largest stream identifier, and the largest window.
pub const MAX: u32 = i32::MAX as u32;

pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const PRIORITY: u8 = 2;
pub const RST_STREAM: u8 = 3;
pub const SETTINGS: u8 = 4;
pub const PUSH_PROMISE: u8 = 5;
pub const PING: u8 = 6;
pub const GOAWAY: u8 = 7;
pub const WINDOW_UPDATE: u8 = 8;
pub const CONTINUATION: u8 = 9;

pub const END_STREAM: u8 = 1;
pub const ACK: u8 = 1;
pub const END_HEADERS: u8 = 4;
pub const PADDED: u8 = 8;
pub const HAS_PRIORITY: u8 = 0x20;
/// The flags of a HEADERS frame that is a whole request.
pub const WHOLE: u8 = END_STREAM | END_HEADERS;

pub const HEADER_TABLE_SIZE: u16 = 1;
pub const ENABLE_PUSH: u16 = 2;
pub const MAX_CONCURRENT_STREAMS: u16 = 3;
pub const INITIAL_WINDOW_SIZE: u16 = 4;
pub const MAX_FRAME_SIZE: u16 = 5;
pub const MAX_HEADER_LIST_SIZE: u16 = 6;
