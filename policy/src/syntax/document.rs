//! Reading a peer's JSON document so that every fault can say where it is.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::syntax::abridged::Lists;
use crate::syntax::json::{InvalidJson, Json, Parser};
use crate::syntax::name::{Endpoint, Host, Server};

/// A fault in a JSON document.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct DocumentError {
    /// The place of the fault: a JSON path such as `$.capabilities[2]`, or a line.
    pub place: String,
    /// What is wrong, and how to mend it.
    pub problem: String,
}

/// A [`DocumentError`] with its kind, so that no reader has to look at the message.
#[derive(Debug, Clone)]
pub(crate) struct Fault {
    pub kind: FaultKind,
    pub error: DocumentError,
}

/// Why a part of a document cannot be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FaultKind {
    /// The part breaks its specification.
    Malformed,
    /// The part has a capability type or a footprint type that we do not know.
    UnknownType,
    /// The part may be valid, but this router lacks the means to act on it.
    Unenforceable,
}

/// Checks that `text` is I-JSON (RFC 7493), and not nested too deeply.
pub fn check_json(text: &[u8]) -> Result<(), DocumentError> {
    read(text, |_| Ok(()))
}

/// Parses `text` and hands its root to `read`.
pub(crate) fn read<T>(
    text: &[u8],
    read_root: impl FnOnce(&Item<'_, '_>) -> Result<T, Fault>,
) -> Result<T, DocumentError> {
    read_abridged(text, text, &Lists::default(), read_root)
}

/// As [`read`], in far less memory if the members named `key` have long lists of strings. Only
/// [`Item::list`] sees those strings: to all else, such a list has one string that means nothing.
pub(crate) fn read_with_long_lists<T>(
    text: &[u8],
    key: &str,
    read_root: impl FnOnce(&Item<'_, '_>) -> Result<T, Fault>,
) -> Result<T, DocumentError> {
    let (lists, abridged) = Lists::take_out(text, key);
    read_abridged(text, &abridged, &lists, read_root)
}

fn read_abridged<T>(
    text: &[u8],
    abridged: &[u8],
    lists: &Lists<'_>,
    read_root: impl FnOnce(&Item<'_, '_>) -> Result<T, Fault>,
) -> Result<T, DocumentError> {
    let outcome = Parser::default().parse(abridged, |json| {
        read_root(&Item {
            json,
            lists,
            place: Place::Root,
        })
    });
    match outcome {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(fault)) => Err(fault.error),
        Err(invalid) => Err(syntax_error(text, lists, invalid)),
    }
}

fn syntax_error(text: &[u8], lists: &Lists<'_>, invalid: InvalidJson) -> DocumentError {
    let place = match invalid {
        InvalidJson::Syntax(offset) if offset > 0 => {
            let before = text.iter().take(lists.whole_offset(offset));
            let newlines = before.filter(|&&byte| byte == b'\n').count();
            format!("line {}", newlines + 1)
        }
        _ => "$".into(),
    };
    DocumentError {
        place,
        problem: invalid.describe().into(),
    }
}

/// A JSON value with its path in the document.
#[derive(Clone, Copy)]
pub(crate) struct Item<'p, 'a> {
    pub json: Json<'p, 'a>,
    lists: &'p Lists<'a>,
    place: Place<'p>,
}

