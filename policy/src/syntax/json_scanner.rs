//! Filling a tape from a JSON text (RFC 8259) that stays where it lies.
//!
//! simd-json needs a padded copy that it may change, and takes long to start on a short text. This
//! scanner fills the same tape. It says only whether a text is valid, and not what is wrong with it.

use simd_json::{Node, StaticNode};

use crate::syntax::scan::position;

/// What is known of the keys of a valid text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scanned {
    /// No object has a key twice.
    DistinctKeys,
    /// Two keys of one object look alike, so the caller must compare them.
    SimilarKeys,
}

/// Appends the nodes of `input` to `tape`. Only strings with escapes are copied, to `unescaped`.
/// It returns `None` if `input` is not JSON in UTF-8, has a lone surrogate or a number out of
/// range, or is nested too deeply.
pub(crate) fn scan<'a>(
    input: &'a [u8],
    unescaped: &'a mut Vec<u8>,
    tape: &mut Vec<Node<'a>>,
) -> Option<Scanned> {
    // No string grows when it is unescaped.
    if unescaped.len() < input.len() {
        unescaped.resize(input.len(), 0);
    }
    let mut scanner = Scanner {
        text: str::from_utf8(input).ok()?,
        spare: unescaped,
        tape,
        keys: Scanned::DistinctKeys,
    };
    let end = scanner.value(0, MAX_DEPTH)?;
    token(input, end).is_none().then_some(scanner.keys)
}

/// Each method takes the offset at which it begins to read, and returns that at which it ends.
struct Scanner<'a, 't> {
    text: &'a str,
    /// The room that is left for strings with escapes.
    spare: &'a mut [u8],
    tape: &'t mut Vec<Node<'a>>,
    keys: Scanned,
}

impl<'a> Scanner<'a, '_> {
    /// Reads a value, in which `levels` more objects or arrays may be nested.
    #[inline(always)] // Most values are strings, which then cost no call.
    fn value(&mut self, at: usize, levels: usize) -> Option<usize> {
        let text = self.text;
        match token(text.as_bytes(), at)? {
            (b'"', at) => self.string(text, at).map(|(_, end)| end),
            (b'{', at) => self.object(at, levels.checked_sub(1)?),
            (b'[', at) => self.array(at, levels.checked_sub(1)?),
            (_, at) => self.scalar(at - 1),
        }
    }

    /// Reads what follows the opening brace.
    fn object(&mut self, mut at: usize, levels: usize) -> Option<usize> {
        let text = self.text;
        let bytes = text.as_bytes();
        let head = self.tape.len();
        self.tape.push(Node::Object { len: 0, count: 0 });
        if let Some(end) = expect(bytes, at, b'}') {
            return Some(end);
        }
        let mut len = 0;
        let mut fingerprints = 0;
        loop {
            let (key, end) = self.string(text, expect(bytes, at, b'"')?)?;
            len += 1;
            if fingerprints & fingerprint(key) != 0 {
                self.keys = Scanned::SimilarKeys;
            }
            fingerprints |= fingerprint(key);
            let end = self.value(expect(bytes, end, b':')?, levels)?;
            match token(bytes, end)? {
                (b',', next) => at = next,
                (b'}', end) => {
                    let count = self.tape.len() - head - 1;
                    self.tape[head] = Node::Object { len, count };
                    return Some(end);
                }
                _ => return None,
            }
        }
    }

    /// Reads what follows the opening bracket.
    fn array(&mut self, mut at: usize, levels: usize) -> Option<usize> {
        let bytes = self.text.as_bytes();
        let head = self.tape.len();
        self.tape.push(Node::Array { len: 0, count: 0 });
        if let Some(end) = expect(bytes, at, b']') {
            return Some(end);
        }
        let mut len = 0;
        loop {
            len += 1;
            match token(bytes, self.value(at, levels)?)? {
                (b',', next) => at = next,
                (b']', end) => {
                    let count = self.tape.len() - head - 1;
                    self.tape[head] = Node::Array { len, count };
                    return Some(end);
                }
                _ => return None,
            }
        }
    }

    /// Reads what follows the opening quote, and returns the string too.
    #[inline(always)]
    fn string(&mut self, text: &'a str, start: usize) -> Option<(&'a str, usize)> {
        let stop = start + plain_length(text.as_bytes().get(start..)?)?;
        if text.as_bytes().get(stop) != Some(&b'"') {
            return self.escaped_string(start);
        }
        let string = text.get(start..stop)?;
        self.tape.push(Node::String(string));
        Some((string, stop + 1))
    }

    #[cold]
    fn escaped_string(&mut self, start: usize) -> Option<(&'a str, usize)> {
        let mut rest = self.text.get(start..)?;
        let mut length = 0;
        loop {
            let (plain, stop) = rest.split_at_checked(plain_length(rest.as_bytes())?)?;
            self.spare[length..length + plain.len()].copy_from_slice(plain.as_bytes());
            length += plain.len();
            if let Some(after) = stop.strip_prefix('"') {
                let string = str::from_utf8(self.spare.split_off_mut(..length)?).ok()?;
                self.tape.push(Node::String(string));
                return Some((string, self.text.len() - after.len()));
            }
            let (character, after) = escape(stop.strip_prefix('\\')?)?;
            length += character.encode_utf8(&mut self.spare[length..]).len();
            rest = after;
        }
    }

    /// Reads a number, a boolean or `null`.
    #[inline(never)]
    fn scalar(&mut self, start: usize) -> Option<usize> {
        let is_in_word =
            |&byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
        let rest = self.text.get(start..)?;
        let word = &rest[..rest.bytes().take_while(is_in_word).count()];
        self.tape.push(Node::Static(match word {
            "true" => StaticNode::Bool(true),
            "false" => StaticNode::Bool(false),
            "null" => StaticNode::Null,
            _ => number(word)?,
        }));
        Some(start + word.len())
    }
}

