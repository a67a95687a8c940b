//! Searching the short texts of a request. On those, `str`'s own searches take longer to set up than to run.

/// Whether any byte of `text` is `wanted`. It looks at blocks, which the compiler turns into vector instructions.
#[inline(always)]
pub(crate) fn any_byte(text: impl AsRef<[u8]>, wanted: impl Fn(u8) -> bool) -> bool {
    let bytes = text.as_ref();
    in_blocks::<16>(bytes, &wanted)
        .or_else(|| in_blocks::<8>(bytes, &wanted))
        .unwrap_or_else(|| bytes.iter().any(|&byte| wanted(byte)))
}

/// Whether `byte` stands twice in a row in `text`.
#[inline]
pub(crate) fn has_double(text: &str, byte: u8) -> bool {
    let has = |block: &[u8; 9]| {
        let [first @ .., _] = block;
        let [_, second @ ..] = block;
        let differs = |word: &[u8; 8]| u64::from_le_bytes(*word) ^ in_each_byte(byte);
        // A byte of this is 0 where a pair begins.
        let either = differs(first) | differs(second);
        either.wrapping_sub(in_each_byte(1)) & !either & in_each_byte(0x80) != 0
    };
    let mut rest = text.as_bytes();
    let Some(last) = rest.last_chunk() else {
        return rest.windows(2).any(|pair| pair == [byte; 2]);
    };
    while let Some(block) = rest.first_chunk() {
        if has(block) {
            return true;
        }
        rest = &rest[8..];
    }
    has(last)
}

/// The position of the first byte that is `wanted`. It looks at blocks, as [`any_byte`] does.
#[inline(always)]
pub(crate) fn position(bytes: &[u8], wanted: impl Fn(u8) -> bool) -> Option<usize> {
    let mut rest = bytes;
    while let Some((block, after)) = rest.split_first_chunk::<16>() {
        let found = u128::from_le_bytes(flags(block, &wanted));
        if found != 0 {
            return Some(bytes.len() - rest.len() + found.trailing_zeros() as usize / 8);
        }
        rest = after;
    }
    if let Some((block, after)) = rest.split_first_chunk::<8>() {
        let found = u64::from_le_bytes(flags(block, &wanted));
        if found != 0 {
            return Some(bytes.len() - rest.len() + found.trailing_zeros() as usize / 8);
        }
        rest = after;
    }
    Some(bytes.len() - rest.len() + rest.iter().position(|&byte| wanted(byte))?)
}

/// Returns all ones for each byte that is `wanted`, and zeros for the others.
#[inline(always)]
fn flags<const N: usize>(block: &[u8; N], wanted: &impl Fn(u8) -> bool) -> [u8; N] {
    let mut flags = [0; N];
    for at in 0..N {
        flags[at] = if wanted(block[at]) { 0xff } else { 0 };
    }
    flags
}

const fn in_each_byte(byte: u8) -> u64 {
    u64::from_le_bytes([byte; 8])
}

/// Splits as `str::split_once` does, for an ASCII `separator` that comes early.
#[inline]
pub(crate) fn cut(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

/// Searches in blocks of `N` bytes, the last of which overlaps the one before. It returns `None` if
/// `bytes` is shorter than a block.
#[inline(always)]
fn in_blocks<const N: usize>(bytes: &[u8], wanted: &impl Fn(u8) -> bool) -> Option<bool> {
    let has = |block: &[u8; N]| {
        block
            .iter()
            .fold(false, |found, &byte| found | wanted(byte))
    };
    if has(bytes.last_chunk()?) {
        return Some(true);
    }
    for block in bytes[..bytes.len() - 1].as_chunks().0 {
        if has(block) {
            return Some(true);
        }
    }
    Some(false)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_byte_is_found_at_every_position_of_every_length() {
        for length in 0..70 {
            assert!(
                !super::any_byte("a".repeat(length), |byte| byte == b'?'),
                "{length}"
            );
            for at in 0..length {
                let text = ["a".repeat(at), "a".repeat(length - at - 1)].join("?");
                assert!(super::any_byte(&text, |byte| byte == b'?'), "{text}");
            }
        }
    }

    #[test]
    fn a_double_is_found_at_every_position_of_every_length() {
        for before in 0..30 {
            for after in 0..30 {
                for (middle, is_double) in [("..", true), (".a.", false), ("", false)] {
                    let text = ["a".repeat(before), "a".repeat(after)].join(middle);
                    assert_eq!(super::has_double(&text, b'.'), is_double, "{text}");
                }
            }
        }
    }

    #[test]
    fn the_first_wanted_byte_is_found_at_every_position_of_every_length() {
        for length in 0..50 {
            for at in 0..=length {
                let bytes = [vec![b'a'; at], vec![b'?'; length - at]].concat();
                let found = super::position(&bytes, |byte| byte == b'?');
                assert_eq!(found, (at < length).then_some(at), "{length}");
            }
        }
    }
}
