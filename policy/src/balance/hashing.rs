//! Which part of a URL picks its surrogate.

use std::str::FromStr;

use regex_automata::Input;
use regex_automata::meta::Regex;
use regex_automata::util::syntax;

use crate::balance::rendezvous::{RANKED, Slot};
use crate::syntax::uri::split_query;

/// The settings that spread a site's HTTP requests over a pool. By default the path alone picks one
/// surrogate.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Hashing {
    /// The query parameters that are hashed, in this order whatever their order in the URL.
    pub query_keys: Vec<String>,
    /// A pattern that selects what is hashed of a path that it matches: its groups, or the whole
    /// match if it has none.
    pub pattern: Option<HashPattern>,
    /// The number of surrogates that share one object, chosen by the client's network. 0 counts as
    /// 1.
    pub spread: u8,
}

/// A regular expression over a path.
#[derive(Debug, Clone)]
pub struct HashPattern(Regex);

/// The error for a text that is not a valid [`HashPattern`].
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
            .filter(|regex| regex.captures_len() <= 1 + MAX_GROUPS)
            .map(Self)
            .ok_or_else(|| HashPatternError(text.into()))
    }
}

impl Hashing {
    /// The highest `spread`.
    pub const MAX_SPREAD: u8 = RANKED as u8;

    /// Hashes the parts of a request target that count.
    #[inline]
    pub(crate) fn slot(&self, target: &str) -> Slot {
        let (path, query) = split_query(target);
        if self.pattern.is_none() && self.query_keys.is_empty() {
            return Slot::of(path);
        }
        // The search fills in a start and an end for the whole match, then for each group.
        let mut offsets = [None; 2 + 2 * MAX_GROUPS];
        let matched = match &self.pattern {
            Some(HashPattern(regex)) => regex
                .search_slots(&Input::new(path), &mut offsets)
                .map(|_| regex),
            None => None,
        };
        let offsets = match matched {
            Some(regex) if regex.captures_len() > 1 => &offsets[2..],
            Some(_) => &offsets[..2],
            None => &[],
        };
        let groups = offsets
            .chunks(2)
            .filter_map(|pair| path.as_bytes().get(pair[0]?.get()..pair[1]?.get()));
        let parameters = self.query_keys.iter().flat_map(|key| {
            query
                .unwrap_or_default()
                .split('&')
                .filter(move |parameter| parameter.split('=').next() == Some(key))
        });
        let whole_path = matched.is_none().then_some(path.as_bytes());
        let parameters = parameters.flat_map(|parameter| [b"&", parameter.as_bytes()]);
        Slot::of_parts(whole_path.into_iter().chain(groups).chain(parameters))
    }
}

const MAX_GROUPS: usize = 8;