/// Returns the first byte from `at` on that is not white space, and the offset after it.
#[inline(always)]
fn token(bytes: &[u8], mut at: usize) -> Option<(u8, usize)> {
    loop {
        let byte = *bytes.get(at)?;
        at += 1;
        if byte > b' ' || !matches!(byte, b' ' | b'\t' | b'\n' | b'\r') {
            return Some((byte, at));
        }
    }
}

/// Returns the offset after the next token, if that is `wanted`.
#[inline(always)]
fn expect(bytes: &[u8], at: usize, wanted: u8) -> Option<usize> {
    if *bytes.get(at)? == wanted {
        return Some(at + 1);
    }
    let (byte, end) = token(bytes, at)?;
    (byte == wanted).then_some(end)
}

/// The number of bytes before the first that a string cannot have as it is.
#[inline(always)]
fn plain_length(bytes: &[u8]) -> Option<usize> {
    position(bytes, needs_escape)
}

/// Whether a string can have `byte` only as an escape.
#[inline(always)]
pub(crate) fn needs_escape(byte: u8) -> bool {
    (byte < b' ') | (byte == b'"') | (byte == b'\\')
}

/// Reads what follows a backslash (RFC 8259 §7).
fn escape(text: &str) -> Option<(char, &str)> {
    let (letter, rest) = text.split_at_checked(1)?;
    let character = match letter {
        "\"" => '"',
        "\\" => '\\',
        "/" => '/',
        "b" => '\u{8}',
        "f" => '\u{c}',
        "n" => '\n',
        "r" => '\r',
        "t" => '\t',
        "u" => return code_point(rest),
        _ => return None,
    };
    Some((character, rest))
}

/// Reads what follows `\u`. A surrogate must be the first of a pair (RFC 7493 §2.1).
fn code_point(text: &str) -> Option<(char, &str)> {
    let (first, rest) = code_unit(text)?;
    if let Some(character) = char::from_u32(first.into()) {
        return Some((character, rest));
    }
    let (second, rest) = code_unit(rest.strip_prefix("\\u")?)?;
    Some((char::decode_utf16([first, second]).next()?.ok()?, rest))
}

fn code_unit(text: &str) -> Option<(u16, &str)> {
    let (digits, rest) = text
        .split_at_checked(4)
        .filter(|_| !text.starts_with('+'))?;
    Some((u16::from_str_radix(digits, 16).ok()?, rest))
}

/// Reads a number (RFC 8259 §6). One without a fraction or an exponent must fit in 64 bits.
fn number(word: &str) -> Option<StaticNode> {
    let unsigned = word.strip_prefix('-').unwrap_or(word);
    let rest = unsigned.trim_start_matches(|it: char| it.is_ascii_digit());
    let integer = &unsigned[..unsigned.len() - rest.len()];
    if matches!(integer.as_bytes(), [] | [b'0', _, ..]) {
        return None;
    }
    // The standard library is more lenient than JSON only in what is checked here.
    match rest.as_bytes() {
        [] if word.starts_with('-') => word.parse().ok().map(StaticNode::I64),
        [] => word.parse().ok().map(StaticNode::U64),
        [b'.', b'0'..=b'9', ..] | [b'e' | b'E', ..] => {
            let number: f64 = word.parse().ok()?;
            number.is_finite().then_some(StaticNode::F64(number))
        }
        _ => None,
    }
}

/// One bit, which equal keys share and others seldom do.
#[inline(always)]
fn fingerprint(key: &str) -> u64 {
    let last = key.as_bytes().last().copied().unwrap_or(0);
    1 << ((key.len() * 5 + usize::from(last)) % 64)
}

/// The most objects and arrays that may lie one within the other.
pub(crate) const MAX_DEPTH: usize = 32;
