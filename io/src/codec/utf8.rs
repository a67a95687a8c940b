//! Taking bytes from the wire as text.

/// Returns `bytes` as text, if they are UTF-8. For short ASCII, as names and fields nearly always are, it
/// is several times quicker than [`str::from_utf8`].
#[inline]
pub fn as_text(bytes: &[u8]) -> Option<&str> {
    let Some(last) = bytes.last_chunk() else {
        return str::from_utf8(bytes).ok();
    };
    let is_ascii = |word: &[u8; 8]| u64::from_ne_bytes(*word) & u64::from_ne_bytes([0x80; 8]) == 0;
    if is_ascii(last) && bytes.as_chunks().0.iter().all(is_ascii) {
        // SAFETY: the whole words and the last eight bytes cover all of `bytes`, and ASCII is UTF-8.
        return Some(unsafe { str::from_utf8_unchecked(bytes) });
    }
    str::from_utf8(bytes).ok()
}

#[cfg(test)]
mod tests {
    use super::as_text;

    #[test]
    fn text_is_what_the_standard_library_takes_for_it() {
        for before in 0..20 {
            for after in 0..20 {
                for middle in [&b""[..], b"\x80", b"\xc3", "é".as_bytes()] {
                    let bytes = [vec![b'a'; before], vec![b'a'; after]].join(middle);
                    assert_eq!(as_text(&bytes), str::from_utf8(&bytes).ok(), "{bytes:?}");
                }
            }
        }
    }
}
