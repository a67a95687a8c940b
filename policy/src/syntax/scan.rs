//! Searching the short texts of a request. On those, `str`'s own searches take longer to set up than to run.

/// Whether any byte of `text` is `wanted`. It looks at blocks, which the compiler turns into vector instructions.
#[inline]
pub(crate) fn any_byte(text: &str, wanted: impl Fn(u8) -> bool) -> bool {
    let bytes = text.as_bytes();
    in_blocks::<16>(bytes, &wanted)
        .or_else(|| in_blocks::<8>(bytes, &wanted))
        .unwrap_or_else(|| bytes.iter().any(|&byte| wanted(byte)))
}

/// Splits as `str::split_once` does, for an ASCII `separator` that comes early.
#[inline]
pub(crate) fn cut(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

/// Searches in blocks of `N` bytes, the last of which overlaps the one before. It returns `None` if
/// `bytes` is shorter than a block.
#[inline]
fn in_blocks<const N: usize>(bytes: &[u8], wanted: &impl Fn(u8) -> bool) -> Option<bool> {
    let has = |block: &[u8; N]| {
        block
            .iter()
            .fold(false, |found, &byte| found | wanted(byte))
    };
    Some(has(bytes.last_chunk()?) || bytes.as_chunks().0.iter().any(has))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_byte_is_found_at_every_position_of_every_length() {
        for length in 0..70 {
            assert!(
                !super::any_byte(&"a".repeat(length), |byte| byte == b'?'),
                "{length}"
            );
            for at in 0..length {
                let text = ["a".repeat(at), "a".repeat(length - at - 1)].join("?");
                assert!(super::any_byte(&text, |byte| byte == b'?'), "{text}");
            }
        }
    }
}
