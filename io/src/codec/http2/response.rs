//! From an HTTP/1.1 response to a header block and a body (RFC 9113 §8.3.2).

use super::{fields, hpack};

/// Appends to `block` the head of an HTTP/1.1 response that this process wrote, and returns the
/// body.
pub(super) fn encode_head<'a>(response: &'a [u8], block: &mut Vec<u8>) -> &'a [u8] {
    hpack::encode(b":status", response.get(9..12).unwrap_or(b"500"), block);
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', response) {
        let line = response[start..end].trim_ascii_end();
        let is_status_line = start == 0;
        start = end + 1;
        if is_status_line {
            continue;
        }
        let Some(colon) = line.iter().position(|&byte| byte == b':') else {
            break;
        };
        let (name, value) = line.split_at(colon);
        if !fields::is_connection_specific(name) {
            hpack::encode(name, value[1..].trim_ascii_start(), block);
        }
    }
    &response[start..]
}
