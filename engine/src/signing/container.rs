//! The URI container (RFC 9246 §2.1.15): whether it holds a URI, and how it is fitted to another.

use std::rc::Rc;

use aws_lc_rs::digest::{SHA256, digest};
use cdni_policy::Uri;
use regex::bytes::{Regex, RegexBuilder};

use super::BASE64;

/// A shard's compiled patterns. Only signed tokens put any here.
#[derive(Default)]
pub struct Containers(std::cell::RefCell<foldhash::HashMap<String, Option<Rc<Regex>>>>);

impl Containers {
    /// Whether `container` covers `uri`, which must be normalised.
    pub fn matches(&self, container: &str, uri: &str) -> bool {
        match container.strip_prefix("regex:") {
            Some(pattern) => self
                .compiled(pattern)
                .is_some_and(|regex| regex.is_match(uri.as_bytes())),
            None => container.trim_end_matches('=') == hash_of(uri),
        }
    }

    /// The container for the URI `new`, to which a viewer of `old` is sent; both end in `target`.
    ///
    /// A pattern keeps the paths that it allows where that can be done, since a player goes on to
    /// other segments with one token. It is always tied to the new host: our key is good for more
    /// than the issuer's.
    pub fn refit(&self, container: Option<&str>, old: &str, new: &str, target: &str) -> String {
        let moved = || {
            let pattern = container?
                .strip_prefix("regex:")
                .filter(|pattern| !has_top_level_alternation(pattern))?
                .trim_start_matches('^');
            let target = cdni_policy::normalise_target(target);
            let old = old.strip_suffix(&*target)?;
            let new_front = new.strip_suffix(&*target)?;
            let is_front = |&at: &usize| {
                self.compiled(pattern[..at].trim_end_matches('\\'))
                    .is_some_and(|front| front.is_match(old.as_bytes()))
            };
            let splits = pattern
                .match_indices('/')
                .map(|(at, _)| at)
                .take(MAX_SPLITS)
                .filter(is_front);
            let mut paths = splits
                .map(|at| &pattern[at + 1..])
                .chain(pattern.starts_with(".*").then_some(pattern));
            let front = escape_posix(new_front);
            paths.find_map(|path| {
                Some(format!("regex:{front}/{path}"))
                    .filter(|it| !path.starts_with(['*', '+', '?', '{']) && self.matches(it, new))
            })
        };
        moved().unwrap_or_else(|| hash_of(new))
    }

    fn compiled(&self, pattern: &str) -> Option<Rc<Regex>> {
        let known = &mut *self.0.borrow_mut();
        if let Some(regex) = known.get(pattern) {
            return regex.clone();
        }
        if known.len() >= MAX_PATTERNS {
            known.clear();
        }
        let mut builder = RegexBuilder::new(&format!("^(?:{})$", from_posix(pattern)));
        let regex = builder
            .unicode(false)
            .size_limit(MAX_SIZE)
            .dfa_size_limit(MAX_SIZE / 4)
            .build()
            .ok()
            .map(Rc::new);
        known.insert(pattern.into(), regex.clone());
        regex
    }
}

/// The `hash:` container of a normalised URI.
pub fn hash_of(uri: &str) -> String {
    let mut container = String::with_capacity(56);
    container.push_str("hash:sha-256;");
    BASE64.encode_append(digest(&SHA256, uri.as_bytes()).as_ref(), &mut container);
    container
}

pub fn normalised(url: &str) -> String {
    Uri::parse(url).map_or_else(|| url.into(), |uri| uri.normalised())
}

/// Returns a POSIX pattern that matches just `text`.
fn escape_posix(text: &str) -> String {
    let mut pattern = String::with_capacity(text.len());
    for letter in text.chars() {
        if r".[\()*+?{|^$".contains(letter) {
            pattern.push('\\');
        }
        pattern.push(letter);
    }
    pattern
}

/// Whether `pattern` has a `|` outside all parentheses.
fn has_top_level_alternation(pattern: &str) -> bool {
    if !pattern.contains('|') {
        return false;
    }
    let pattern = from_posix(pattern).replace("[:", "").replace(":]", "");
    let mut depth = 0;
    let mut in_brackets = false;
    let mut is_escaped = false;
    for letter in pattern.chars() {
        match letter {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = true,
            '[' => in_brackets = true,
            ']' => in_brackets = false,
            _ if in_brackets => {}
            '(' => depth += 1,
            ')' => depth -= 1,
            '|' if depth <= 0 => return true,
            _ => {}
        }
    }
    false
}

/// Whether a `..` in the path would lead a server elsewhere than it leads normalisation: out of a
/// prefix that is put in front, past doubled slashes, or by way of an encoded slash.
pub fn has_ambiguous_dot_segment(target: &str) -> bool {
    let path = target.split('?').next().unwrap_or_default();
    if !path.contains("..") && !path.contains('%') {
        return false;
    }
    let path = path.to_ascii_lowercase().replace("%2e", ".");
    // For each segment so far, whether every server takes it for exactly one.
    let mut kept = Vec::new();
    path.split('/').skip(1).any(|segment| match segment {
        "." => false,
        ".." => kept.pop() != Some(true),
        _ => {
            let pieces = segment
                .replace("%2f", ";")
                .replace("%5c", ";")
                .replace('\\', ";");
            kept.push(!segment.is_empty() && pieces == segment);
            pieces.split(';').any(|piece| piece == "..")
        }
    })
}

/// Translates a POSIX pattern for the `regex` crate. Between brackets, POSIX has no escapes and no
/// operators on sets.
fn from_posix(pattern: &str) -> String {
    let mut out = String::new();
    let mut rest = pattern;
    // How many members the open bracket has so far.
    let mut members = None;
    while let Some(letter) = rest.chars().next() {
        let mut length = letter.len_utf8();
        match (letter, members) {
            ('\\', None) => length += rest[1..].chars().next().map_or(0, char::len_utf8),
            ('[', None) => {
                length = if rest.starts_with("[^") { 2 } else { 1 };
                members = Some(0);
            }
            (']', Some(1..)) => members = None,
            (_, Some(count)) => {
                members = Some(count + 1);
                match rest.find(":]").filter(|_| rest.starts_with("[:")) {
                    Some(end) => length = end + 2,
                    None if r"\[]&~".contains(letter) => out.push('\\'),
                    None => {}
                }
            }
            _ => {}
        }
        out += &rest[..length];
        rest = &rest[length..];
    }
    out
}

const MAX_PATTERNS: usize = 256;
const MAX_SIZE: usize = 128 << 10;
/// Among how many slashes the one after the host is sought.
const MAX_SPLITS: usize = 10;
