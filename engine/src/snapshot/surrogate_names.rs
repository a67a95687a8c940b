//! The names that `surrogate-host` makes. They are matched against patterns and never listed, so
//! the tables grow with the sum of services and surrogates, and not with their product.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;

use cdni_policy::Host;
use foldhash::HashMap;

/// The patterns of all sites, and the surrogates that can stand in them.
#[derive(Default)]
pub struct SurrogateNames {
    patterns: Patterns<Answer>,
    /// The patterns of the names above those, which exist too (RFC 8020).
    ancestors: Patterns<()>,
    /// The surrogates by `name`.
    surrogates: ByText<Vec<NamedSurrogate>>,
}

/// A set of names: a fixed `lead`, a part that varies, and a fixed `tail`.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Pattern {
    pub lead: String,
    pub middle: Middle,
    pub tail: String,
}

/// The part of a [`Pattern`] that varies. "Any" is what the `*` of a wildcard host stands for.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Middle {
    Name,
    NameThenAny { between: String },
    AnyThenName { between: String },
    Any,
}

/// How the names of one pattern are answered.
pub struct Answer {
    /// The positions of the pools whose surrogates have such a name, in order.
    pub pools: Arc<[usize]>,
    pub ttl: u32,
}

/// A surrogate, as far as its names resolve to it.
pub struct NamedSurrogate {
    /// The position of its pool.
    pub pool: usize,
    pub addresses: Vec<IpAddr>,
    /// Its own host, if it has no addresses.
    pub alias: Option<Host>,
}

/// The surrogate that a name stands for.
pub struct Match<'a> {
    pub surrogate: &'a NamedSurrogate,
    pub ttl: u32,
}

impl SurrogateNames {
    pub fn add_surrogate(&mut self, name: &str, surrogate: NamedSurrogate) {
        self.surrogates.entry(name).push(surrogate);
    }

    pub fn add_pattern(&mut self, pattern: Pattern, answer: Answer) {
        self.patterns.add(pattern, answer);
    }

    pub fn add_ancestor(&mut self, pattern: Pattern) {
        self.ancestors.add(pattern, ());
    }

    /// Returns the surrogate that `key` stands for. Where patterns overlap, the one with the
    /// longest fixed end wins, and then the longest `name`.
    pub fn find(&self, key: &str) -> Option<Match<'_>> {
        self.patterns
            .around(key)
            .find_map(|(text, middle, answer)| {
                let mut named = self.named_in(text, middle).flatten();
                let surrogate = named.find(|it| answer.pools.binary_search(&it.pool).is_ok())?;
                Some(Match {
                    surrogate,
                    ttl: answer.ttl,
                })
            })
    }

    /// Tells whether `key` may have a surrogate's name below it.
    pub fn is_ancestor(&self, key: &str) -> bool {
        self.ancestors.around(key).any(|(text, middle, ())| {
            *middle == Middle::Any || self.named_in(text, middle).next().is_some()
        })
    }

    /// Returns the surrogates of each `name` with which `middle` can spell `text`.
    fn named_in<'a>(
        &'a self,
        text: &str,
        middle: &Middle,
    ) -> impl Iterator<Item = &'a Vec<NamedSurrogate>> {
        self.surrogates.lengths.iter().filter_map(move |&length| {
            let name = match middle {
                Middle::Name => Some(text).filter(|text| text.len() == length)?,
                Middle::NameThenAny { between } => {
                    let (name, rest) = text.split_at_checked(length)?;
                    rest.strip_prefix(between).filter(|any| is_labels(any))?;
                    name
                }
                Middle::AnyThenName { between } => {
                    let (rest, name) = text.split_at_checked(text.len().checked_sub(length)?)?;
                    rest.strip_suffix(between).filter(|any| is_labels(any))?;
                    name
                }
                Middle::Any => return None,
            };
            self.surrogates.values.get(name)
        })
    }
}

fn is_labels(text: &str) -> bool {
    !text.is_empty() && !text.starts_with('.') && !text.ends_with('.')
}

/// Patterns by their tail, and then by their lead.
struct Patterns<T>(ByText<ByText<Vec<(Middle, T)>>>);

impl<T> Patterns<T> {
    fn add(&mut self, pattern: Pattern, value: T) {
        let by_lead = self.0.entry(&pattern.tail);
        by_lead.entry(&pattern.lead).push((pattern.middle, value));
    }

    /// Returns each pattern whose lead and tail `key` has, with the text between the two.
    fn around<'a, 'k>(
        &'a self,
        key: &'k str,
    ) -> impl Iterator<Item = (&'k str, &'a Middle, &'a T)> {
        self.0
            .ending(key)
            .flat_map(|(front, by_lead)| by_lead.beginning(front))
            .flat_map(|(text, all)| all.iter().map(move |(middle, value)| (text, middle, value)))
    }
}

impl<T> Default for Patterns<T> {
    fn default() -> Self {
        Self(ByText::default())
    }
}

/// A map that finds the keys with which a text begins or ends, by one look-up for each length.
#[derive(Default)]
struct ByText<T> {
    values: HashMap<Box<str>, T>,
    /// The lengths of the keys, longest first.
    lengths: Vec<usize>,
}

impl<T: Default> ByText<T> {
    fn entry(&mut self, key: &str) -> &mut T {
        if !self.lengths.contains(&key.len()) {
            self.lengths.push(key.len());
            self.lengths.sort_unstable_by_key(|&length| Reverse(length));
        }
        self.values.entry(key.into()).or_default()
    }

    /// Returns the value of each key that begins `text`, with the rest of `text`.
    fn beginning<'a, 'k>(&'a self, text: &'k str) -> impl Iterator<Item = (&'k str, &'a T)> {
        self.lengths.iter().filter_map(move |&length| {
            let (key, rest) = text.split_at_checked(length)?;
            Some((rest, self.values.get(key)?))
        })
    }

    /// Returns the value of each key that ends `text`, with the rest of `text`.
    fn ending<'a, 'k>(&'a self, text: &'k str) -> impl Iterator<Item = (&'k str, &'a T)> {
        self.lengths.iter().filter_map(move |&length| {
            let (rest, key) = text.split_at_checked(text.len().checked_sub(length)?)?;
            Some((rest, self.values.get(key)?))
        })
    }
}
