//! Path patterns (RFC 8006 §4.1.5).

use crate::syntax::uri::normal_path;

/// A pattern for a whole path: `*` is any run of characters, `?` is one that is no slash, and `$`
/// takes the meaning from any of the three.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct PathPattern {
    tokens: Vec<Token>,
    case_sensitive: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Token {
    Byte(u8),
    AnyCharacter,
    AnyRun,
}

impl PathPattern {
    /// Compiles `text`. Every text is a valid pattern.
    pub fn new(text: &str, case_sensitive: bool) -> Self {
        let text = normal_path(text, true);
        let mut tokens = Vec::new();
        let mut rest = text.as_bytes();
        while let Some(&byte) = rest.split_off_first() {
            tokens.push(match (byte, rest.first()) {
                (b'$', Some(&escaped @ (b'$' | b'*' | b'?'))) => {
                    rest = &rest[1..];
                    Token::Byte(escaped)
                }
                (b'*', _) => Token::AnyRun,
                (b'?', _) => Token::AnyCharacter,
                _ => Token::Byte(byte),
            });
        }
        Self {
            tokens,
            case_sensitive,
        }
    }

    /// Whether the pattern matches all of `path`, which must be normalised. Only the last `*` is
    /// ever retried, so the time is at most the product of the lengths.
    pub(crate) fn matches(&self, path: &str) -> bool {
        let path = path.as_bytes();
        let mut token = 0;
        let mut at = 0;
        // The token after the last `*`, and where in the path that `*` now ends.
        let mut retry = None;
        while at < path.len() {
            let length = match (self.tokens.get(token), &path[at..]) {
                (Some(Token::AnyRun), _) => {
                    retry = Some((token + 1, at));
                    Some(0)
                }
                (Some(Token::AnyCharacter), [b'%', _, _, ..]) => Some(3),
                (Some(Token::AnyCharacter), [next, ..]) if *next != b'/' => Some(1),
                (Some(Token::Byte(byte)), [next, ..])
                    if byte == next
                        || (!self.case_sensitive && byte.eq_ignore_ascii_case(next)) =>
                {
                    Some(1)
                }
                _ => None,
            };
            match (length, &mut retry) {
                (Some(length), _) => {
                    token += 1;
                    at += length;
                }
                (None, Some((after_star, from))) => {
                    *from += 1;
                    token = *after_star;
                    at = *from;
                }
                (None, None) => return false,
            }
        }
        self.tokens[token..]
            .iter()
            .all(|token| *token == Token::AnyRun)
    }
}
