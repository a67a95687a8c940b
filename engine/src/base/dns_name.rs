//! Domain names in the one form that zones and tables are keyed by.

use arrayvec::ArrayString;

/// A name as lower-case text without the final dot. A byte that a host name cannot have is written
/// `\DDD`, so a dot always parts two labels.
#[derive(Default)]
pub struct Name(ArrayString<{ 4 * 255 }>);

impl Name {
    /// Returns the key for `labels`, which must make a name of at most 255 bytes.
    pub fn key<'a>(labels: impl Iterator<Item = &'a [u8]>) -> String {
        let mut name = Self::default();
        for label in labels {
            name.push_label(label);
        }
        name.as_str().into()
    }

    #[inline]
    pub fn push_label(&mut self, label: &[u8]) {
        if !self.0.is_empty() {
            self.0.push('.');
        }
        for &byte in label {
            match FOLDED[usize::from(byte)] {
                0 => self.push_escaped(byte),
                // The mask shows the compiler that this is one byte of UTF-8.
                folded => self.0.push(char::from(folded & 0x7f)),
            }
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    #[cold]
    fn push_escaped(&mut self, byte: u8) {
        self.0.push('\\');
        for digit in [byte / 100, byte / 10 % 10, byte % 10] {
            self.0.push(char::from(b'0' + digit));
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

/// This table maps each byte to its lower case, or to 0 if the byte must be escaped.
const FOLDED: [u8; 256] = {
    let mut table = [0; 256];
    let mut byte = 0u8;
    while byte < 128 {
        if byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'*') {
            table[byte as usize] = byte.to_ascii_lowercase();
        }
        byte += 1;
    }
    table
};
