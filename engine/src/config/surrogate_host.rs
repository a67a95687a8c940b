//! `surrogate-host`: the template of the names that a site's viewers are given for its surrogates.

use std::str::FromStr;

use arrayvec::ArrayString;
use cdni_policy::HostKey;

/// A host name with `{name}` in it, and perhaps `{host}`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct SurrogateHost(Vec<Piece>);

/// A piece of a [`SurrogateHost`].
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Piece {
    Text(String),
    /// The surrogate's `name`.
    Name,
    /// The host that was asked for.
    Host,
}

impl SurrogateHost {
    pub fn pieces(&self) -> &[Piece] {
        &self.0
    }

    pub fn has_host(&self) -> bool {
        self.0.contains(&Piece::Host)
    }

    /// Fills the template in. Returns `None` if that gives no host name, as when it is too long.
    pub fn fill(&self, name: &str, host: &str) -> Option<HostKey> {
        let mut filled = ArrayString::<255>::new();
        for piece in &self.0 {
            let text = match piece {
                Piece::Text(text) => text,
                Piece::Name => name,
                Piece::Host => host,
            };
            filled.try_push_str(text).ok()?;
        }
        HostKey::new(&filled)
    }
}

impl FromStr for SurrogateHost {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lowered = text.to_ascii_lowercase();
        let mut rest = lowered.strip_suffix('.').unwrap_or(&lowered);
        let mut pieces = Vec::new();
        while !rest.is_empty() {
            let length = match rest.find('{') {
                Some(0) => rest.find('}').map_or(rest.len(), |end| end + 1),
                Some(start) => start,
                None => rest.len(),
            };
            let (written, after) = rest.split_at(length);
            let piece = match written {
                "{name}" => Piece::Name,
                "{host}" => Piece::Host,
                _ if written.contains(['{', '}']) => {
                    return Err(format!(
                        "{written:?} is not known; use {{name}} or {{host}}"
                    ));
                }
                _ => Piece::Text(written.into()),
            };
            if !matches!(piece, Piece::Text(_)) && pieces.contains(&piece) {
                return Err(format!("{written} stands twice; remove one"));
            }
            pieces.push(piece);
            rest = after;
        }
        let template = Self(pieces);
        if !template.0.contains(&Piece::Name) {
            Err(format!(
                "{text:?} would give every surrogate the same name; write it like {EXAMPLE:?}"
            ))
        } else if text.ends_with("..") || template.fill("a", "a").is_none() {
            Err(format!(
                "{text:?} makes no host name; write it like {EXAMPLE:?}, \
                 in ASCII and with no scheme, port or path"
            ))
        } else {
            Ok(template)
        }
    }
}

const EXAMPLE: &str = "{name}.video.cdn.example.com";
