//! Which part of a URL picks its surrogate.

use std::str::FromStr;

use regex_automata::Input;
use regex_automata::meta::Regex;
use regex_automata::util::syntax;

use crate::balance::rendezvous::{RANKED, Slot};
use crate::syntax::uri::split_query;

/// How a site's HTTP requests are spread over a pool. By default the path alone picks one surrogate.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Hashing {
    /// The query parameters that count, in this order whatever theirs.
    pub query_keys: Vec<String>,
    /// If it matches the path, only its groups count, or its match if it has none.
    pub pattern: Option<HashPattern>,
    /// Over how many surrogates one object spreads, by the client's network. 0 is as 1.
    pub spread: u8,
}

/// A regular expression over a path.
#[derive(Debug, Clone)]
pub struct HashPattern(Regex);

/// A text that is no [`HashPattern`].
#[derive(Debug, Clone, thiserror::Error)]
#[error(
    "{0:?} is not a regular expression with up to 8 groups, and without look-around or back-references"
)]
pub struct HashPatternError(String);

impl FromStr for HashPattern {
    type Err = HashPatternError;

    fn from_str(text: &str) -> Result<Self, HashPatternError> {
        let regex = Regex::builder()
            .syntax(syntax::Config::new().unicode(false).utf8(false))
            .build(text)
            .ok();
        regex
            .filter(|regex| regex.captures_len() <= 1 + GROUPS)
            .map(Self)
            .ok_or_else(|| HashPatternError(text.into()))
    }
}

impl Hashing {
    /// The highest `spread`.
    pub const MAX_SPREAD: u8 = RANKED as u8;

    #[inline]
    pub(crate) fn slot(&self, target: &str) -> Slot {
        let (path, query) = split_query(target);
        if self.pattern.is_none() && self.query_keys.is_empty() {
            return Slot::of(path);
        }
        let mut ends = [None; 2 + 2 * GROUPS];
        let found = self
            .pattern
            .as_ref()
            .filter(|it| it.0.search_slots(&Input::new(path), &mut ends).is_some());
        let ends = found.map_or(&[][..], |it| {
            if it.0.captures_len() > 1 {
                &ends[2..]
            } else {
                &ends[..2]
            }
        });
        let groups = ends
            .chunks(2)
            .filter_map(|pair| path.as_bytes().get(pair[0]?.get()..pair[1]?.get()));
        let parameters = self.query_keys.iter().flat_map(|key| {
            query
                .unwrap_or_default()
                .split('&')
                .filter(move |parameter| parameter.split('=').next() == Some(key))
        });
        let whole = found.is_none().then_some(path.as_bytes());
        Slot::of_parts(
            whole
                .into_iter()
                .chain(groups)
                .chain(parameters.flat_map(|it| [b"&", it.as_bytes()])),
        )
    }
}

const GROUPS: usize = 8;