impl<'a> Item<'_, 'a> {
    /// A member that is present and not empty.
    pub fn optional<'s>(&'s self, key: &'s str) -> Option<Item<'s, 'a>> {
        self.member(key).filter(|item| !item.json.is_empty())
    }

    pub fn member<'s>(&'s self, key: &'s str) -> Option<Item<'s, 'a>> {
        self.json.get(key).map(|json| Item {
            json,
            lists: self.lists,
            place: Place::Member(&self.place, key),
        })
    }

    pub fn required<'s>(&'s self, key: &'s str) -> Result<Item<'s, 'a>, Fault> {
        self.object()?
            .member(key)
            .ok_or_else(|| self.fault(format!("\"{key}\" is missing; add it")))
    }

    pub fn object(&self) -> Result<&Self, Fault> {
        match self.json.get("href") {
            _ if !self.json.is_object() => Err(self.fault("not an object; write it as { … }")),
            // RFC 8006 §4.3.1.
            Some(href) => Err(self.fault_of(
                FaultKind::Unenforceable,
                format!(
                    "the link to {:?} was not followed",
                    super::uri::redact_url(href.as_str().unwrap_or_default())
                ),
            )),
            None => Ok(self),
        }
    }

    pub fn elements(&self) -> Result<impl Iterator<Item = Item<'_, 'a>>, Fault> {
        let elements = self
            .json
            .as_array()
            .ok_or_else(|| self.fault("not a list; write it as [ … ]"))?;
        Ok(elements.enumerate().map(|(at, json)| Item {
            json,
            lists: self.lists,
            place: Place::Element(&self.place, at),
        }))
    }

    /// Reads each element of a list.
    pub fn list<T, C: FromIterator<T>>(
        &self,
        mut read: impl FnMut(&Item<'_, 'a>) -> Result<T, Fault>,
    ) -> Result<C, Fault> {
        let first = self.elements()?.next().and_then(|item| item.json.as_str());
        let Some(strings) = first.and_then(|marker| self.lists.strings(marker)) else {
            return self.elements()?.map(|item| read(&item)).collect();
        };
        let read_string = |(at, text)| {
            Json::with_string(text, |json| {
                read(&Item {
                    json,
                    lists: self.lists,
                    place: Place::Element(&self.place, at),
                })
            })
        };
        strings.enumerate().map(read_string).collect()
    }

    pub fn text(&self) -> Result<&'a str, Fault> {
        self.json
            .as_str()
            .ok_or_else(|| self.fault("not a string; put it in double quotes"))
    }

    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, Fault> {
        self.text()?
            .trim()
            .parse()
            .map_err(|error| self.fault(error))
    }

    /// Parses a member, if it is present and not empty.
    pub fn parse_optional<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>, Fault> {
        self.optional(key).map(|item| item.parse()).transpose()
    }

    /// Reads an Endpoint that names one of an upstream CDN's hosts. Hosts match whatever their
    /// port.
    pub fn host(&self) -> Result<Host, Fault> {
        match self.parse::<Endpoint>()?.server() {
            Server::Name(host) => Ok(host.clone()),
            Server::Address(address) => address
                .to_string()
                .parse()
                .map_err(|error| self.fault(error)),
        }
    }

    pub fn number(&self) -> Result<u64, Fault> {
        let number = self
            .json
            .as_u64()
            .or_else(|| self.json.as_str()?.parse().ok());
        number.ok_or_else(|| self.fault("not a number; write a whole one, 0 or more"))
    }

    pub fn flag(&self, key: &str, default: bool) -> Result<bool, Fault> {
        let Some(item) = self.optional(key) else {
            return Ok(default);
        };
        item.json
            .as_bool()
            .ok_or_else(|| item.fault("not a boolean; write true or false, without quotes"))
    }

    /// Reports this value as malformed.
    pub fn fault(&self, problem: impl Display) -> Fault {
        self.fault_of(FaultKind::Malformed, problem)
    }

    /// Reports a fault of the given kind at this value.
    pub fn fault_of(&self, kind: FaultKind, problem: impl Display) -> Fault {
        let error = DocumentError {
            place: self.place.to_string(),
            problem: problem.to_string(),
        };
        Fault { kind, error }
    }
}

#[derive(Clone, Copy)]
enum Place<'p> {
    Root,
    Member(&'p Place<'p>, &'p str),
    Element(&'p Place<'p>, usize),
}

impl Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Root => f.write_str("$"),
            Self::Member(parent, key) => write!(f, "{parent}.{key}"),
            Self::Element(parent, at) => write!(f, "{parent}[{at}]"),
        }
    }
}
