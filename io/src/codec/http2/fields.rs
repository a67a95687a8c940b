//! The fields that an HTTP/2 message may have (RFC 9113 §8.2).

/// Whether a regular field may stand in a request's headers or trailers.
pub(super) fn is_allowed(name: &[u8], value: &[u8]) -> bool {
    if name == b"te" {
        return value.eq_ignore_ascii_case(b"trailers");
    }
    is_valid_name(name) && is_valid_value(value) && !is_connection_specific(name)
}

/// Whether a field is about one HTTP/1.1 connection (§8.2.2). The name may be in any case.
pub(super) fn is_connection_specific(name: &[u8]) -> bool {
    [
        "connection",
        "keep-alive",
        "proxy-connection",
        "te",
        "transfer-encoding",
        "upgrade",
    ]
    .iter()
    .any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

fn is_valid_name(name: &[u8]) -> bool {
    let is_valid =
        |&byte: &u8| byte.is_ascii_graphic() && !byte.is_ascii_uppercase() && byte != b':';
    !name.is_empty() && name.iter().all(is_valid)
}

fn is_valid_value(value: &[u8]) -> bool {
    let is_padded = matches!(value, [b' ' | b'\t', ..] | [.., b' ' | b'\t']);
    !is_padded && memchr::memchr3(0, b'\r', b'\n', value).is_none()
}
