//! Domain names in the one form that zones and tables are keyed by.

use arrayvec::ArrayString;
use cdni_io::as_text;

/// Room for the key of a name: lower-case text without the final dot. A byte that a host name cannot
/// have is written `\DDD`, so a dot always parts two labels.
pub struct Name {
    plain: [u8; 253],
    /// The key, if it has an escape.
    escaped: Escaped,
}

type Escaped = ArrayString<{ 4 * 255 }>;

impl Default for Name {
    #[inline]
    fn default() -> Self {
        Self {
            plain: [0; 253],
            escaped: ArrayString::new(),
        }
    }
}

impl Name {
    /// Returns the key for `labels`, which must make a name of at most 255 bytes.
    pub fn key<'a>(labels: impl Iterator<Item = &'a [u8]>) -> String {
        let mut key = Escaped::new();
        write_key(labels, &mut key);
        key.as_str().into()
    }

    /// Returns the key for `wire`, which must be whole labels of at most 254 bytes in all, each after
    /// its length. Call it only once.
    #[inline]
    pub fn read(&mut self, wire: &[u8]) -> &str {
        let Some((&first, rest)) = wire.split_first() else {
            return "";
        };
        let plain = &mut self.plain[..rest.len()];
        fold(rest, plain);
        let mut dot = usize::from(first);
        while let Some(&length) = rest.get(dot) {
            plain[dot] = b'.';
            dot += 1 + usize::from(length);
        }
        match as_text(plain) {
            Some(key) => key,
            None => escape(wire, &mut self.escaped),
        }
    }
}

/// Writes to `to` what [`FOLDED`] has for each byte of `from`.
#[inline(always)]
fn fold(from: &[u8], to: &mut [u8]) {
    let fold_all = |from: &[u8], to: &mut [u8]| {
        for (to, &byte) in to.iter_mut().zip(from) {
            *to = FOLDED[usize::from(byte)];
        }
    };
    // A loop over a block is unrolled. The last block overlaps the one before.
    let (Some(last), Some(end)) = (from.last_chunk::<8>(), to.last_chunk_mut::<8>()) else {
        return fold_all(from, to);
    };
    fold_all(last, end);
    let blocks = from[..from.len() - 1].as_chunks::<8>().0;
    for (from, to) in blocks.iter().zip(to.as_chunks_mut::<8>().0) {
        fold_all(from, to);
    }
}

#[cold]
fn escape<'k>(mut wire: &[u8], key: &'k mut Escaped) -> &'k str {
    let labels = std::iter::from_fn(|| {
        let length = *wire.split_off_first()?;
        wire.split_off(..length.into())
    });
    write_key(labels, key);
    key
}

fn write_key<'a>(labels: impl Iterator<Item = &'a [u8]>, key: &mut Escaped) {
    for label in labels {
        if !key.is_empty() {
            key.push('.');
        }
        for &byte in label {
            match FOLDED[usize::from(byte)] {
                NOT_TEXT => {
                    key.push('\\');
                    for digit in [byte / 100, byte / 10 % 10, byte % 10] {
                        key.push(char::from(b'0' + digit));
                    }
                }
                folded => key.push(folded.into()),
            }
        }
    }
}

/// Returns the key of the name above `key`.
pub fn parent(key: &str) -> Option<&str> {
    key.bytes()
        .position(|byte| byte == b'.')
        .map(|dot| &key[dot + 1..])
}

/// Whether `key` is `ancestor` or lies below it.
pub fn is_within(key: &str, ancestor: &str) -> bool {
    key.strip_suffix(ancestor)
        .is_some_and(|front| front.is_empty() || front.ends_with('.'))
}

/// Returns the length of the name on the wire.
pub fn wire_length(key: &str) -> usize {
    key.len() + 2 - 3 * key.matches('\\').count()
}

/// No UTF-8 has this byte.
const NOT_TEXT: u8 = 0xff;
/// This table maps each byte to its lower case, or to `NOT_TEXT` if the byte must be escaped.
const FOLDED: [u8; 256] = {
    let mut table = [NOT_TEXT; 256];
    let mut byte = 0u8;
    while byte < 128 {
        if byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'*') {
            table[byte as usize] = byte.to_ascii_lowercase();
        }
        byte += 1;
    }
    table
};

#[cfg(test)]
mod tests {
    use super::Name;

    #[test]
    fn every_byte_is_folded_or_escaped_at_every_position() {
        for length in 1..40 {
            for at in 0..length {
                for byte in 0..=u8::MAX {
                    let mut label = vec![b'a'; length];
                    label[at] = byte;
                    let wire = [&[length as u8], &label[..], b"\x01Z"].concat();
                    let middle = if byte.is_ascii_alphanumeric() || b"-_*".contains(&byte) {
                        char::from(byte.to_ascii_lowercase()).to_string()
                    } else {
                        format!("\\{byte:03}")
                    };
                    let key = format!(
                        "{}{middle}{}.z",
                        "a".repeat(at),
                        "a".repeat(length - at - 1)
                    );
                    assert_eq!(Name::default().read(&wire), key);
                }
            }
        }
    }
}
